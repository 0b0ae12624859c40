import numpy as np
import pytest

import lgno_keras
from lgno_keras.inference.delivery import estimate_of
from lgno_keras.inference.prediction import Prediction
from lgno_keras.inference.shooting import frames
from lgno_keras.stepping.tape import Taped
from pde_data import FieldData


def test_a_tape_gives_the_function_of_new_values_without_calling_it_again():
    calls = []

    def bend(u, weight):
        calls.append(1)
        padded = np.concatenate([u[-1:], u, u[:1]])
        return np.where(u > 0, weight * (padded[2:] - 2 * u + padded[:-2]), u[[0, 0, 1]]) + u[1]

    taped = Taped(bend)
    first = taped(np.array([1.0, 2.0, 4.0]), 1)
    assert taped(np.array([3.0, -1.0, 5.0]), 2).tolist() == [-5, 2, -17]
    assert first.tolist() == [6, 3, -3]
    assert len(calls) == 1


@pytest.mark.parametrize(
    "function", [lambda u: u if u[0] > 0 else -u, lambda u: np.abs(np.asarray(u)), lambda u: abs(u.T)]
)
def test_a_function_that_takes_values_off_the_tape_is_called_instead(function):
    taped = Taped(function)
    assert [taped(np.array([value])).item() for value in (1.0, -2.0, 3.0)] == [1, 2, 3]


@pytest.mark.parametrize(
    ("equation", "boundary", "options"),
    [
        ("u_t = 0.3*u_xx - u/(2 + u) + 0.1*x", "open", {"substeps": 3}),
        ("u_t = 0.3*u_xx + c*u", ("neumann", {"value": 1}), {"integrator": "rkc"}),
        ("u_t = 0.1*u_xx + c", "neumann", {"integrator": "euler"}),
        ("u_tt = u_xx - 0.1*u_t", "open", {}),
    ],
)
def test_a_taped_rollout_is_the_plain_one(equation, boundary, options, monkeypatch):
    x, t = np.arange(12.0), np.cumsum(np.random.default_rng(0).uniform(0.1, 0.5, 30))
    u = (1 + 0.3 * np.sin(0.5 * x - t[:, None]))[None, ..., None]
    data = FieldData(u, 1.0, times=t, boundary=boundary, conditioning=u - 1, conditioning_names=["c"])
    forecast = Prediction(estimate_of(lgno_keras.from_equation(equation, data, **options)), data, 2, t[2:])
    taped = forecast.readings()
    monkeypatch.setattr(frames, "_TAPED_VALUES", 0)
    assert np.ptp(taped[0, -1] - taped[0, 0]) > 0.01
    np.testing.assert_allclose(taped, forecast.readings(), rtol=1e-12)
