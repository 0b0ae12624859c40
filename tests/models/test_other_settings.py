"""Known laws at other time steps and spacings than they were made for."""

import numpy as np
import pytest
from laws import random_data, with_equations

import lgno_keras
from pde_data import DataError, DataWarning, FieldData

pytestmark = pytest.mark.filterwarnings("error::pde_data.DataWarning")
X = 2 * np.pi * np.arange(16) / 16
WAVE = np.sin(X)[None, :, None]


def decay(**options):
    return with_equations(random_data(), [{"u": -1.0}], **options)


def test_an_euler_model_crosses_a_multiple_of_its_step_in_its_own_steps():
    np.testing.assert_allclose(decay().adapted(dt=0.3).rollout(WAVE, 2)[:, -1], 0.9**6 * WAVE, atol=1e-6)
    np.testing.assert_allclose(decay().rollout(WAVE, times=[0, 0.1, 0.6])[:, -1], 0.9**6 * WAVE, atol=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        lambda model: model.adapted(dt=0.05),
        lambda model: model.adapted(substeps=2),
        lambda model: model.adapted(integrator="rk4"),
        lambda model: model.rollout(WAVE, times=[0, 0.1, 0.25]),
    ],
)
def test_only_an_euler_model_warns_of_other_steps(change):
    change(decay(integrator="rk4"))
    with pytest.warns(DataWarning, match="fitted for Euler steps of 0.1"):
        change(decay())


def test_an_unknown_integrator_is_refused():
    with pytest.raises(DataError, match="Unknown integrator 'rk5'"):
        decay().adapted(integrator="rk5")


def test_the_even_end_of_an_uneven_recording_keeps_its_own_step():
    times = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.7, 1.0])
    data = FieldData(np.exp(-times)[:, None, None] * WAVE[None], 0.5, times=times)
    assert lgno_keras.evaluate(decay(integrator="rk4"), data, start=4).relative_l2 < 1e-5


def test_a_recording_without_times_warns_that_it_gets_the_models():
    with pytest.warns(DataWarning, match="taken as the model's, 0.1"):
        lgno_keras.forecast(decay(), random_data(dt=None))


def test_a_finer_grid_keeps_a_small_real_term_and_drops_a_correction():
    model = with_equations(random_data(), [{"u_x": -1.0, "u": -1e-4, "u_xxx": 1e-5}], radius=2, integrator="rk4")
    explanation = lgno_keras.explain(model.adapted(spacing=0.25))
    assert explanation.terms["u_t"] | explanation.corrections["u_t"] == pytest.approx({"u_x": -1, "u": -1e-4}, rel=1e-5)


def test_forward_differences_are_no_targets_for_a_continuous_law():
    model, z = decay(integrator="rk4"), WAVE.astype("float32")
    model.compile("sgd", "mse")
    with pytest.warns(DataWarning, match="train_rollout"):
        model.fit(z, -z, verbose=0)
