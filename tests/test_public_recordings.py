"""`fit` on recordings from other people's solvers, told only the boundary."""

from functools import cache

import numpy as np
import pytest
from half_forecasts import NOISY, RECORDINGS, coarse_to_fine, half_forecast, load
from measured import (
    HARDER,
    PENDULUM_TERMS,
    RODS,
    STREAMBED,
    load_harder,
    load_rod,
    load_sea,
    load_streambed,
    viscosities,
)
from noise_trial import PUBLISHED, noisy_published, worst_miss
from public_suites.cases import PDEBENCH
from public_suites.fitting import run_case

import lgno_keras

pytestmark = pytest.mark.slow

TRUE_TERMS = {
    "burgers": {"u u_x": -1.0, "u_xx": 0.1},
    "kdv": {"u u_x": -6.0, "u_xxx": -1.0},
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
    assert model.report["verdict"] == ("approximation" if name in ("two_phase_flow", "heated_rod") else "law")


@pytest.mark.parametrize("name", NOISY)
def test_one_percent_of_noise(public_data, name):
    assert half_forecast(load(public_data, name), noise=0.01, seed=7)[1].relative_l2 <= 2e-2


def test_a_law_carries_to_another_recording_and_a_finer_grid(public_data):
    burgers = load(public_data, "burgers")
    assert lgno_keras.evaluate(fitted(public_data, "burgers_sine")[0], burgers).relative_l2 <= 1e-3
    assert coarse_to_fine(burgers) <= 1e-2


@pytest.mark.parametrize("name", RODS)
def test_a_measured_rod_gives_the_heat_equation(public_data, name):
    model, result = half_forecast(load_rod(public_data, name))
    terms = lgno_keras.explain(model).terms["u_t"]
    assert list(terms) == ["u_xx"]
    assert 30 < terms["u_xx"] < 35
    assert result.of_variation < 1.5 * RODS[name]
    assert result.no_law == pytest.approx({"brass 10s": 1.97, "brass 30s": 0.97, "brass 60s": 0.53}[name], abs=0.01)
    assert model.report["verdict"] == "law"


def test_a_measured_streambed_gives_the_heat_equation(public_data):
    model, result = half_forecast(load_streambed(public_data))
    assert list(lgno_keras.explain(model).terms["u_t"]) == ["u_xx"]
    assert result.of_variation < 1.5 * STREAMBED


@pytest.mark.filterwarnings("ignore::pde_data.DataWarning")
def test_the_sea_is_forecast_round_its_land_and_has_no_law(public_data):
    sea = load_sea(public_data)
    model, result = half_forecast(sea)
    assert model.report["verdict"] != "law"
    assert (np.isfinite(result.prediction[..., 0]) == sea.mask).all()
    assert result.no_law == pytest.approx(0.30, abs=0.01)


@pytest.mark.parametrize("name", HARDER)
def test_a_harder_law(public_data, name):
    assert half_forecast(load_harder(public_data, name), **HARDER[name].choices)[1].relative_l2 < HARDER[name].limit


def test_the_pendulum_chain_with_its_own_terms(public_data):
    model = half_forecast(load_harder(public_data, "pendulum_chain"), terms=PENDULUM_TERMS)[0]
    assert lgno_keras.explain(model).terms == {"u_tt": pytest.approx({"u_xx": 0.64, "sin(u)": -1.0}, rel=0.005)}


def test_a_given_equation_reproduces_a_recording(public_data, tmp_path):
    data = load(public_data, "burgers_sine")
    lgno_keras.from_equation("u_t = -u*u_x + 0.1*u_xx", data).save(tmp_path / "given.keras")
    assert lgno_keras.evaluate(lgno_keras.load_model(tmp_path / "given.keras"), data).relative_l2 < 1e-4


def test_the_error_bars_cover_the_truth(public_data):
    terms, values, errors = zip(*viscosities(public_data), strict=True)
    assert all(draw == {"u u_x", "u_xx"} for draw in terms)
    assert np.sum(np.abs(np.subtract(values, 0.1)) <= 2 * np.array(errors)) >= 17
    assert max(errors) < 0.05 * 0.1


@pytest.mark.parametrize("name", ["burgers_1e-3", "burgers_1e-3_second"])
def test_pdebenchs_shocks(public_data, name):
    assert run_case(public_data / "pdebench" / f"{name}.npz", None)["score"] < PDEBENCH[name].limit


@pytest.mark.parametrize("name", PUBLISHED)
def test_noise_of_half_the_signal(public_data, name):
    assert worst_miss(noisy_published(public_data, name, 0.5).terms["u_t"], PUBLISHED[name]) <= 0.08


def test_a_twentieth_of_the_readings(public_data):
    law = noisy_published(public_data, "burgers_sine", 0.05, 0.05)
    assert worst_miss(law.terms["u_t"], PUBLISHED["burgers_sine"]) <= 0.05
