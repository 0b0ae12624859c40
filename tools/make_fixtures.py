"""Save one small model of each class, their outputs and a data file, for tests/test_compatibility.py.

python tools/make_fixtures.py        once for each new format version; a released folder is never rewritten
"""

from pathlib import Path
from typing import Any

import keras
import numpy as np

import lgno_keras
import pde_data
from lgno_keras import layers
from lgno_keras.models.field_operator import FORMAT_VERSION

FOLDER = Path(__file__).parent.parent / "tests" / "fixtures" / f"v{FORMAT_VERSION}"


def recording() -> pde_data.FieldData:
    u, conditioning, forcing = np.random.default_rng(0).normal(size=(3, 1, 4, 6, 6, 2))
    return pde_data.FieldData(
        u,
        spacing=0.5,
        dt=0.01,
        boundary=["periodic", ({"value": 1.0}, "neumann")],
        conditioning=conditioning[:, :1, ..., :1],
        forcing=forcing,
        names=["a", "b"],
        units={"a": "K", "x": "m"},
    )


def models(data: pde_data.FieldData) -> dict[str, Any]:
    periodic, lgno = data.replace(boundary="periodic"), lgno_keras.LGNO.from_data
    baselines: list[Any] = [
        lgno_keras.MLPConv,
        lgno_keras.LOINN,
        lgno_keras.DeepONet,
        lgno_keras.FNO,
        lgno_keras.CNO,
        lgno_keras.GNO,
    ]
    field = keras.Input((None, None, 3))
    patches = layers.StencilPatches(footprint="cross")(field)
    stencil = layers.CoefficientMLP(15, 2)(patches) + layers.CoefficientPolynomial(15, 1)(field)
    folded = layers.SymmetryFold(keras.layers.Dense(1), "swap_xy", footprint="cross", scalar_windows=2)(patches)
    return {
        "lgno": lgno(data, 2, degree=1, offset=True, footprint="cross", integrator="rk4"),
        "lgno_folded": lgno(periodic, 2, symmetry="multiply_i", window_channels=[1], modulus=True, differences=False),
        "lgno_stiff_flow": lgno(periodic, 0, degree=0, footprint="cross", integrator="etdrk4", incompressible=True),
        **{model.__name__.lower(): model.from_data(data, 2) for model in baselines},
        "layers": keras.Model(field, layers.StencilContract()([stencil, patches]) + folded),
    }


def main() -> None:
    FOLDER.mkdir(parents=True)
    data, generator = recording(), np.random.default_rng(1)
    pde_data.save(data, FOLDER / "recording.nc")
    expected = {name: np.asarray(getattr(data, name)) for name in ("u", "conditioning", "forcing")}
    for name, model in models(data).items():
        model.set_weights([0.05 * generator.normal(size=weight.shape) for weight in model.weights])
        model.save(FOLDER / f"{name}.keras")
        expected[name] = keras.ops.convert_to_numpy(model(data.inputs(0, slice(1)).astype("float32")))
        if name.startswith("lgno"):
            expected[f"{name}_rollout"] = model.rollout(data.u[:, 0], 2, data.conditioning[:, 0], data.forcing)
    np.savez_compressed(FOLDER / "expected.npz", allow_pickle=False, **expected)


if __name__ == "__main__":
    main()
