"""Each integrator, wall and kind of derivative converges to an analytic solution at its order."""

import numpy as np
import pytest
from host_solutions import advanced, order
from scipy.optimize import brentq

from lgno_keras.discretisation.derivatives import Derivatives
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.integrator import Integrator


def cole_hopf(x, t):
    decay = 0.5 * np.exp(-0.3 * t)
    return 0.6 * decay * np.sin(x) / (1 + decay * np.cos(x))


@pytest.mark.parametrize(
    ("method", "expected"), [("euler", 1), ("etdrk2", 2), ("rkc", 2), ("ssprk3", 3), ("rk4", 4), ("etdrk4", 4)]
)
def test_an_integrator_has_its_order(method, expected):
    x = 2 * np.pi * np.arange(32) / 32
    domain = Domain((x[1],), ("u",), dt=0.4)

    def error(substeps):
        integrator = Integrator(method, substeps, stages=5)
        end = advanced("-u u_x + 0.3 u_xx", cole_hopf(x, 0), domain, Derivatives("fourier"), integrator)
        # The long waves, because the grid's own error would hide a fourth-order one in the short ones.
        return np.abs(np.fft.rfft(end - cole_hopf(x, 0.4))[1:4]).max()

    assert order(error, 16) == pytest.approx(expected, abs=0.25)


def test_rkc_is_stable_far_beyond_rk4():
    x = (np.arange(100) + 0.5) / 100
    domain, start = Domain((0.01,), ("u",), 0.01, "neumann"), np.cos(np.pi * x) + 1e-3 * (-1) ** np.arange(100)
    end = advanced("u_xx", start, domain, Derivatives(), Integrator("rkc", stages=30))  # |λ|Δt = 400
    assert np.abs(end - np.exp(-0.01 * np.pi**2) * np.cos(np.pi * x)).max() < 1e-3


@pytest.mark.parametrize("centering", ["cell", "node"])
@pytest.mark.parametrize("stretch", [0.0, 0.1])
def test_a_heat_transfer_wall_is_of_second_order_on_even_and_uneven_points(centering, stretch):
    k = brentq(lambda k: k * np.tan(k) - 3, 0.1, 1.5)

    def error(points):
        s = (np.arange(points) + 0.5) / points if centering == "cell" else np.linspace(0, 1, points + 1)
        x = s + stretch * np.sin(2 * np.pi * s)
        positions = (tuple(x),) if stretch else ()
        boundary = ("neumann", {"transfer": 3, "ambient": 0.2})
        domain = Domain((np.diff(x).mean(),), ("u",), 0.5, boundary, centering, grid=x.shape, positions=positions)
        end = advanced("0.05 u_xx", 0.2 + np.cos(k * x), domain, Derivatives(), Integrator("rk4", 400))
        return np.abs(end - 0.2 - np.exp(-0.025 * k**2) * np.cos(k * x)).max()

    assert order(error, 16) > 1.8


def test_a_wide_stencil_is_of_high_order_with_one_row_at_an_open_side():
    def error(points):
        x = np.linspace(0.3, 2.5, points + 1)
        domain = Domain((x[1] - x[0],), ("u",), 0.3, "open")
        stepping = Derivatives(accuracy=4), Integrator("rk4", 60)
        end = advanced("-u u_x + 0.3 u_xx", cole_hopf(x, 0), domain, *stepping, rim=lambda t: cole_hopf(x, t))
        return np.abs(end - cole_hopf(x, 0.3)).max()

    assert order(error, 20) > 3.5


def test_a_limited_flux_is_of_fifth_order_where_the_field_is_smooth():
    def error(points):
        x = 2 * np.pi * np.arange(points) / points
        end = advanced("-u_x", np.sin(x), Domain((x[1],), ("u",), 0.2), Derivatives("flux"), Integrator("ssprk3", 60))
        return np.abs(end - np.sin(x - 0.2)).mean()

    assert order(error, 24) > 4.5


def test_a_limited_flux_moves_a_shock_at_its_speed_and_makes_no_new_extremes():
    x = (np.arange(100) + 0.5) / 100
    domain = Domain((0.01,), ("u",), 0.4, ({"value": 1.0}, "neumann"))
    end = advanced("-(u^2/2)_x", 1.0 * (x < 0.3), domain, Derivatives("flux"), Integrator("ssprk3", 80))
    assert np.abs(end - (x < 0.5))[np.abs(x - 0.5) > 0.03].max() < 2e-3
    assert -1e-3 < end.min() < end.max() < 1 + 1e-3
