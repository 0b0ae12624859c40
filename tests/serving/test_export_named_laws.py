"""Equations with constants, coordinates, the time and unknowns, exported and run without this library."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from equation_kinds import error_inside
from exported_models import last_onnx_frame, single
from named_laws import NAMED_LAWS, hidden_field, named_law, signals_of, unbounded_side

import lgno_keras
from pde_data import FieldData

# The other backends export in a process under TensorFlow, which only has to get the whole model.
KINDS = [*NAMED_LAWS, "hidden", "unbounded"] if keras.backend.backend() == "tensorflow" else ["unknown_function"]
pytestmark = pytest.mark.slow


def case(kind):
    """A model, the frames of its own state from an analytic solution, and its tolerance."""
    if kind == "hidden":
        model, fields, readings = hidden_field()
        return model, FieldData(fields[:, :8], readings.spacing, readings.dt), 2e-3
    if kind == "unbounded":
        model, _ = unbounded_side()
        (x,), t = model.domain.points, 60 + 2.0 * np.arange(8)[:, None]
        u = np.exp(-((x - 0.5 * t) ** 2) / (1.6 * t)) / np.sqrt(t)
        return model, FieldData(u[None, ..., None], positions=[x], dt=2.0, boundary=model.domain.boundary), 0.015
    return named_law(kind)


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_model(kind, tmp_path):
    model, data, tolerance = case(kind)
    lgno_keras.export_saved_model(model, tmp_path / "served", steps=7)
    served, given = tf.saved_model.load(tmp_path / "served"), single({"u0": data.u[:, 0], **signals_of(model, data)})
    assert error_inside(served.rollout(steps=7, **given).numpy(), data.u) < tolerance
    assert error_inside(served.forecast(**given).numpy(), data.u) < tolerance
    if model.domain.start_time is not None:
        frames, given = data.u[0], {name: array for name, array in given.items() if name != "u0"}
        given |= single({"time": data.times[[1, 4]]})
        starts = frames[[1, 4]].astype("float32")
        assert error_inside(served.step(u=starts, **given).numpy(), frames[[2, 5]]) < tolerance
        assert error_inside(served.rollout_from(u0=starts, steps=3, **given)[:, -1].numpy(), frames[[4, 7]]) < tolerance


@pytest.mark.parametrize("kind", KINDS)
def test_an_onnx_step(kind, tmp_path):
    model, data, tolerance = case(kind)
    last = last_onnx_frame(model, data, signals_of(model, data), tmp_path / "step.onnx")
    assert error_inside(last, data.u[:, -1]) < tolerance
