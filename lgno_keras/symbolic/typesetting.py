"""SymPy equations as LaTeX."""

from __future__ import annotations

import re
from collections.abc import Sequence

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter, greek_letters_set

_ESCAPES = {"\\": r"\backslash{}", "^": r"\wedge{}", "~": r"\sim{}"} | {sign: f"\\{sign}" for sign in "#$%&_{} "}


def latex(equations: Sequence[sympy.Eq]) -> str:
    """With four digits, and without the fields' arguments."""
    printer, lines = _Printer(), []
    for equation in equations:
        rounded = {number: sympy.Float(number, 4) for number in equation.atoms(sympy.Float)}
        lines.append([printer.doprint(side.xreplace(rounded)) for side in equation.args])
    if len(lines) == 1:
        return " = ".join(lines[0])
    return "\\begin{aligned}\n" + " \\\\\n".join(map(" &= ".join, lines)) + "\n\\end{aligned}"


class _Printer(LatexPrinter):
    """Writes fields by their names, and brackets whatever a derivative could be misread to act on."""

    def _print(self, part: sympy.Basic, **options: str) -> str:
        if not _is_field(part):
            return super()._print(part, **options)
        return _name(part.name) + (f"^{{{options['exp']}}}" if options.get("exp") else "")

    def _print_Symbol(self, symbol: sympy.Symbol, style: str = "plain") -> str:
        """A constant named Du must not read as D times u."""
        return _name(symbol.name)

    def _print_Derivative(self, derivative: sympy.Derivative) -> str:
        below = "".join(rf"\partial {axis}{_power(count)}" for axis, count in reversed(derivative.variable_count))
        operand = self._print(derivative.expr)
        if not isinstance(derivative.expr, AppliedUndef):
            operand = rf"\left({operand}\right)"
        return rf"\frac{{\partial{_power(derivative.derivative_count)}}}{{{below}}} {operand}"

    def _needs_mul_brackets(self, factor: sympy.Expr, first: bool = False, last: bool = False) -> bool:
        if isinstance(factor, sympy.Derivative):
            return not last
        return super()._needs_mul_brackets(factor, first, last)


def _is_field(part: sympy.Basic) -> bool:
    return isinstance(part, AppliedUndef) and all(argument.is_Symbol for argument in part.args)


def _power(count: int) -> str:
    return f"^{{{count}}}" if count > 1 else ""


def _name(name: str) -> str:
    """SymPy's own rule reads endings as accents, and would set `local` as a calligraphic `lo`."""
    if indexed := re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|(\d+))", name):
        return f"{_name(indexed[1])}_{{{_name(indexed[2] or indexed[3])}}}"
    if name in greek_letters_set:
        return f"\\{name}"
    text = "".join(_ESCAPES.get(sign, sign) for sign in name)
    return text if len(name) == 1 or name.isdigit() else rf"\mathrm{{{text}}}"
