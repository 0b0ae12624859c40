"""SymmetryFold takes its stencil from the patches that it is given."""

import keras
import numpy as np
import pytest

from lgno_keras.layers import StencilPatches, SymmetryFold
from pde_data import DataWarning

FIELD = np.random.default_rng(0).normal(size=(2, 8, 8, 3)).astype("float32")


def swapped(array):
    array = keras.ops.convert_to_numpy(array).swapaxes(1, 2)
    return np.concatenate([array[..., 1::-1], array[..., 2:]], axis=-1)


def fold(**options):
    return SymmetryFold(keras.layers.Dense(1), "swap_xy_uv", channels=2, **options)


def assert_equivariant(function, z):
    np.testing.assert_allclose(keras.ops.convert_to_numpy(function(swapped(z))), swapped(function(z)), atol=1e-4)


@pytest.mark.filterwarnings("error::pde_data.DataWarning")
@pytest.mark.parametrize("channels", [2, 3])
@pytest.mark.parametrize("stencil", [{"radius": 2}, {"radius": 2, "footprint": "cross"}, {"footprint": "cross"}])
def test_it_is_equivariant_after_any_patches(stencil, channels):
    patches, folded = StencilPatches(**stencil), fold()
    assert_equivariant(lambda z: folded(patches(z)), FIELD[..., :channels])


def test_it_reflects_raw_windows():
    model = keras.Sequential([StencilPatches(differences=False), SymmetryFold(keras.layers.Dense(1), "flip_x")])
    z = FIELD[:, 0, :, :1]
    made, mirrored = (keras.ops.convert_to_numpy(model(field.copy())) for field in (z, z[:, ::-1]))
    np.testing.assert_allclose(mirrored, made[:, ::-1], atol=1e-5)


@pytest.mark.filterwarnings("error::pde_data.DataWarning")
def test_a_functional_model_follows_the_patches_through_other_layers_and_a_file(tmp_path):
    z = keras.Input((None, None, 3))
    features = keras.layers.Concatenate()([0.5 * StencilPatches(2)(z[..., :2]), z[..., 2:]])
    keras.Model(z, fold()(features)).save(tmp_path / "folded.keras")
    assert_equivariant(keras.models.load_model(tmp_path / "folded.keras"), FIELD)


def test_it_warns_of_a_layout_that_is_wrong_or_unknown():
    patches = StencilPatches(2)(FIELD[..., :2])
    with pytest.warns(DataWarning, match="input has radius=2"):
        fold(radius=1)(patches)
    with pytest.warns(DataWarning, match="Give it radius="):
        fold()(patches * 2)
