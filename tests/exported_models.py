"""Small models with random weights, one for each way of stepping."""

import numpy as np
import pytest
from keras import ops

import lgno_keras
from lgno_keras import LGNO
from pde_data import FieldData


def noise(*shape):
    return np.random.default_rng(shape).normal(size=shape).astype("float32")


def recording(grid, channels, forced=True, **options):
    u = noise(1, 1, *grid, channels) + 0.05 * noise(1, 3, *grid, channels)
    return FieldData(u, 0.5, 0.1, forcing=0 * u if forced else None, **options)


def lgno(data, size=0.3, **options):
    model = LGNO.from_data(data, hidden=3, **options)
    model.set_parameters(size * noise(model.count_params()))
    return model


def rk4_model():
    data = recording((8,), 1, boundary=("open", {"value": 1.0}), centering="node", conditioning=noise(1, 1, 8, 2))
    return lgno(data, integrator="rk4", substeps=2)


BUILDERS = {
    "euler": lambda: lgno(recording((8,), 1, forced=False), size=0.01, degree=1),
    "rk4": rk4_model,
    "etdrk4": lambda: lgno(recording((8,), 1), integrator="etdrk4"),
    "folded": lambda: lgno(recording((6, 6), 2), symmetry="swap_xy_uv", footprint="cross"),
    "incompressible": lambda: lgno(recording((6, 4), 2), incompressible=True, footprint="cross"),
}


def evolution_cases(model, grid):
    """Each endpoint's inputs, and what the model itself makes of them."""
    domain = model.domain
    u, signals = noise(2, *grid, domain.channels), {}
    if domain.conditioning_channels:
        signals["conditioning"] = noise(2, *grid, domain.conditioning_channels)
    z = np.concatenate([u, *signals.values()], axis=-1)
    if domain.forced:
        signals["forcing"] = noise(1, 7, *grid, domain.channels)
    if domain.has_open_side:
        signals["rim"] = noise(2, 6, *grid, domain.channels)
    now = {name: array if name == "conditioning" else array[:, 1] for name, array in signals.items()}
    rim = {"rim": np.stack([u, now["rim"]], axis=1)} if "rim" in now else {}
    # The stepper runs eagerly, which is quicker here than compiling a rollout for one step.
    drive = {name: ops.array(table, "float32") for name, table in model.stepper().constants(grid).items()}
    for name, array in (now | rim).items():
        array = array if name == "rim" else array[:, None]
        drive[name] = ops.array(np.moveaxis(array, (1, -1), (0, 1)))
    stepped = model.stepper().step(ops.array(np.moveaxis(u, -1, 0)), 0, drive, unroll=True)
    return {
        "serve": ({"z": z}, ops.convert_to_numpy(model(z))),
        "step": ({"u": u, **now}, np.moveaxis(ops.convert_to_numpy(stepped), 0, -1)),
        "rollout": ({"u0": u, "steps": 5, **signals}, model.rollout(u, 5, **signals)),
    }


def single(arrays):
    return {name: np.asarray(array, "float32") for name, array in arrays.items()}


def last_onnx_frame(model, data, given, file):
    """Export a step, and run it through a recording from its first frame."""
    onnxruntime = pytest.importorskip("onnxruntime")
    lgno_keras.export_onnx(model, file)
    session = onnxruntime.InferenceSession(file, providers=["CPUExecutionProvider"])
    state = single({"u": data.u[:, 0], **given})
    names = [name for name in ("u", "velocity") if name in state]
    for frame in range(1, data.num_frames):
        state |= single({"rim": data.u[:, frame]}) if "rim" in state else {}
        state |= single({"time": data.times[frame - 1 : frame]}) if model.domain.start_time is not None else {}
        state |= zip(names, session.run([f"{name}_next" for name in names], state), strict=True)
    return state["u"]
