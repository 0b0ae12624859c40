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
from lgno_keras.discretisation.derivatives import Derivatives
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
        "lgno_equation": lgno_keras.from_equation(
            "a_t = 0.1 Δa - sin(b) a_x + c0; b_t = -(a b)_y",
            data.replace(
                boundary=["periodic", ({"transfer": 2.0, "ambient": 1.0}, "neumann")], mask=np.ones((6, 6), bool)
            ),
        ),
        "lgno_spectral": lgno_keras.from_equation(
            "a_t = Δ²a + (Δ⁻¹a)_x b_y - mean; b_t = a^3",
            periodic,
            derivatives=Derivatives("fourier", dealias=2 / 3),
            integrator="etdrk2",
        ),
        "lgno_flux": lgno_keras.from_equation("a_t = (a^2)_x; b_t = b_y", periodic, derivatives=Derivatives("flux")),
        **{model.__name__.lower(): model.from_data(data, 2) for model in baselines},
        "layers": keras.Model(field, layers.StencilContract()([stencil, patches]) + folded),
    }


def main() -> None:
    if any(FOLDER.glob("*.keras")):
        raise SystemExit(f"{FOLDER} already holds models. A new format needs a new FORMAT_VERSION.")
    FOLDER.mkdir(parents=True, exist_ok=True)
    data, generator = recording(), np.random.default_rng(1)
    pde_data.save(data, FOLDER / "recording.nc")
    expected = {name: np.asarray(getattr(data, name)) for name in ("u", "conditioning", "forcing")}
    for name, model in models(data).items():
        for weight in model.trainable_weights:
            weight.assign(0.05 * generator.normal(size=weight.shape))
        model.save(FOLDER / f"{name}.keras")
        expected[name] = keras.ops.convert_to_numpy(model(data.inputs(0, slice(1)).astype("float32")))
        if name.startswith("lgno"):
            expected[f"{name}_rollout"] = model.rollout(data.u[:, 0], 2, data.conditioning[:, 0], data.forcing)
    np.savez_compressed(FOLDER / "expected.npz", allow_pickle=False, **expected)


if __name__ == "__main__":
    main()
