"""Expressions: what they mean, what is refused, and that no text does anything else."""

import numpy as np
import pytest

from lgno_keras.stepping.linearisation import value_at
from lgno_keras.symbolic.notation import Notation
from lgno_keras.symbolic.parser import MOST_CHARACTERS, parse_statement, parse_sum
from lgno_keras.symbolic.terms import Factor
from pde_data import DataError

NAMES = Notation(("u", "v"), ("a",), "xy")
U, V, UX, UXX, UYY, VX = 0.7, -1.3, 0.4, 2.0, -0.6, 1.1
STATE = {
    Factor(0, (0, 0)): U,
    Factor(1, (0, 0)): V,
    Factor(0, (1, 0)): UX,
    Factor(0, (2, 0)): UXX,
    Factor(0, (0, 2)): UYY,
    Factor(1, (1, 0)): VX,
}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-u*u_x + 0.1*u_xx", -U * UX + 0.1 * UXX),
        ("−1.000 u u_x + 2e-1 Δu", -U * UX + 0.2 * (UXX + UYY)),
        ("(0.5 ± 0.01) u**2 - -v", 0.5 * U**2 + V),
        ("-u^2", -(U**2)),
        ("2/4 u", 0.5 * U),
        ("u/(1 + v²)/2", U / (1 + V**2) / 2),
        ("(u v)_x", UX * V + U * VX),
        ("(u u_x)_x", UX**2 + U * UXX),
        ("(sin(2 u))_x", 2 * np.cos(2 * U) * UX),
        ("sqrt(u) exp(-v) + log(u) tanh(v) + u^-1.5", U**0.5 * np.exp(-V) + np.log(U) * np.tanh(V) + U**-1.5),
        ("cos(pi) abs(v)", -abs(V)),
    ],
)
def test_an_expression_has_the_value_worked_out_by_hand(text, value):
    assert value_at(parse_sum(text, NAMES), STATE) == pytest.approx(value)


def test_a_statement_names_its_field_its_order_and_its_extras():
    statement = parse_statement("v_tt = u_t + forcing - mean", NAMES)
    assert (statement.output, statement.order, statement.extras) == (1, 2, {"forcing", "mean"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("w_x", "no 'w'. The names are u, v, a, u_t, v_t; their derivatives"),
        ("u_z", "axes x, y"),
        ("sin u", "brackets"),
        ("u^v", "exponent must be a number"),
        ("(u", r"'\)' is missing"),
        ("1/0", "not finite"),
        ("u.__class__", "out of place"),
        ("exec('1')", "no 'exec'"),
        ("u+" * MOST_CHARACTERS, "4000 characters"),
        ("(" * 50 + "u" + ")" * 50, "levels of brackets"),
        ("9^9^9^9", "out of place"),
        ("u^1000000", "factors in a term"),
        ("(u + v + a + u_x + u_y + v_x)^12", "200 terms"),
        ("(sin(u v a))_xxxxyyyy u", "too large"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_or_huge_expression_is_refused(text, message):
    with pytest.raises(DataError, match=message):
        parse_sum(text, NAMES)


def test_random_text_is_refused_or_reads_back_as_itself():
    pieces = [
        *"uva+-*/^() .2_xyΔ²'\\[,=",
        "u_x",
        "v_t",
        "**",
        "sin(",
        "log(",
        "sqrt(",
        "1e3",
        "0.5",
        "Δ⁻¹",
        "import",
        "±",
    ]
    pieces += ["u", "v", " ", " + ", ")", "(u v)", "sin(u)"] * 4
    generator, read = np.random.default_rng(0), 0
    for _ in range(4000):
        text = "".join(generator.choice(pieces, generator.integers(1, 9)))
        try:
            entries = parse_sum(text, NAMES)
        except DataError:
            continue
        read += 1
        assert parse_sum(NAMES.sum(entries), NAMES) == entries, text
    assert read > 200
