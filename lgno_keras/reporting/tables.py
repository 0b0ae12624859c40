"""Constants as a paper prints them: rounded to their errors, and as a LaTeX table."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from lgno_keras.reporting.constants import FittedConstant

_MOST_DIGITS = 7
"""A model's weights are float32 by default, which holds no more."""
_PLAIN_POWERS = range(-3, 5)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_SIGNS = {sign: f"\\{sign}" for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "[": "{[}",
    "*": "{*}",
    "Δ": r"$\Delta$",
    "μ": r"$\mu$",
    "µ": r"$\mu$",
    "°": r"$^\circ$",
}


def rounded(constant: FittedConstant) -> tuple[str, str]:
    """The error to two digits, and the value to the same place. An error that was not measured is empty."""
    value, error, _ = constant
    if not 0 < error < np.inf:
        return f"{value:.5g}", "∞" if np.isinf(error) else ""
    error = float(f"{error:.1e}")
    leading = int(np.floor(np.log10(max(abs(value), error))))
    last = int(np.floor(np.log10(error))) - 1
    power = 0 if leading in _PLAIN_POWERS and last <= 0 else leading

    def text(number: float, place: int) -> str:
        return f"{number / 10.0**power:.{max(0, power - place)}f}" + f"e{power}" * bool(power)

    if leading - last >= _MOST_DIGITS:
        return text(value, leading + 1 - _MOST_DIGITS), f"{error:.1e}"
    return text(value, last), text(error, last)


def latex_table(constants: Mapping[str, FittedConstant], heading: str) -> str:
    rows = [
        " & ".join([_name(name), *map(_number, rounded(constant)), _text(constant.unit)]) + r" \\"
        for name, constant in constants.items()
    ]
    head = rf"{heading} & Value & Standard error & Unit \\"
    return "\n".join([r"\begin{tabular}{lrrl}", r"\hline", head, r"\hline", *rows, r"\hline", r"\end{tabular}"])


def _name(name: str) -> str:
    """A single letter, or a plain derivative such as u_xx, is set as mathematics."""
    if not re.fullmatch(r"[A-Za-z](_[a-z]+)?(\^\d)?( [A-Za-z](_[a-z]+)?(\^\d)?)*", name):
        return _text(name)
    return "$" + re.sub(r"_([a-z]+)", r"_{\1}", name) + "$"


def _number(text: str) -> str:
    text = re.sub(r"e([-+]?\d+)", lambda power: rf" \times 10^{{{int(power[1])}}}", text).replace("∞", r"\infty")
    return f"${text}$" if text else ""


def _text(text: str) -> str:
    escaped = "".join(_SIGNS.get(sign, sign) for sign in text)
    return re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda power: f"$^{{{power[0].translate(_SUPERSCRIPTS)}}}$", escaped)
