"""What `fit` may read, and the recordings that show less than a law."""

import numpy as np
import pytest
from measurements import TURN, field, uptake, waves, with_noise

import lgno_keras
from lgno_keras.discretisation.domain import Domain
from lgno_keras.inference.regression import is_redundant
from lgno_keras.symbolic.notation import Notation
from lgno_keras.symbolic.parser import parse_sum

TERMS = {"u_x": -1.0, "u_xx": 0.1}


@pytest.mark.parametrize("noise", [0, 0.1])
def test_the_sealed_frames_change_no_choice(noise):
    data = with_noise(waves(), noise)
    u = data.u.copy()
    u[:, 24:] = u[:, 24:, ::-1]
    honest, spoilt = (lgno_keras.fit(recording).report for recording in (data, data.replace(u=u)))
    assert honest["candidates"] == spoilt["candidates"]
    assert honest["held_out"]["error"] < 0.2 < spoilt["held_out"]["error"]
    assert honest["verdict"] == "law" != spoilt["verdict"]


def test_too_few_frames_to_seal_are_said_to_be_so():
    report = lgno_keras.fit(waves(frames=4)).report
    assert (report["verdict"], report["held_out"]["error"]) == ("ambiguous", None)
    assert "too few frames to seal" in report["reason"]


def test_a_soliton_only_travels():
    x, t = 40 * np.arange(128) / 128, 0.2 * np.arange(40)[:, None]
    report = lgno_keras.fit(field(0.5 / np.cosh((x - 15 - t) / 2) ** 2, x[1], 0.2)).report
    assert report["verdict"] == "ambiguous"


def test_noise_of_a_third_of_the_signal_leaves_the_law():
    law = lgno_keras.explain(lgno_keras.fit(with_noise(waves(frames=60), 0.3)))
    assert (law.verdict, law.terms["u_t"]) == ("law", pytest.approx(TERMS, rel=0.08))
    for name, value in TERMS.items():
        assert abs(law.terms["u_t"][name] - value) < 3 * law.uncertainty["u_t"][name] < 0.2 * abs(value)


def test_a_tenth_of_the_readings_give_the_law():
    data = with_noise(waves(points=128, frames=60), 0.02)
    u = np.where(np.random.default_rng(1).random(data.u.shape) < 0.1, data.u, np.nan)
    assert lgno_keras.explain(lgno_keras.fit(data.replace(u=u))).terms["u_t"] == pytest.approx(TERMS, rel=0.03)


@pytest.mark.slow
def test_a_fourth_derivative_between_open_sides():
    x, t = 0.6 * TURN * np.arange(64) / 64, 0.05 * np.arange(40)[:, None]
    u = sum(np.exp(-0.01 * k**4 * t) * np.sin(k * x + k) for k in (1, 2, 3, 4))
    model = lgno_keras.fit(field(u, x[1], 0.05, "open"))
    assert lgno_keras.explain(model).terms["u_t"] == pytest.approx({"u_xxxx": -0.01}, rel=0.01)
    assert model.report["rim_rows"] > 1


def test_a_cubic_in_place_of_a_saturating_uptake_is_no_law():
    model = lgno_keras.fit(with_noise(uptake(), 0.001), terms=["1", "u", "u^2", "u^3", "u_xx"])
    assert {"u", "u^2", "u^3"} <= set(lgno_keras.explain(model).terms["u_t"])
    assert (model.report["verdict"], "only bend" in model.report["reason"]) == ("ambiguous", True)


def test_sealed_frames_that_drown_in_noise_check_nothing():
    x, t = TURN * np.arange(64) / 64, 0.1 * np.arange(60)[:, None]
    data = field(np.exp(-0.7 * t) * (np.sin(x) + np.cos(3 * x) + np.sin(6 * x)), x[1], 0.1)
    assert lgno_keras.fit(with_noise(data, 0.02)).report["verdict"] == "law"
    report = lgno_keras.fit(with_noise(data, 0.5)).report
    assert (report["verdict"], "hardly moves beyond the noise" in report["reason"]) == ("ambiguous", True)


def test_a_term_too_weak_to_prove_is_named_and_makes_the_law_ambiguous():
    data = waves(frames=40, speed=0)
    fading = data.replace(u=data.u * np.exp(-0.04 * data.times)[:, None, None])
    clear, noisy = (lgno_keras.explain(lgno_keras.fit(with_noise(fading, noise))) for noise in (0.02, 0.2))
    assert (clear.verdict, set(clear.terms["u_t"])) == ("law", {"u", "u_xx"})
    assert (noisy.verdict, set(noisy.terms["u_t"])) == ("ambiguous", {"u_xx"})
    assert "a further term, u," in noisy.model.report["reason"]


def test_terms_that_cancel_by_the_product_rule_are_redundant():
    notation = Notation.of(Domain.of([waves()]))
    flux, bend, slope = (parse_sum(text, notation) for text in ("(u^2)_xx", "u*u_xx", "u_x^2"))
    assert is_redundant((flux, bend, slope))
    assert not is_redundant((flux, bend))


@pytest.mark.slow
def test_a_noisy_string_between_open_sides_is_forecast_from_a_sound_velocity():
    x, t = 0.6 * TURN * np.arange(64) / 64, 0.035 * np.arange(120)[:, None]
    u = sum(np.sin(k * (x - way * t) + way * k) for k in (2, 3, 5) for way in (1, -1))
    model = lgno_keras.fit(with_noise(field(u, x[1], 0.035, "open"), 0.5))
    assert lgno_keras.explain(model).terms == {"u_tt": pytest.approx({"u_xx": 1.0}, rel=0.02)}
    assert model.report["held_out"]["error"] < 1.15 * model.report["held_out"]["noise"]
