"""Training through the model's own rollout."""

import keras
import numpy as np
import pytest
from keras import ops

import lgno_keras
import pde_data
from lgno_keras import LGNO, evaluate, train_rollout
from lgno_keras.training.batches import Sampling
from lgno_keras.training.forecast_error import forecast_error
from lgno_keras.training.gradient_loop import flat_weights
from lgno_keras.training.gradient_step import compile_step
from lgno_keras.training.objectives import Unrolled
from lgno_keras.training.unrolled import curriculum
from pde_data import DataError

DATA = pde_data.generate("diffusion1d", frames=41)
SHORT = DATA.frames(0, 4)
SIGNAL = np.random.default_rng(0).normal(size=SHORT.u.shape)


def unrolled(model, data, steps, crop=None, truncate=None):
    objective = Unrolled(model, [data], Sampling(None, crop, stride=1, symmetry=None, seed=0), steps, truncate)
    return objective, next(objective.batches(0))


def loss_of(model, data, steps, crop=None):
    objective, batch = unrolled(model, data, steps, crop)
    return float(ops.convert_to_numpy(objective.loss(batch)))


def with_random_weights(data, **options):
    model = LGNO.from_data(data, hidden=2, **options)
    model.set_parameters(np.random.default_rng(1).normal(0, 0.1, model.count_params()))
    return model


@pytest.mark.slow
def test_rollout_training_lowers_the_held_out_error_on_noisy_data():
    noisy = DATA.replace(u=DATA.u + np.random.default_rng(0).normal(0, 0.05, DATA.u.shape))
    unseen = pde_data.generate("diffusion1d", seed=1, samples=3, frames=41)
    model = LGNO.from_data(noisy, hidden=0, degree=0)
    lgno_keras.train_gauss_newton(model, noisy, iterations=10)
    before = evaluate(model, unseen).relative_l2
    history = train_rollout(model, noisy, steps=4, first_steps=4, epochs=30).history
    assert evaluate(model, unseen).relative_l2 < before / 2
    assert evaluate(model, noisy).relative_l2 == pytest.approx(min(history["error"]), rel=1e-5)


def test_an_accurate_model_is_never_left_worse():
    model = LGNO.from_data(DATA, hidden=0, degree=0)
    lgno_keras.train_gauss_newton(model, DATA, iterations=10)
    start = flat_weights(model)
    history = train_rollout(model, DATA, steps=1, learning_rate=0.1, patience=3, validation_data=DATA).history
    assert len(history["val_error"]) == 3
    np.testing.assert_array_equal(flat_weights(model), start)


@pytest.mark.slow
def test_training_through_etdrk4():
    model = LGNO.from_data(DATA, hidden=0, degree=0, integrator="etdrk4")
    history = train_rollout(model, DATA, steps=1, epochs=12, learning_rate=0.03).history
    assert history["error"][-1] < history["error"][0] / 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"forcing": SIGNAL, "conditioning": SIGNAL[:, :1], "boundary": "neumann"}, {"substeps": 2}),
        ({"forcing": SIGNAL, "conditioning": SIGNAL, "boundary": "open"}, {"integrator": "rk4"}),
        ({}, {"integrator": "etdrk4"}),
    ],
)
def test_the_loss_is_the_forecasts_error_over_a_frozen_frames(changes, options):
    data = SHORT.replace(**changes)
    model = with_random_weights(data, **options)
    score = evaluate(model, data)
    assert loss_of(model, data, 3) == pytest.approx((score.relative_l2 / score.frozen) ** 2, rel=1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_loss_has_no_units(unit):
    scaled = SHORT.replace(u=SHORT.u * unit, dt=SHORT.dt * 1e3)
    losses = [loss_of(with_random_weights(data), data, 3) for data in (SHORT, scaled)]
    assert losses[0] == pytest.approx(losses[1], rel=1e-4)


def test_a_crops_halo_covers_every_stage():
    model = with_random_weights(SHORT, integrator="rk4")
    assert loss_of(model, SHORT, 3, crop=32) == pytest.approx(loss_of(model, SHORT, 3), rel=1e-5)


@pytest.mark.slow
def test_truncation_cuts_the_gradient_between_steps():
    def gradient(truncate):
        model = LGNO.from_data(SHORT, hidden=0, degree=0)
        objective, batch = unrolled(model, SHORT, 3, truncate=truncate)
        descent = keras.optimizers.SGD(1.0)
        descent.build(model.trainable_variables)
        compile_step(objective.loss, model, descent)(batch)
        return -flat_weights(model)

    # With zero weights the state stays put, so step k's error reaches the weights k times, or once if cut.
    law = LGNO.from_data(SHORT, hidden=0, degree=0)
    features = law.law.scaled_features(SHORT.u[0, 0].T[:, None], law.domain)
    errors = (SHORT.u[0, 0] - SHORT.u[0, 1:])[..., 0]
    each = 2 * SHORT.dt * law.response_scales * errors @ features.T / np.sum(errors**2)
    np.testing.assert_allclose(gradient(1), each.sum(axis=0), atol=1e-5)
    np.testing.assert_allclose(gradient(None), [1, 2, 3] @ each, atol=1e-5)


def test_the_curriculum_doubles_up_to_the_full_length():
    assert curriculum(2, 8, 100, None) == {0: 2, 16: 4, 32: 8}
    assert curriculum(1, 5, 100, 3) == {0: 1, 3: 2, 6: 4, 9: 5}
    assert curriculum(2, 8, 2, None) == {0: 8}
    assert curriculum(2, 1, 100, None) == {0: 1}


def test_forecasts_restart_at_the_horizon_and_after_gaps():
    frozen = LGNO.from_data(SHORT, hidden=0, degree=0)
    u = SHORT.u[0]
    expected = np.linalg.norm(np.diff(u, axis=0)) / np.hypot(np.linalg.norm(u[1:]), np.linalg.norm(u[:-1]))
    assert forecast_error(frozen, [SHORT], horizon=1) == pytest.approx(expected, rel=1e-4)
    gapped = SHORT.u.copy()
    gapped[0, 2:, 3] = np.nan
    assert forecast_error(frozen, [SHORT.replace(u=gapped)], horizon=1) > 0
    with pytest.raises(DataError, match="nothing to score"):
        forecast_error(frozen, [SHORT.replace(u=gapped).frames(2)])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (SHORT, {}, "steps=8 needs 9 frames"),
        (DATA.frames(0, None, 2), {}, r"model.adapted\(dt="),
        (DATA.replace(spacing=1 / 64), {}, r"model.adapted\(spacing="),
        (DATA, {"truncate": 0}, "truncate must be"),
        (DATA, {"crop": 8}, "ETDRK4 reads the whole grid"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(DataError, match=message):
        train_rollout(LGNO.from_data(DATA, hidden=0, degree=0, integrator="etdrk4"), data, **options)


def test_a_source_model_is_sent_to_train_adam():
    data = SHORT.replace(source=SIGNAL)
    with pytest.raises(DataError, match="Use train_adam"):
        train_rollout(LGNO.from_data(data, hidden=2), data)
