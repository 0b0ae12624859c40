"""Bands against fresh noise, against formulas for their width, and on measurements."""

import numpy as np
import pytest
from measurements import TURN, field, rod, waves, with_noise
from recordings import smooth_field, spectral
from reports import band_figures, band_recordings
from scipy.stats import norm

import lgno_keras
from lgno_keras import evaluate, forecast_band, from_equation
from pde_data import DataError, DataWarning

WAVES = "u_t = -u_x + 0.1*u_xx"


def held(edges, data, start):
    low, high = (edge.u[:, 1:] for edge in edges)
    return np.mean((low <= data.u[:, start + 1 :]) & (data.u[:, start + 1 :] <= high))


@pytest.mark.parametrize("level", [0.5, 0.9])
def test_the_true_law_gets_the_band_of_the_noise(level):
    data = with_noise(clean := waves(frames=60), 0.1)
    low, high = edges = forecast_band(from_equation(WAVES, data), data, 29, level=level)
    assert held(edges, data, 29) == pytest.approx(level, abs=0.05)
    assert np.mean(high.u - low.u) == pytest.approx(2 * norm.ppf((1 + level) / 2) * 0.1 * clean.u.std(), rel=0.15)
    np.testing.assert_allclose(low.times, data.times[29:])


def test_the_band_never_reads_the_later_frames():
    data = with_noise(waves(frames=40), 0.1)
    model, other = from_equation(WAVES, data), data.replace(u=data.u * (np.arange(40) < 20)[:, None, None])
    for ours, theirs in zip(forecast_band(model, data, 19), forecast_band(model, other, 19), strict=True):
        np.testing.assert_array_equal(ours.u, theirs.u)


def test_the_constants_errors_widen_it_as_the_exact_solution_says():
    """Of u = exp(−D t) sin x, the standard deviation is t u times that of D."""
    x, t = TURN * np.arange(64) / 64, 0.05 * np.arange(41)[:, None]
    data = field(np.exp(-0.5 * t) * np.sin(x), x[1], 0.05)
    model = from_equation("u_t = D*u_xx", data, parameters={"D": 0.5})
    model.report["covariance"] = {"names": ["D"], "matrix": [[0.01**2]]}
    low, high = forecast_band(model, data, 10, 50)
    lead = 0.05 * np.arange(51)[:, None]
    expected = norm.ppf(0.95) * 0.01 * lead * np.abs(np.exp(-0.5 * (lead + 0.5)) * np.sin(x))
    np.testing.assert_allclose((high.u - low.u)[0, ..., 0] / 2, expected, rtol=0.01, atol=1e-5)


def test_a_wrong_law_gets_the_band_of_its_errors():
    data = with_noise(waves(frames=60), 0.002)
    model = from_equation("u_t = -1.05*u_x + 0.1*u_xx", data)
    low, high = edges = forecast_band(model, data, 29)
    errors = np.abs(lgno_keras.forecast(model, data, 29).u - data.u[:, 29:])
    assert held(edges, data, 29) > 0.78
    assert np.mean(high.u - low.u) / 2 < 3 * np.quantile(errors, 0.9)


@pytest.mark.slow
def test_a_chaotic_forecast_widens_to_the_climate():
    def rate(u, d, t):
        return -d(u[0] ** 2 / 2, 1) - d(u[0], 2) - d(u[0], 4)

    solved = spectral(rate, smooth_field((64,), 1)[None], lengths=[36.0], times=np.arange(420.0), method="LSODA")
    data = with_noise(solved.frames(80), 0.05)
    low, high = edges = forecast_band(from_equation("u_t = -u*u_x - u_xx - u_xxxx", data), data, 59)
    sizes = (high.u - low.u)[0].mean(axis=(1, 2)) / (2 * norm.ppf(0.95) * data.u.std())
    assert sizes[1] < 0.15
    assert sizes[-50:].mean() == pytest.approx(1, abs=0.15)
    assert 0.78 < held(edges, data, 59) < 0.99


@pytest.mark.slow
def test_a_front_of_a_positive_field_is_never_started_below_zero():
    """Barenblatt's solution of u_t = (u u_x)_x, with noise in proportion to it. Below zero the law is ill-posed."""
    x, t = np.linspace(-6, 6, 48), 1 + 0.25 * np.arange(20)[:, None]
    u = (t ** (-1 / 3) * (1 - x**2 / (6 * t ** (2 / 3)))).clip(min=0)
    data = field(u * (1 + 0.05 * np.random.default_rng(0).normal(size=u.shape)), x[1] - x[0], 0.25, "neumann")
    low, high = forecast_band(from_equation("u_t = (u*u_x)_x", data), data, 12)
    assert np.abs((low.u + high.u)[0, ..., 0] / 2 - u[12:]).max() < 0.1


def test_a_network_gets_a_band_from_the_earlier_frames_or_is_told_to_start_later():
    data = with_noise(waves(frames=30), 0.05)
    model = lgno_keras.MLPConv.from_data(data, hidden=4)
    assert held(forecast_band(model, data, 19, 4), data.frames(0, 24), 19) > 0.7
    with pytest.raises(DataError, match="start at frame 1 or later"):
        forecast_band(model, data, 0)
    with pytest.warns(DataWarning, match="no band to score"):
        assert evaluate(model, data, 0, 4).coverage is None


@pytest.mark.slow
def test_evaluate_counts_the_readings_between_the_measured_ends():
    data, _ = rod(5.0 * np.arange(8), offsets=0.0, frames=200)
    model = from_equation("u_t = 33*u_xx", data)
    low, high = (edge.u[:, 1:, 1:-1] for edge in forecast_band(model, data, 99, level=0.8))
    readings = data.u[:, 100:, 1:-1]
    assert evaluate(model, data, 99, level=0.8).coverage == np.mean((low <= readings) & (readings <= high))


def test_a_coverage_is_never_that_of_later_weights():
    data = with_noise(waves(), 0.1)
    result = evaluate(model := from_equation("u_t = D*u_xx", data, parameters={"D": 0.1}), data, 20)
    model.set_weights([2 * weight for weight in model.get_weights()])
    with pytest.warns(DataWarning, match="trained since"):
        assert result.coverage is None


@pytest.mark.parametrize("level", [0, 1, 90, "0.9", np.nan])
def test_a_level_is_a_share(level):
    with pytest.raises(DataError, match="between 0 and 1"):
        forecast_band(from_equation(WAVES, waves()), waves(), 10, level=level)


@pytest.mark.slow
@pytest.mark.parametrize("index", range(5), ids=["brass 10s", "brass 30s", "brass 60s", "streambed", "burgers_sine"])
def test_the_band_holds_the_unseen_half_of_a_recording(public_data, index):
    coverage, width = band_figures([*band_recordings(public_data)][index][1])
    assert 0.78 <= coverage <= 0.99
    assert width < 3
