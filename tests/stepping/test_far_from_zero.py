"""A slow field at room temperature in kelvin, whose change in a step is below float32's last digit."""

import keras
import numpy as np
import pytest

import lgno_keras
from lgno_keras.stepping import request, tiles
from pde_data import DataWarning, FieldData

X, STEPS, DT = np.arange(16) * np.pi / 8, 400, 1e-4
CHANGE = 0.1 * (1 - np.exp(-STEPS * DT))


def kelvin(time):
    return (293.15 + 0.1 * np.exp(-time) * np.cos(X))[None, :, None]


def diffusion(**options):
    return lgno_keras.from_equation("u_t = u_xx", FieldData(kelvin(0)[None], X[1], DT), **{"substeps": 1} | options)


def assert_arrives(frame):
    assert np.abs(np.asarray(frame) - kelvin(STEPS * DT)).max() < 0.02 * CHANGE


@pytest.mark.parametrize(("method", "substeps"), [("euler", 1), ("rk4", 3), ("rkc", 1), ("ssprk3", 1), ("etdrk4", 2)])
def test_every_integrator_gathers_changes_below_the_last_digit(method, substeps):
    assert_arrives(diffusion(integrator=method, substeps=substeps).rollout(kelvin(0), STEPS)[:, -1])


def test_they_are_passed_on_between_pieces_and_between_given_times(monkeypatch):
    monkeypatch.setattr(request, "_PIECE_BYTES", 1)
    model = diffusion()
    assert_arrives(model.rollout(kelvin(0), STEPS)[:, -1])
    assert_arrives(model.rollout(kelvin(0), times=DT * np.arange(STEPS + 1))[:, -1])


def test_they_are_passed_on_between_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "LEAST_POINTS", 1)
    u0 = 293.15 + 0.1 * np.cos(np.arange(64) * np.pi / 32)[None, :, None]
    model = lgno_keras.LGNO.from_data(FieldData(np.stack([u0, u0 + 2e-6], axis=1), 1.0, 1.0), hidden=2)
    model.set_parameters(np.full(model.count_params(), 0.1))
    rate = keras.ops.convert_to_numpy(model(u0))
    assert 1e-7 < np.abs(rate).max() < 1e-5
    np.testing.assert_allclose(model.rollout(u0, 200)[:, -1], u0 + 200 * rate, rtol=0, atol=4e-5)


@pytest.mark.slow
def test_unroll_gathers_them():
    assert_arrives(keras.ops.convert_to_numpy(diffusion(integrator="euler").unroll(kelvin(0), STEPS))[:, -1])


@pytest.mark.slow
def test_a_saved_models_rollout_and_steps_gather_them(tmp_path):
    import tensorflow as tf

    lgno_keras.export_saved_model(diffusion(integrator="euler"), tmp_path / "served", remainder=True)
    served, u = tf.saved_model.load(tmp_path / "served"), kelvin(0).astype("float32")
    assert_arrives(served.rollout(u, STEPS)[:, -1])
    state = {"u_next": u, "remainder_next": 0 * u}
    for _ in range(STEPS):
        state = served.step(state["u_next"], state["remainder_next"])
    assert_arrives(state["u_next"])


def test_an_onnx_step_warns_or_passes_on_its_remainder(tmp_path):
    onnxruntime, model = pytest.importorskip("onnxruntime"), diffusion(integrator="euler")
    with pytest.warns(DataWarning, match="remainder=True"):
        lgno_keras.export_onnx(model, tmp_path / "step.onnx")
    lgno_keras.export_onnx(model, tmp_path / "step.onnx", remainder=True)
    session, u = onnxruntime.InferenceSession(tmp_path / "step.onnx"), kelvin(0).astype("float32")
    remainder = 0 * u
    for _ in range(STEPS):
        u, remainder = session.run(["u_next", "remainder_next"], {"u": u, "remainder": remainder})
    assert_arrives(u)
