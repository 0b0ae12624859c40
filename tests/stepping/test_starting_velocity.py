"""The velocity of a wave from frames that are far apart, against exact waves."""

import numpy as np
import pytest

import lgno_keras
from pde_data import DataWarning, FieldData

X, WAVES = np.arange(32) * np.pi / 16, np.arange(1, 6)[:, None]


def string(times, order=0):
    """Waves that run both ways, or their velocity with `order=1`."""
    t = np.asarray(times, dtype=float)[:, None, None]
    right, left = np.exp(1j * (WAVES * (X - t) + WAVES**2)), 0.6 * np.exp(1j * WAVES * (X + t + 1))
    return ((right * (-1j * WAVES) ** order + left * (1j * WAVES) ** order) / WAVES**1.5).real.sum(1)[None, ..., None]


def error(made, truth):
    return np.linalg.norm(made - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module")
def law():
    return lgno_keras.from_equation("u_tt = u_xx", FieldData(string([0, 0.5]), X[1], 0.5))


@pytest.mark.filterwarnings("error::pde_data.DataWarning")
@pytest.mark.parametrize("times", [[0, 0.5], 0.5 * np.arange(8), [0, 0.4, 1.1, 1.5, 2.3]], ids=len)
def test_the_velocity_is_found_over_any_span(law, times):
    velocity = law.velocity(FieldData(string(times), X[1], times=times))
    assert error(velocity, string(times, order=1)[:, -1]) < 0.01


def test_a_forecast_from_the_previous_frame_is_right_near_half_a_period(law):
    u = string(0.5 * np.arange(6))
    assert error(law.rollout(u[:, 1], 4, previous=u[:, 0]), u[:, 1:]) < 0.003


def test_many_noisy_frames_give_a_forecast_within_the_noise(law):
    u = string(0.5 * np.arange(14))
    noisy = FieldData(u + np.random.default_rng(0).normal(0, 0.02, u.shape), X[1], 0.5)
    made = law.rollout(u[:, 7], 6, velocity=law.velocity(noisy.frames(0, 8)))
    assert error(made, u[:, 7:]) < 0.02


def test_frames_that_no_velocity_joins_get_a_warning():
    """Every wave of this law has the period 1, so it returns to its start whatever its velocity."""
    u = string([0, 1])
    law = lgno_keras.from_equation(f"u_tt = -{4 * np.pi**2}*u", FieldData(u, X[1], 1.0), substeps=1)
    with pytest.warns(DataWarning, match="velocity did not converge"):
        law.velocity(FieldData(u, X[1], 1.0))
