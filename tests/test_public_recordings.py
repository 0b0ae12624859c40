"""`fit` on recordings from other people's solvers, told only the boundary."""

from functools import cache

import pytest
from half_forecasts import NOISY, RECORDINGS, coarse_to_fine, half_forecast, load

import lgno_keras

TRUE_TERMS = {
    "burgers": {"u u_x": -1.0, "u_xx": 0.1},
    "KdV_sine": {"u u_x": -1.0, "u_xxx": -1.0},
    "KS": {"u u_x": -1.0, "u_xx": -1.0, "u_xxxx": -1.0},
    "AC": {"u": 5.0, "u^3": -5.0, "u_xx": 1e-4},
}


@cache
def fitted(folder, name):
    return half_forecast(load(folder, name))


@pytest.mark.parametrize("name", RECORDINGS)
def test_half_forecast(public_data, name):
    model, result = fitted(public_data, name)
    assert result.relative_l2 <= RECORDINGS[name].limit
    if name in TRUE_TERMS:
        assert lgno_keras.explain(model).terms["u_t"] == pytest.approx(TRUE_TERMS[name], rel=0.01)


@pytest.mark.parametrize("name", NOISY)
def test_one_percent_of_noise(public_data, name):
    assert half_forecast(load(public_data, name), noise=0.01, seed=7)[1].relative_l2 <= 2e-2


def test_a_law_carries_to_another_recording_and_a_finer_grid(public_data):
    burgers = load(public_data, "burgers")
    assert lgno_keras.evaluate(fitted(public_data, "burgers_sine")[0], burgers).relative_l2 <= 1e-3
    assert coarse_to_fine(burgers) <= 1e-2
