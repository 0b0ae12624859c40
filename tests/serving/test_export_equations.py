"""Every kind of equation, exported and run without this library, against its analytic solution."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from equation_kinds import ALL_KINDS, error_inside, solved, start_of
from exported_models import last_onnx_frame, single

import lgno_keras

KINDS = ALL_KINDS if keras.backend.backend() == "tensorflow" else ["sensed"]


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_an_onnx_step(kind, tmp_path):
    model, data, tolerance = solved(kind)
    last = last_onnx_frame(model, data, start_of(model, data), tmp_path / "step.onnx")
    assert error_inside(last, data.u[:, -1]) < tolerance
    assert np.isnan(last).sum() == np.isnan(data.u[:, -1]).sum()
