"""Limited fluxes in systems, against the exact solutions of Riemann problems."""

import numpy as np
import pytest
from scipy.optimize import brentq

import lgno_keras
from lgno_keras.discretisation.derivatives import Derivatives
from pde_data import FieldData

pytestmark = pytest.mark.filterwarnings("ignore:At step")
X = (np.arange(200) + 0.5) / 100 - 1


def stoker(x, t, left, right, g):
    """The depth after a dam break on a wet bed: a rarefaction, a plateau and a bore."""

    def bore_velocity(h):
        return (h - right) * np.sqrt(g * (h + right) / (2 * h * right))

    middle = brentq(lambda h: 2 * (np.sqrt(g * left) - np.sqrt(g * h)) - bore_velocity(h), right, left)
    fan = (2 * np.sqrt(g * left) - np.minimum(x / t, 2 * np.sqrt(g * left))) ** 2 / (9 * g)
    return np.where(x / t > middle * bore_velocity(middle) / (middle - right), right, np.clip(fan, middle, left))


def shallow_water(left, right, g, pressure="({half}*h^2)_x"):
    start = np.stack([np.where(X < 0, left, right), 0 * X], axis=-1)
    data = FieldData(start[None, None], 0.01, 0.05 / np.sqrt(g * left), "neumann", names=["h", "q"])
    law = "h_t = -q_x; q_t = -(q^2/h)_x - " + pressure.format(half=g / 2, g=g)
    return lgno_keras.from_equation(law, data, derivatives=Derivatives("flux")), data


@pytest.mark.slow
@pytest.mark.parametrize(("left", "right", "g"), [(2, 1, 9.81), (2000, 1000, 9810), (0.01, 0.001, 9.81), (1, 0.02, 1)])
def test_a_dam_break_follows_stokers_solution_in_any_units(left, right, g):
    model, data = shallow_water(left, right, g)
    depth = model.rollout(data.u[:, 0], 10)[0, -1, :, 0]
    assert np.abs(depth - stoker(X, 10 * data.dt, left, right, g)).mean() < 0.006 * (left - right)
    assert right - 0.01 * (left - right) < depth.min() < depth.max() < left + 0.01 * (left - right)


@pytest.mark.slow
def test_a_pressure_outside_the_flux_counts_towards_the_wave_speed():
    model, data = shallow_water(2, 1, 9.81, pressure="{g}*h*h_x")
    depth = model.rollout(data.u[:, 0], 10)[0, -1, :, 0]
    assert np.abs(depth - stoker(X, 10 * data.dt, 2, 1, 9.81)).mean() < 0.01


@pytest.mark.slow
def test_sods_shock_tube_reaches_its_exact_plateaus():
    start = np.stack([np.where(X < 0, 1, 0.125), 0 * X, np.where(X < 0, 2.5, 0.25)], axis=-1)
    data = FieldData(start[None, None], 0.01, 0.04, "neumann", names=["r", "m", "E"])
    law = "r_t = -m_x; m_t = -(0.8*m^2/r + 0.4*E)_x; E_t = -(1.4*E*m/r - 0.2*m^3/r^2)_x"
    end = lgno_keras.from_equation(law, data, derivatives=Derivatives("flux")).rollout(data.u[:, 0], 10)[0, -1]
    np.testing.assert_allclose(np.interp([0.17, 0.54], X, end[:, 0]), [0.42632, 0.26557], rtol=0.005)


def test_a_model_that_was_saved_without_a_wave_speed_keeps_the_sum_of_slopes():
    u = np.stack([np.where(X < 0, 0.9, 0.5), np.full_like(X, 0.7)], axis=-1)
    data = FieldData(u[None, None], 0.01, 0.001, "neumann", names=["a", "b"])
    model = lgno_keras.from_equation("a_t = 4*b_x; b_t = a_x", data, derivatives=Derivatives("flux"))
    config = model.get_config()
    del config["equation"]["form"]["derivatives"]["wave_speed"]
    old = lgno_keras.LGNO.from_config(config)
    old.set_weights(model.get_weights())
    # Beside the jump, Rusanov's flux takes speed · jump / 2h from a.
    rates = [float(version(u[None].astype("float32"))[0, 99, 0]) for version in (model, old)]
    np.testing.assert_allclose(rates, [-2 * 0.4 / 0.02, -4 * 0.4 / 0.02], rtol=1e-3)
