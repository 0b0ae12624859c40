"""Writing terms as text, in the form that `parser` reads back."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from lgno_keras.discretisation.domain import Domain
from lgno_keras.symbolic.terms import Atom, Constant, Coordinate, Factor, Function, Learned, Orders, Sum, Term

INVERSE_LAPLACIAN = "Δ⁻¹"
_PROFILE_LETTERS = "sabdeghklmnpqr"


@dataclass(frozen=True)
class Notation:
    """The names of the channels, in the numbering of `terms`, and a letter for each axis.

    Attributes:
        functions: The names of unknown functions.
        constants: The names of constants; None takes any other name for one.
        curvature: That of the geometry, which Δ follows.
        prefix: Goes before the names of constants and functions, to keep them apart from the channels'.
    """

    fields: tuple[str, ...]
    conditioning: tuple[str, ...]
    axes: str
    profiles: tuple[str, ...] = ()
    functions: tuple[str, ...] = ()
    constants: tuple[str, ...] | None = ()
    curvature: int = 0
    prefix: str = ""

    @classmethod
    def of(cls, domain: Domain, profiles: Sequence[str] = ()) -> Self:
        """The user's own names. A profile whose name could not stand in an equation gets a letter."""
        given = domain.axis_names[: domain.rank]
        axes = "".join(given) if all(re.fullmatch("[a-su-zA-Z]", axis) for axis in given) else "xyz"[: domain.rank]
        taken = {*domain.names, *domain.conditioning_names, *axes, *profiles}
        spare = [*_PROFILE_LETTERS, *(f"p{index}" for index in range(len(profiles)))]
        letters = (letter for letter in spare if letter not in taken)
        names = tuple(name if name.isidentifier() else next(letters) for name in profiles)
        return cls(domain.names, domain.conditioning_names, axes, names, curvature=domain.curvature)

    @classmethod
    def stored(cls, domain: Domain, profiles: int = 0, functions: Sequence[str] = ()) -> Self:
        """Names for a saved file, which no channel's own name can disturb."""
        counts = {"u": domain.channels, "c": domain.conditioning_channels, "p": profiles}
        fields, conditioning, places = (tuple(f"{key}{i}" for i in range(count)) for key, count in counts.items())
        return cls(fields, conditioning, "xyz"[: domain.rank], places, tuple(functions), constants=None, prefix="k")

    @property
    def channels(self) -> tuple[str, ...]:
        return (*self.fields, *self.conditioning, *(f"{name}_t" for name in self.fields), *self.profiles)

    def is_velocity(self, channel: int) -> bool:
        return 0 <= channel - len(self.fields) - len(self.conditioning) < len(self.fields)

    def subscript(self, orders: Orders) -> str:
        return "".join(axis * order for axis, order in zip(self.axes, orders, strict=False))

    def factor(self, factor: Atom, number: Callable[[float], str] = repr) -> str:
        if isinstance(factor, Constant):
            return self.prefix + factor.name
        if isinstance(factor, Coordinate):
            return self.axes[factor.axis]
        if isinstance(factor, Learned):
            arguments = (self.sum(argument, number, bare_ones=True) for argument in factor.arguments)
            primes = ["′" * order for order in factor.orders]
            marks = primes[0] if len(primes) == 1 else f"[{','.join(primes)}]" * any(primes)
            return f"{self.prefix}{factor.name}{marks}({', '.join(arguments)})"
        if isinstance(factor, Function):
            argument = self.sum(factor.argument, number, bare_ones=True)
            if factor.name != "power":
                return f"{factor.name}({argument})"
            if isinstance(factor.exponent, tuple):
                return f"({argument})^({self.sum(factor.exponent, number, bare_ones=True)})"
            return f"({argument})^{number(factor.exponent)}"
        name, subscript = self.channels[factor.channel], self.subscript(factor.orders)
        if factor.potential:
            name = f"({INVERSE_LAPLACIAN}{name})"
        joint = "" if self.is_velocity(factor.channel) and not factor.potential else "_"
        return f"{name}{joint}{subscript}" if subscript else name

    def term(self, term: Term, number: Callable[[float], str] = lambda value: f"{value:.10g}") -> str:
        """Such as "u^2 u_x" or "(u v)_y". The constant is "1"."""
        parts = []
        for factor, power in Counter(term.factors).items():
            text = self.factor(factor, number)
            raised = isinstance(factor, Function) and factor.name == "power"
            parts += [text] * power if raised else [text + f"^{power}" * (power > 1)]
        product = " ".join(parts) or "1"
        return f"({product})_{self.subscript(term.outer)}" if term.outer else product

    def sum(self, entries: Sum, number: Callable[[float], str] = repr, *, bare_ones: bool = False) -> str:
        """Exact, with the default `number`."""
        return joined(
            [
                (
                    value,
                    "" if bare_ones and abs(value) == 1 and term.factors else number(abs(value)),
                    self.term(term, number),
                )
                for value, term in entries
            ]
        )


class RawNotation(Notation):
    """For a raw window, whose factors hold an offset in place of the orders."""

    def factor(self, factor: Atom, number: Callable[[float], str] = repr) -> str:
        assert isinstance(factor, Factor)
        place = f"[{','.join(f'{step:+d}' for step in factor.orders)}]"
        return self.channels[factor.channel] + place * any(factor.orders)


def joined(entries: Sequence[tuple[float, str, str]]) -> str:
    """A sum from each entry's sign, magnitude and name."""
    parts = [
        f"{'-' if value < 0 else '+'} {' '.join(filter(None, (magnitude, name * (name != '1'))))}"
        for value, magnitude, name in entries
    ]
    text = " ".join(parts)
    return "0" if not text else text[2:] if text.startswith("+") else "-" + text[2:]
