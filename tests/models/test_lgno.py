"""The structure of LGNO: what holds whatever its weights are."""

import json
import zipfile
from dataclasses import replace

import keras
import numpy as np
import pytest
from keras import ops
from laws import random_data, scrambled, with_equations

import lgno_keras
from lgno_keras import LGNO, LOINN
from lgno_keras.discretisation import host
from lgno_keras.discretisation.arrays import from_planar, to_planar
from pde_data import DataError, DataWarning, FieldData

GRIDS = [(12,), (8, 6), (5, 6, 4)]
VARIANTS = {
    "plain": {},
    "raw": {"differences": False},
    "wide": {"radius": 2, "footprint": "cross", "degree": 1},
    "offset": {"degree": 2, "offset": True, "conditioning_window": True},
    "folded": {"symmetry": ["multiply_i", "swap_xy"], "window_channels": [1], "modulus": True, "degree": 1},
}


def call(model, z):
    return ops.convert_to_numpy(model(np.array(z, "float32")))


def variant(name, boundary="periodic"):
    data = random_data((6, 6), channels=2, conditioning=1, boundary=boundary)
    return scrambled(LGNO.from_data(data, hidden=3, **VARIANTS[name]), 0.1), data.inputs(0)


@pytest.mark.parametrize(
    ("grid", "channels", "hidden", "count"),
    [
        ((8,), 1, 2, 23),
        ((8,), 1, 4, 51),
        ((8, 8), 1, 4, 105),
        ((8, 8), 1, 8, 233),
        ((8, 8), 2, 8, 548),
        ((8, 8), 2, 16, 1188),
    ],
)
def test_published_parameter_counts(grid, channels, hidden, count):
    assert LGNO.from_data(random_data(grid, channels), hidden=hidden).count_params() == count


@pytest.mark.parametrize("grid", GRIDS)
def test_zero_gives_zero_and_a_shift_gives_a_shift_on_any_grid(grid):
    model = scrambled(LGNO.from_data(random_data(grid, 2, conditioning=1), hidden=4, degree=1))
    z = np.random.default_rng(2).normal(size=(2, *(size + 3 for size in grid), 3))
    axes = tuple(range(1, len(grid) + 1))
    assert not call(model, z * [0, 0, 1]).any()
    np.testing.assert_allclose(call(model, np.roll(z, 2, axes)), np.roll(call(model, z), 2, axes), rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("name", VARIANTS)
def test_the_host_twin_has_the_same_forward_pass_and_jacobian(name):
    model, z = variant(name, "dirichlet")
    law, planar = model.law, to_planar(host, z)
    expected = from_planar(host, law.respond(planar, model.domain))
    np.testing.assert_allclose(call(model, z), expected, atol=1e-5 * np.abs(expected).max())

    # Keras's own derivative along a random direction in weight space.
    direction = np.random.default_rng(3).normal(size=model.count_params())
    values = [ops.convert_to_tensor(weight.numpy()) for weight in model.trainable_weights]
    model.set_parameters(direction)
    tangents = [ops.convert_to_tensor(weight.numpy()) for weight in model.trainable_weights]
    scales = model.non_trainable_variables
    field = ops.convert_to_tensor(z.astype("float32"))
    _, slope = ops.jvp(
        lambda *weights: model.stateless_call(list(weights), scales, field)[0], tuple(values), tuple(tangents)
    )
    jacobian = law.jacobian(law.scaled_features(planar, model.domain))
    expected = (jacobian @ direction).T.reshape(slope.shape) * law.response_scales
    np.testing.assert_allclose(ops.convert_to_numpy(slope), expected, atol=1e-4 * np.abs(expected).max())


def test_the_jacobian_of_a_direct_network_matches_finite_differences():
    law = scrambled(LOINN.from_data(random_data(channels=2), hidden=3)).law
    x, direction = (
        np.random.default_rng(0).normal(size=(6, 5)),
        np.random.default_rng(1).normal(size=len(law.parameters)),
    )
    ahead, behind = (replace(law, parameters=law.parameters + step * direction)(x) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(law.jacobian(x) @ direction, (ahead - behind) / 2e-6, atol=1e-7)


@pytest.mark.parametrize("name", ["plain", "raw", "wide", "folded"])
def test_coefficients_times_neighbours_give_the_response(name):
    model, z = variant(name)
    neighbours = np.stack([np.roll(z[..., :2], -offset, axis=(1, 2)) for offset in model.offsets], axis=-1)
    response = np.einsum("bxyocn,bxycn->bxyo", model.coefficients(z), neighbours)
    np.testing.assert_allclose(response, call(model, z), atol=1e-5 * np.abs(response).max())


def test_a_folded_model_is_equivariant_to_rounding():
    def times_i(field):
        return np.concatenate([-field[..., 1:2], field[..., :1], field[..., 2:]], axis=-1)

    model, z = variant("folded")
    y = call(model, z)
    np.testing.assert_allclose(call(model, times_i(z)), times_i(y), atol=1e-5 * np.abs(y).max())
    np.testing.assert_allclose(call(model, z.swapaxes(1, 2)), y.swapaxes(1, 2), atol=1e-5 * np.abs(y).max())


@pytest.mark.parametrize(
    ("options", "reason"), [({"spacing": (1, 2)}, "spacing"), ({"boundary": ["periodic", "neumann"]}, "periodic")]
)
def test_a_symmetry_that_the_grid_breaks_is_refused(options, reason):
    with pytest.raises(DataError, match=reason):
        LGNO.from_data(random_data((6, 6), **options), symmetry="swap_xy")


@pytest.mark.parametrize("name", VARIANTS)
def test_a_saved_model_gives_the_same_output(name, tmp_path):
    model, z = variant(name, "neumann" if name == "folded" else [({"value": [1, 2]}, "neumann"), "periodic"])
    model.report["note"] = [1, 2]
    model.save(tmp_path / "model.keras")
    loaded = keras.models.load_model(tmp_path / "model.keras")
    np.testing.assert_array_equal(call(loaded, z), call(model, z))
    assert (loaded.domain, loaded.integrator, loaded.report) == (model.domain, model.integrator, {"note": [1, 2]})


def test_an_absent_feature_is_not_scaled_up():
    line = np.random.default_rng(0).normal(size=(1, 4, 8, 1, 1))
    model = scrambled(LGNO.from_data(FieldData(np.repeat(line, 6, axis=3), spacing=1, dt=1), hidden=3))
    z = np.repeat(line[0], 6, axis=2)
    rippled = z + 1e-6 * np.random.default_rng(1).normal(size=z.shape)
    np.testing.assert_allclose(call(model, rippled), call(model, z), atol=1e-3)


def test_a_wrong_shape_gets_the_expected_one():
    with pytest.raises(DataError, match=r"\(batch, x, 1\).*received \(3, 16, 2\)"):
        call(LGNO.from_data(random_data()), np.zeros((3, 16, 2)))


def test_another_spacing_keeps_the_equation_and_drops_the_old_grids_correction():
    x = 2 * np.pi * np.arange(32) / 32
    data = FieldData(np.sin(x + np.arange(4)[:, None])[None, ..., None], spacing=x[1], dt=0.01)
    model = with_equations(data, [{"u_xx": 50.0, "u_xxxx": 50 * x[1] ** 2 / 12}], radius=2, integrator="etdrk4")
    fine = np.sin(2 * np.pi * np.arange(64) / 64)[None, :, None]
    moved = model.adapted(spacing=x[1] / 2, dt=0.02)
    assert lgno_keras.explain(moved).equations == ["u_t = 50.00 u_xx"]
    np.testing.assert_allclose(moved.rollout(fine, 1)[:, 1], np.exp(-1) * fine, atol=1e-5)


def test_adaptations_that_are_doubtful_or_invalid():
    data = random_data()
    with pytest.warns(DataWarning, match="Euler steps"):
        LGNO.from_data(data).adapted(dt=0.05)
    with pytest.warns(DataWarning, match="truncation error"):
        LGNO.from_data(data).adapted(spacing=0.25)
    with pytest.raises(DataError, match="raw windows"):
        LGNO.from_data(data, differences=False).adapted(spacing=0.25)
    with pytest.raises(DataError, match="periodic"):
        LGNO.from_data(data).adapted(boundary="neumann", integrator="etdrk4")
    assert LGNO.from_data(data, integrator="etdrk4").adapted(boundary="neumann").integrator.method == "rk4"


def test_files_that_are_not_our_models_are_named(tmp_path):
    keras.Sequential([keras.Input((2,)), keras.layers.Dense(1)]).save(tmp_path / "other.keras")
    LGNO.from_data(random_data()).save(tmp_path / "good.keras")
    (tmp_path / "cut.keras").write_bytes((tmp_path / "good.keras").read_bytes()[:500])
    with zipfile.ZipFile(tmp_path / "good.keras") as good, zipfile.ZipFile(tmp_path / "later.keras", "w") as later:
        config = json.loads(good.read("config.json"))
        config["config"]["format_version"] += 1
        for name in good.namelist():
            later.writestr(name, json.dumps(config) if name == "config.json" else good.read(name))
    reasons = {"other": "Keras Sequential", "cut": "cut short", "later": "Upgrade", "missing": "no model file"}
    for name, reason in reasons.items():
        with pytest.raises(DataError, match=reason) as error:
            lgno_keras.load_model(tmp_path / f"{name}.keras")
        assert f"{name}.keras" in str(error.value)
        assert "\n" not in str(error.value)


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    def interrupted(model, filepath, **_):
        filepath.write_bytes(b"half")
        raise KeyboardInterrupt

    (tmp_path / "model.keras").write_bytes(b"earlier")
    monkeypatch.setattr(keras.Model, "save", interrupted)
    with pytest.raises(KeyboardInterrupt):
        LGNO.from_data(random_data()).save(tmp_path / "model.keras")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]
