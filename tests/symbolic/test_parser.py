"""Expressions: what they mean, what is refused, and that no text does anything else."""

import numpy as np
import pytest

from lgno_keras.symbolic.evaluation import value_at
from lgno_keras.symbolic.notation import Notation
from lgno_keras.symbolic.parser import MOST_CHARACTERS, parse_statement, parse_sum
from lgno_keras.symbolic.terms import Constant, Coordinate, Factor
from pde_data import DataError

NAMES = Notation(("u", "v"), ("a",), "xy")
OPEN_NAMES = Notation(("u", "v"), ("a",), "xy", functions=("g", "h"), constants=None)
X, Y = 0.3, 1.7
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
        ("u^v", U**V),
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
        ("u^m", "no 'm'.*parameters="),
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


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("V*u/(K + u)", 3 * U / (2 + U)),
        ("u^(K - 0.5) / u_max", U**1.5 / 5),
        ("2^K exp(-V/K) v", 4 * np.exp(-1.5) * V),
        ("(V u^K u_x)_x", 3 * (2 * U * UX**2 + U**2 * UXX)),
        ("(x^2 y u)_x", 2 * X * Y * U + X**2 * Y * UX),
        ("x^K sin(K x)", X**2 * np.sin(2 * X)),
        ("g(K u) + g′(v) - g′′(v)", np.exp(4 * U) + 2 * np.exp(2 * V) - 4 * np.exp(2 * V)),
        ("(g(u) u_x)_x", np.exp(2 * U) * (2 * UX**2 + UXX)),
        ("(h(u, x))_x", np.exp(2 * U + 3 * X) * (2 * UX + 3)),
        ("h[′,′′](u, v)", 18 * np.exp(2 * U + 3 * V)),
    ],
)
def test_constants_coordinates_and_unknown_functions_have_their_values(text, value):
    def exponential(arguments, orders):
        rates = np.array([2.0, 3.0])[: len(arguments)]
        return np.prod(rates**orders) * np.exp(rates @ arguments)

    named = {Constant("K"): 2.0, Constant("V"): 3.0, Constant("u_max"): 5.0, "g": exponential, "h": exponential}
    state = STATE | named | {Coordinate(0): X, Coordinate(1): Y}
    assert value_at(parse_sum(text, OPEN_NAMES), state) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("D*w_xx", r"no 'w'. The names are u, v, a, u_t, v_t; their derivatives, such as u_xx.*write wxx"),
        ("D*U_x", "no 'U'. The names are u, v"),
        ("sine(u)", r"no 'sine'.*and g, h, sin, cos, exp.*write sine\*\(...\), and list an unknown function"),
        ("G(u)", "no 'G'.*g, h, sin"),
        ("g_x", "no 'g'"),
        ("z*u", "no 'z'.*; x, y, pi"),
        ("g u", r"g needs its arguments in brackets, as in g\(u\)"),
        ("g(K)", "each argument of g must vary"),
        ("h′(u, v)", "primes, listed for each of its arguments"),
        ("g′′′′′(u)", "up to 4 primes"),
        ("g(" * 20 + "u" + ")" * 20, "levels of brackets"),
    ],
    ids=lambda value: value[:20],
)
def test_a_misspelt_field_or_function_is_not_taken_for_a_constant(text, message):
    with pytest.raises(DataError, match=message):
        parse_sum(text, OPEN_NAMES)


def random_expression(generator, depth):
    """Text that is well formed, but for its size and what it divides by."""
    leaves = ["u", "v", "a", "u_x", "v_t", "x", "y", "K", "D0", "u_max", "λ", "2", "0.5", "pi"]
    forms = ["{} + {}", "{} - {}", "({})*({})", "({})/({})", "({})^K", "({})^(m - 1)", "K^({})", "({})^-1.5", "({})^2"]
    forms += ["exp({})", "tanh({})", "sqrt({})", "g({})", "g′({})", "h({}, {})", "h[,′]({}, {})", "({})_x", "lap({})"]
    if not depth:
        return generator.choice(leaves)
    return generator.choice(forms).format(*(random_expression(generator, generator.integers(depth)) for _ in range(2)))


def test_random_expressions_with_names_read_back_as_themselves_also_from_a_file():
    stored = Notation(("u0", "u1"), ("c0",), "xy", functions=("g", "h"), constants=None, prefix="k")
    generator, read = np.random.default_rng(0), 0
    for _ in range(1500):
        text = random_expression(generator, 4)
        try:
            entries = parse_sum(text, OPEN_NAMES)
        except DataError:
            continue
        read += 1
        for notation in (OPEN_NAMES, stored):
            assert parse_sum(notation.sum(entries), notation) == entries, text
    assert read > 900


@pytest.mark.parametrize("names", [NAMES, OPEN_NAMES], ids=["without constants", "with constants"])
def test_random_text_is_refused_or_reads_back_as_itself(names):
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
    pieces += ["K", "D_0", "^K", "^(", "t", "g(", "h(", "g(u)", "′", "[", "]", "[′,]"] * bool(names.functions)
    generator, read = np.random.default_rng(0), 0
    for _ in range(4000):
        text = "".join(generator.choice(pieces, generator.integers(1, 9)))
        try:
            entries = parse_sum(text, names)
        except DataError:
            continue
        read += 1
        assert parse_sum(names.sum(entries), names) == entries, text
    assert read > 200
