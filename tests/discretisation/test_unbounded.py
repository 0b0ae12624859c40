"""An unbounded side, against the pulse of a tracer in an endless column."""

import numpy as np
import pytest
from equation_kinds import TRACER, column, field

import lgno_keras
from pde_data import DataError


@pytest.mark.parametrize("probes", [(10, 40), (10, 20, 30, 40), (10, 14, 25, 40)])
@pytest.mark.parametrize("start", [0, 30])
def test_a_pulse_leaves_as_if_the_column_went_on(probes, start):
    data = column(probes)
    made = lgno_keras.forecast(lgno_keras.from_equation(TRACER, data), data, start)
    assert np.abs(made.u - data.u[:, start:])[:, :, 1:].max() < 0.015 * data.u[:, :, -1].max()


def test_heat_leaves_through_the_low_side_as_well():
    x, t = np.array([-30.0, -20, -10]), np.arange(1.0, 400)[:, None]
    data = field(np.exp(-(x**2) / (8 * t)) / np.sqrt(t), positions=(x,), dt=1.0, boundary=("unbounded", "open"))
    made = lgno_keras.forecast(lgno_keras.from_equation("u_t = 2*u_xx", data), data)
    assert np.abs(made.u - data.u).max() < 0.01 * data.u[:, :, 0].max()


def test_the_error_is_of_second_order_in_the_step():
    def error(count):
        data = column(np.linspace(10, 40, count))
        return np.abs(lgno_keras.forecast(lgno_keras.from_equation(TRACER, data), data).u - data.u)[:, 10:, -1].max()

    assert np.log2(error(41) / error(81)) > 1.8


def test_what_cannot_reach_beyond_its_grid_refuses_the_side():
    data = column(np.linspace(10, 40, 8))
    closed = lgno_keras.from_equation(TRACER, data.replace(boundary="open"))
    for make in (
        lambda: lgno_keras.LGNO.from_data(data),
        lambda: lgno_keras.FNO.from_data(data),
        lambda: closed.adapted(boundary=("open", "unbounded")),
        lambda: lgno_keras.layers.StencilPatches(boundary="unbounded")(data.u[0]),
    ):
        with pytest.raises(DataError, match=r'"unbounded" side.*"open"'):
            make()
    with pytest.raises(DataError, match="whose points and sides cannot be changed"):
        lgno_keras.from_equation(TRACER, data).adapted(boundary=("open", "dirichlet"))
