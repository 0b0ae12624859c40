"""Waves, shocks, walls, holes, sources, varying coefficients and the user's own terms."""

import numpy as np
import pytest
from measurements import TURN, conduction, field, fin, shocks, string
from recordings import burgers, half_forecast, smooth_field, spectral

import lgno_keras
from pde_data import DataError

pytestmark = pytest.mark.filterwarnings("ignore:.*left its training range")
X = (np.arange(40) + 0.5) / 40
BUMPS = np.cos(np.pi * X) + np.cos(3 * np.pi * X) + 0.5 * np.cos(6 * np.pi * X)


def terms(model, left="u_t"):
    return lgno_keras.explain(model).terms[left]


@pytest.mark.slow
def test_a_damped_string_needs_a_second_order():
    model, error = half_forecast(string())
    assert terms(model, "u_tt") == pytest.approx({"u_t": -0.2, "u_xx": 0.64}, rel=1e-3)
    assert error < 1e-4


@pytest.mark.slow
def test_shocks_get_a_limited_flux():
    model = lgno_keras.fit(shocks(), hidden=0)
    assert terms(model) == pytest.approx({"u u_x": -1.0}, rel=0.02)
    assert model.integrator.method == "ssprk3"
    assert lgno_keras.evaluate(model, shocks(seed=1)).relative_l2 < 0.03


@pytest.mark.slow
def test_a_stiff_law_between_walls_takes_few_evaluations():
    x = (np.arange(128) + 0.5) / 128
    model, error = half_forecast(
        conduction(np.cos(np.pi * x) + np.cos(2 * np.pi * x), 0.02, 1 / 128, 0.2, 20), hidden=0
    )
    assert model.integrator.method == "rkc"
    assert model.integrator.evaluations < 200  # RK4 is stable from 380.
    assert error < 1e-3


@pytest.mark.slow
def test_learned_sides():
    model, error = half_forecast(fin())
    low, high = model.domain.walls[0]
    assert (low.kind, high.kind) == ("value", "transfer")
    assert (*low.amount, *high.amount, *high.transfer) == pytest.approx((1.5, 0.2, 3.0), rel=1e-2)
    assert "high x: ∂u/∂n = -3 (u - 0.2)" in str(lgno_keras.explain(model))
    assert error < 1e-4


@pytest.mark.slow
def test_a_hole():
    x, y = np.meshgrid(X[::2], X[::2], indexing="ij")
    start, inside = np.cos(np.pi * x) * np.cos(2 * np.pi * y) + np.cos(3 * np.pi * x), np.hypot(x - 0.5, y - 0.4) > 0.2
    model, error = half_forecast(conduction(start, 0.02, 0.05, 0.05, 20, inside=inside))
    assert lgno_keras.explain(model).equations == ["u_t = 0.02000 Δu"]
    assert error < 1e-4


@pytest.mark.slow
def test_a_steady_heater_is_found_unasked():
    heater = 2 * np.exp(-(((X - 0.3) / 0.08) ** 2))
    model, error = half_forecast(conduction(BUMPS, 0.02, 1 / 40, 0.05, 40, source=heater))
    law = lgno_keras.explain(model)
    assert law.terms["u_t"] == pytest.approx({"s": 1.0, "u_xx": 0.02}, rel=1e-2)
    np.testing.assert_allclose(law.profiles["s"], heater, atol=0.02)
    assert error < 1e-3


@pytest.mark.slow
def test_a_varying_conductivity():
    conductivity = 0.02 + 0.015 * np.sin(5 * X)
    model, error = half_forecast(conduction(BUMPS, conductivity, 1 / 40, 0.05, 40), varying=True, hidden=0)
    drawn = {axes.get_title(): axes for axes in lgno_keras.explain(model).plot().axes}["coefficient of u_xx in u_t"]
    np.testing.assert_allclose(drawn.lines[0].get_ydata()[2:-2], conductivity[2:-2], atol=1e-3)
    assert error < 2e-3


def test_the_users_terms_and_known_part():
    data = spectral(
        lambda u, d, t: 0.1 * d(u[0], 2) + 2 * u[0] / (1 + u[0] ** 2) - np.tanh(3 * u[0]),
        2 * smooth_field((128,), 0)[None],
        lengths=[TURN],
        times=0.03 * np.arange(12),
    )
    model = lgno_keras.fit(data, terms=["u", "u/(1 + u^2)", "tanh(3u)", "exp(u)", "u u_x"], known="0.1*u_xx")
    expected = {"u (1 + u^2)^-1": 2.0, "tanh(3 u)": -1.0, "u_xx": 0.1}
    assert terms(model) == pytest.approx(expected, rel=1e-3)
    assert terms(model)["u_xx"] == 0.1


@pytest.mark.slow
def test_uneven_points():
    x, t = 3 * np.linspace(0.1, 1, 40) ** 1.5, 0.05 * np.arange(30)[:, None]
    u = sum(np.exp(-0.1 * k**2 * t) * np.sin(k * (x - t) + k) for k in (1, 2, 3))
    model, error = half_forecast(field(u, dt=0.05, boundary="open", positions=(x,)))
    assert terms(model) == pytest.approx({"u_x": -1.0, "u_xx": 0.1}, rel=1e-2)
    assert error < 2e-3


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"terms": "u_xx"}, "list of expressions"),
        ({"terms": ["u_q"]}, "axes x"),
        ({"terms": {"v": ["u"]}}, "the fields are u"),
        ({"known": 0.1}, "known must be an expression"),
        ({"known": "u_tt = u_xx", "hidden": 4}, "second order"),
    ],
)
def test_bad_terms_are_refused(choices, message):
    with pytest.raises(DataError, match=message):
        lgno_keras.fit(burgers(), **choices)
