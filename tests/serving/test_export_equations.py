"""Every kind of equation, exported and run without this library, against its analytic solution."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from equation_kinds import ALL_KINDS, error_inside, solved, start_of

import lgno_keras

KINDS = ALL_KINDS if keras.backend.backend() == "tensorflow" else ["sensed"]


def single(arrays):
    return {name: array.astype("float32") for name, array in arrays.items()}


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_model(kind, tmp_path):
    model, data, tolerance = solved(kind)
    lgno_keras.export_saved_model(model, tmp_path / "served")
    served, given = tf.saved_model.load(tmp_path / "served"), single(start_of(model, data))
    u0 = data.u[:, 0].astype("float32")
    assert error_inside(served.rollout(u0=u0, steps=7, **given).numpy(), data.u) < tolerance
    if "velocity" in given:
        first = served.step(u=u0, **given)
        second = served.step(u=first["u_next"], velocity=first["velocity_next"])
        assert error_inside(second["u_next"].numpy(), data.u[:, 2]) < tolerance
        with pytest.raises(TypeError, match="velocity"):
            served.rollout(u0=u0, steps=7)


@pytest.mark.parametrize("kind", KINDS)
def test_an_onnx_step(kind, tmp_path):
    onnxruntime = pytest.importorskip("onnxruntime")
    model, data, tolerance = solved(kind)
    lgno_keras.export_onnx(model, tmp_path / "step.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "step.onnx", providers=["CPUExecutionProvider"])
    state = single({"u": data.u[:, 0], **start_of(model, data)})
    names = [name for name in state if name != "rim"]
    for frame in range(1, 8):
        state |= single({"rim": data.u[:, frame]}) if "rim" in state else {}
        state |= zip(names, session.run([f"{name}_next" for name in names], state), strict=True)
    assert error_inside(state["u"], data.u[:, 7]) < tolerance
    assert np.isnan(state["u"]).sum() == np.isnan(data.u[:, 7]).sum()
