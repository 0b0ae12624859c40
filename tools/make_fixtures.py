"""Save one small model of each class, their outputs and a data file, for tests/test_compatibility.py.

python tools/make_fixtures.py        once for each new format version; a released folder is never rewritten
"""

from pathlib import Path
from typing import Any

import keras
import numpy as np
from scipy.linalg import expm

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


def laws_on_a_line() -> dict[str, Any]:
    """Models of one field with constants, the time, unknown functions, a radius, a beam's ends and an instrument."""
    x, t = (np.arange(16) + 0.5) / 16, 0.01 * np.arange(30)[:, None]

    def line(u: np.ndarray, boundary: Any, **options: Any) -> pde_data.FieldData:
        return pde_data.FieldData(u[None, ..., None], 1 / 16, times=2 + t[:, 0], boundary=boundary, **options)

    start, given = 1.5 + np.cos(np.pi * x), lgno_keras.from_equation
    decay = start / (1 + 3 * start * t)
    sphere = line(decay, ("neumann", {"value": 0.5}), geometry="spherical", centering="node")
    rod = line(1.5 + np.exp(-(np.pi**2) * t) * np.cos(np.pi * x) + t, "neumann")
    rates = np.array([[-(np.pi**2) - 1, 1], [1, -1]])
    total = line(2 + expm(rates * t[..., None]).sum(axis=(1, 2))[:, None] * np.cos(np.pi * x), "neumann")
    return {
        "constants": given(
            "u_t = (D*u^m*u_x)_x - V*u/(K + u) + x*sin(K*t)",
            line(decay, "neumann"),
            parameters={"D": 0.01, "m": 2.5, "V": 0.4, "K": 30},
        ),
        "function": lgno_keras.calibrate("u_t = -g(u)", line(decay, "neumann"), functions=["g"]),
        "profile": lgno_keras.calibrate("u_t = D*u_xx + q", rod, profiles=["q"]),
        "hidden": lgno_keras.calibrate("f_t = D*f_xx - f + b; b_t = f - b", total, observed="f + b"),
        "sphere": given("u_t = 0.05*lap(u^2)", sphere),
        "beam": given("u_tt = -0.01*u_xxxx - 0.2*u_t", line(decay, ("clamped", "free"))),
        "unbounded": given("u_t = -u_x + 0.05*u_xx", line(decay, ("open", "unbounded"))),
    }


def save_laws_on_a_line() -> None:
    """Each with a start, the arguments of its rollout, and the frames that follow."""
    folder = FOLDER / "lines"
    arrays: dict[str, Any] = {}
    folder.mkdir()
    for name, model in laws_on_a_line().items():
        model.save(folder / f"{name}.keras")
        domain = model.domain
        u0 = np.tile(1 + np.cos(np.linspace(0, 3, *domain.grid))[None, :, None] / 2, domain.channels)
        given = {"u0": u0} | ({"rim": u0} if domain.has_open_side else {})
        given |= {"velocity": u0} if domain.order == 2 else {}
        arrays |= {f"{name} {key}": array for key, array in given.items()} | {name: model.rollout(steps=4, **given)}
    np.savez_compressed(folder / "rollouts.npz", allow_pickle=False, **arrays)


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
    save_laws_on_a_line()


if __name__ == "__main__":
    main()
