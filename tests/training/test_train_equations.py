"""The trainers on models that hold an equation, which start with wrong coefficients."""

from dataclasses import replace

import numpy as np
import pytest
from equation_kinds import ALL_KINDS, X, field, solved

import lgno_keras
from lgno_keras import LGNO
from pde_data import DataWarning, windowed


def spoiled(kind, **options):
    model, data, tolerance = solved(kind, **options)
    for weight in model.trainable_weights:
        weight.assign(1.1 * weight.numpy())
    return model, data, tolerance


def diffusivity(model):
    return lgno_keras.explain(model).terms["u_t"]["u_xx"]


@pytest.mark.parametrize("kind", [kind for kind in ALL_KINDS if kind != "wave"])
def test_gauss_newton_finds_the_coefficients_through_the_solver(kind):
    true = diffusivity(solved(kind)[0])
    model, data, tolerance = spoiled(kind)
    u = data.u.copy()
    u[0, 5, 7] = np.nan
    lgno_keras.train_gauss_newton(model, data.replace(u=u), iterations=6, points=100)
    assert diffusivity(model) == pytest.approx(true, rel=30 * tolerance)
    assert model.report.get("stale", kind == "sensed")


def test_gauss_newton_on_a_source_and_on_an_equation_beside_a_stencil():
    u = np.sin(np.arange(1, 3)[:, None] * X)
    data = field(u, spacing=X[1], source=(2 * u - np.array([[1], [4]]) * u)[None, ..., None])
    known = lgno_keras.from_equation("f = 0.5 u_xx", data)
    window = LGNO.from_data(data, 0, radius=0, degree=0)
    model = LGNO.from_system(replace(known.system, network=window.system.network), known.numbers)
    lgno_keras.train_gauss_newton(model, data)
    assert lgno_keras.explain(model).terms["f"] == pytest.approx({"u": 2, "u_xx": 1}, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "options"), [("dealiased", {"substeps": 2}), ("mask", {})])
def test_rollout_training_falls_back_on_whole_frames(kind, options):
    true = diffusivity(solved(kind)[0])
    model, data, _ = spoiled(kind, **options)
    with pytest.warns(DataWarning, match="whole frames"):
        lgno_keras.train_rollout(model, data, steps=1, epochs=30, learning_rate=0.02, crop=8)
    assert diffusivity(model) == pytest.approx(true, rel=0.01)


@pytest.mark.parametrize(("kind", "options"), [("fourier", {"halo": 1}), ("mask", {"steps": 2})])
def test_keras_gets_whole_frames_where_an_equation_needs_them(kind, options):
    model, data, _ = solved(kind, substeps=1)
    model.compile(loss="mse")
    whole = model.evaluate(windowed(data, **options), verbose=0)
    with pytest.warns(DataWarning, match="whole frames"):
        assert model.evaluate(windowed(data, crop=8, **options), verbose=0) == pytest.approx(whole, rel=1e-4)


@pytest.mark.slow
def test_adam_on_crops_with_tensorboard(tmp_path):
    model, data, _ = spoiled("stencil")
    with pytest.warns(DataWarning, match="forward differences"):
        history = lgno_keras.train_adam(model, data, learning_rate=0.02, epochs=15, crop=48, logdir=tmp_path).history
    assert history["loss"][-1] < history["loss"][0] / 3
    assert model.report["stale"] is True
    assert list(tmp_path.glob("events.*"))
