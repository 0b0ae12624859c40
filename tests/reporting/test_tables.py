import numpy as np
import pytest

from lgno_keras.reporting.constants import FittedConstant
from lgno_keras.reporting.tables import latex_table, rounded


@pytest.mark.parametrize(
    ("value", "error", "texts"),
    [
        (32.6831, 0.734, ("32.68", "0.73")),
        (-1.00149, 0.0996, ("-1.00", "0.10")),
        (3007.4, 123.0, ("3.01e3", "0.12e3")),
        (5.0123e-4, 3.1e-6, ("5.012e-4", "0.031e-4")),
        (0.1000000123, 2e-12, ("0.1000000", "2.0e-12")),
        (2.5, np.inf, ("2.5", "∞")),
        (2.5, np.nan, ("2.5", "")),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, texts):
    assert rounded(FittedConstant(value, error, "")) == texts


def test_a_latex_table_sets_numbers_and_units_and_keeps_names_as_text():
    constants = {"u u_x": FittedConstant(5.0123e-4, 3.1e-6, "mm²/s"), "k_on%": FittedConstant(2, np.inf, r"\input{x}")}
    assert latex_table(constants, "Term").splitlines()[4:6] == [
        r"$u u_{x}$ & $5.012 \times 10^{-4}$ & $0.031 \times 10^{-4}$ & mm$^{2}$/s \\",
        r"k\_on\% & $2$ & $\infty$ & \textbackslash{}input\{x\} \\",
    ]
