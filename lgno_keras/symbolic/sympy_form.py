"""Equations as SymPy objects, built term by term. No text reaches SymPy's parser, which would run it."""

from __future__ import annotations

from collections.abc import Sequence

import sympy

from lgno_keras.discretisation.domain import Domain
from lgno_keras.symbolic.notation import Notation
from lgno_keras.symbolic.terms import Atom, Constant, Coordinate, Factor, Learned, Orders, Sum


class Symbols:
    """The field's channels as functions of the axes and the time."""

    def __init__(self, domain: Domain, notation: Notation) -> None:
        self.domain, self.axes, self.time = domain, [sympy.Symbol(axis) for axis in notation.axes], sympy.Symbol("t")
        self.arguments = [*self.axes, self.time] if domain.task == "evolution" else self.axes
        fields = [self.field(name) for name in (*notation.fields, *notation.conditioning)]
        if domain.start_time is not None:
            fields[-1] = self.time
        velocities = [sympy.Derivative(field, self.time) for field in fields[: domain.channels]]
        self.channels = [*fields, *velocities, *(sympy.Function(name)(*self.axes) for name in notation.profiles)]

    def field(self, name: str) -> sympy.Expr:
        return sympy.Function(name)(*self.arguments)

    def equation(self, output: int, terms: Sum, others: Sequence[str], conserved: bool) -> sympy.Eq:
        """`others` names the parts that have no formula, such as "network"."""
        suffix = f"_{self.domain.names[output]}" * (self.domain.channels > 1)
        right = self.sum(terms)
        right += sum(self.field(name + suffix) for name in others) - int(conserved) * sympy.Function("mean")(right)
        if self.domain.task == "source":
            return sympy.Eq(self.field("f" + suffix), right, evaluate=False)
        return sympy.Eq(sympy.Derivative(self.channels[output], (self.time, self.domain.order)), right, evaluate=False)

    def sum(self, terms: Sum) -> sympy.Expr:
        products = ((c, self._derivative(sympy.Mul(*map(self._factor, term.factors)), term.outer)) for c, term in terms)
        return sympy.Add(*(_number(coefficient) * product for coefficient, product in products))

    def _factor(self, factor: Atom) -> sympy.Expr:
        if isinstance(factor, Factor):
            field = self.channels[factor.channel]
            return self._derivative(sympy.Function("invlap")(field) if factor.potential else field, factor.orders)
        if isinstance(factor, Constant | Coordinate):
            return sympy.Symbol(factor.name) if isinstance(factor, Constant) else self.axes[factor.axis]
        if isinstance(factor, Learned):
            return sympy.Function(factor.name + "'" * sum(factor.orders))(*map(self.sum, factor.arguments))
        if isinstance(factor.exponent, tuple):
            return self.sum(factor.argument) ** self.sum(factor.exponent)
        if factor.name == "power":
            return self.sum(factor.argument) ** _number(factor.exponent)
        return getattr(sympy, "Abs" if factor.name == "abs" else factor.name)(self.sum(factor.argument))

    def _derivative(self, value: sympy.Expr, orders: Orders) -> sympy.Expr:
        steps = [(axis, order) for axis, order in zip(self.axes, orders, strict=False) if order]
        return sympy.Derivative(value, *steps) if steps else value


def _number(value: float) -> sympy.Expr:
    return sympy.Integer(round(value)) if value == round(value) and abs(value) < 1e6 else sympy.Float(value)
