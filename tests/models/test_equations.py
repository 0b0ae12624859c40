"""Models of known equations against analytic solutions, on whichever backend runs the tests."""

import numpy as np
import pytest
from equation_kinds import KINDS, TURN, T, X, field, half_masked, heat_transfer, uneven, wave
from keras import ops
from recordings import burgers, relative_error

import lgno_keras
from lgno_keras.discretisation.derivatives import Derivatives
from pde_data import DataError, DataWarning


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_equation_solves_saves_and_reads_back(kind, tmp_path):
    make, text, options, tolerance = KINDS[kind]
    data = make()
    lgno_keras.from_equation(text, data, **options).save(tmp_path / "model.keras")
    model = lgno_keras.load_model(tmp_path / "model.keras")
    assert isinstance(model, lgno_keras.LGNO)
    assert lgno_keras.evaluate(model, data, start=1).relative_l2 < tolerance
    explanation = lgno_keras.explain(model)
    again = lgno_keras.explain(lgno_keras.from_equation(explanation.equations, data, **options))
    assert (again.terms, again.equations) == (explanation.terms, explanation.equations)
    assert str(explanation).startswith(explanation.equations[0])
    assert explanation.plot().axes


def test_the_response_and_the_stencil_of_an_equation():
    model = lgno_keras.from_equation("u_t = sin(u) u_x / (2 + u^2) + 0.1 u_xx", burgers())
    u = np.sin(TURN * np.arange(96) / 96)
    truth = np.sin(u) * np.roll(u, -24) / (2 + u**2) - 0.1 * u
    z = u[None, :, None].astype("float32")
    assert relative_error(ops.convert_to_numpy(model(z))[0, :, 0], truth) < 1e-4
    neighbours = np.stack([np.roll(u, -step) for (step,) in model.offsets], axis=-1)
    assert relative_error((model.coefficients(z)[0, :, 0, 0] * neighbours).sum(axis=-1), truth) < 1e-4


@pytest.mark.slow
def test_a_second_order_law_needs_its_velocity_or_the_frame_before():
    data = wave()
    model, u = lgno_keras.from_equation("u_tt = u_xx - 0.2 u_t", data), data.u
    assert relative_error(model.rollout(u[:, 0], 7, velocity=-0.1 * u[:, 0]), u) < 1e-5
    assert relative_error(model.rollout(u[:, 1], 6, previous=u[:, 0]), u[:, 1:]) < 1e-5
    with pytest.raises(DataError, match=r"velocity=.*previous="):
        model.rollout(u[:, 0], 3)
    with pytest.raises(DataError, match="Start at frame 1"):
        lgno_keras.forecast(model, data)
    with pytest.raises(DataError, match="first order"):
        lgno_keras.from_equation("u_t = u_xx", data).rollout(u[:, 0], 3, velocity=u[:, 0])


def test_scattered_gaps_in_a_start_are_filled_with_a_note():
    data = burgers().frames(0, 8)
    model, start = lgno_keras.from_equation("u_t = -u*u_x + 0.1*u_xx", data), data.u[:, 0].copy()
    start[0, [0, 17, 18, 60]] = np.nan
    with pytest.warns(DataWarning, match=r"4 gaps .* filled"):
        assert relative_error(model.rollout(start, 7), data.u) < 1e-4
    start[0, :60] = np.nan
    with pytest.raises(DataError, match="too many to fill"):
        model.rollout(start, 7)


@pytest.mark.slow
def test_an_equation_moves_to_walls_and_to_a_mask():
    model = lgno_keras.from_equation("u_t = 0.05 u_xx", field(np.sin(X + T), spacing=0.05, dt=0.1))
    for data in (heat_transfer(), half_masked(), uneven()):
        with pytest.warns(DataWarning, match=r"boundary|left its training range"):
            assert lgno_keras.evaluate(model, data).relative_l2 < 1e-3


def test_what_needs_an_even_grid_says_so():
    with pytest.raises(DataError, match=r"needs an even grid.*is uneven"):
        lgno_keras.LGNO.from_data(uneven())
    with pytest.raises(DataError, match=r"needs an even grid.*has a mask"):
        lgno_keras.from_equation("u_t = u_xx", half_masked(), derivatives=Derivatives("flux"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u_t = v_x", "no 'v'. The names are u, u_t"),
        ("u_t = u_t", "second-order law"),
        ("u_xx", "not an equation"),
        ("u_t = u; u_t = u", "one equation for each of u"),
        ("u_t = u + network", "cannot be written down"),
        ("u_t = __import__('os')", "Cannot read"),
    ],
)
def test_a_bad_equation_is_refused(text, message):
    with pytest.raises(DataError, match=message):
        lgno_keras.from_equation(text, burgers())


def test_sympy_latex_and_units():
    import sympy

    data = burgers().replace(units={"u": "K", "x": "mm", "t": "s"})
    explanation = lgno_keras.explain(lgno_keras.from_equation("u_t = -u*u_x + 0.1*u_xx - sin(u)", data))
    x, t = sympy.symbols("x t")
    u = sympy.Function("u")(x, t)
    (equation,) = explanation.sympy()
    assert equation.lhs == u.diff(t)
    assert sympy.simplify(equation.rhs + u * u.diff(x) - 0.1 * u.diff(x, 2) + sympy.sin(u)) == 0
    assert r"0.1 \frac{\partial^{2}}{\partial x^{2}} u" in explanation.latex()
    assert explanation.units == {"u_t": {"sin(u)": "K/s", "u u_x": "mm/(K s)", "u_xx": "mm²/s"}}
