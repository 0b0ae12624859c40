"""Reading sums of terms from text. Expressions travel inside `.keras` files, so none is ever run as Python."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from lgno_keras.symbolic.notation import INVERSE_LAPLACIAN, Notation
from lgno_keras.symbolic.terms import (
    FUNCTIONS,
    ONE,
    Constant,
    Coordinate,
    Factor,
    Learned,
    Sum,
    Term,
    along,
    applied,
    atoms_in,
    collected,
    differentiated,
    expanded,
    factors_in,
    holds_only_constants,
    is_uniform,
    laplacian,
    multiplied,
    number_of,
    scaled,
    sum_of,
)
from pde_data import DataError

MOST_CHARACTERS, MOST_NESTING, MOST_TERMS, MOST_FACTORS, MOST_DERIVATIVES = 4000, 12, 200, 16, 8

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_ERROR_BAR = re.compile(rf"± *{_NUMBER.pattern}")
_WORD = re.compile(r"[^\W0-9_²³][^\W_²³]*")
_NAME = re.compile(r"[^\W0-9_²³][^\W²³]*")
_PRIMES = re.compile(r"\[[′,]*\]|′*")
_MOST_PRIMES = 4
_SPELLINGS = {"**": "^", "−": "-", "·": "*", "×": "*", "∇²": "Δ", "∆": "Δ"}
_OPERATORS = {INVERSE_LAPLACIAN: -1, "invlap": -1, "Δ²": 2, "Δ": 1, "laplace": 1, "lap": 1}
_ENDING = re.compile(r"(?:^|([-+]))\s*(mean|forcing|pressure|network)\s*$")


class Statement(NamedTuple):
    """One equation. `order` counts its time derivatives, 0 for a source; `extras` are words such as "mean"."""

    output: int
    order: int
    terms: Sum
    extras: frozenset[str]


def parse_sum(text: str, notation: Notation, output: int = 0) -> Sum:
    """A sum such as "0.1 u_xx - u*u_x + sin(u)", as terms of the equation of the channel `output`."""
    return tuple((value, term._replace(output=output)) for value, term in _Reader(text, notation).whole())


def parse_statement(text: str, notation: Notation) -> Statement:
    """An equation such as "u_tt = u_xx - sin(u)"."""
    left, _, right = text.partition("=")
    sides = {f"{name}_{'t' * order}": (c, order) for c, name in enumerate(notation.fields) for order in (1, 2)}
    sides |= {f"f[{name}]": (channel, 0) for channel, name in enumerate(notation.fields)}
    sides |= {"f": (0, 0)} if len(notation.fields) == 1 else {}
    if left.strip() not in sides or not right.strip():
        raise DataError(
            f"{_shown(text)} is not an equation of this field. Write LEFT = terms, where LEFT is one of "
            f"{', '.join(sides)}."
        )
    output, order = sides[left.strip()]
    extras = set()
    while (ending := _ENDING.search(right[-40:])) and ending[2] not in notation.channels:
        if (ending[1] == "-") != (ending[2] == "mean"):
            raise DataError(f"In {_shown(text)}, write '- mean', '+ forcing' or '+ pressure', with these signs.")
        extras.add(ending[2])
        right = right[: len(right) - len(ending[0])]
    return Statement(output, order, parse_sum(right.strip() or "0", notation, output), frozenset(extras))


def lines_of(text: str | Sequence[str] | None) -> list[str]:
    """The equations in a text or in a list of them, where ";" and line ends separate them too."""
    texts = [] if text is None else [text] if isinstance(text, str) else text
    if not isinstance(texts, Iterable) or not all(isinstance(entry, str) for entry in texts):
        raise DataError(f'An equation is text, such as "u_t = 0.1*u_xx", or a list of texts, and not {text!r}.')
    return [line.strip() for entry in texts for line in entry.replace(";", "\n").splitlines() if line.strip()]


class _Reader:
    """Recursive descent. Factors side by side are multiplied, and a subscript differentiates what it follows."""

    def __init__(self, text: str, notation: Notation) -> None:
        if not isinstance(text, str):
            raise DataError(f'An expression is text, such as "u*u_x", and not {type(text).__name__}.')
        self.text, self.notation, self.place, self.depth = text, notation, 0, 0
        if len(text) > MOST_CHARACTERS:
            self._too_large(f"{MOST_CHARACTERS} characters")
        for spelling, plain in _SPELLINGS.items():
            self.text = self.text.replace(spelling, plain)
        self.text = _ERROR_BAR.sub("", self.text)
        self.rank = len(notation.axes)
        self.names = sorted(notation.channels, key=len, reverse=True)

    def whole(self) -> Sum:
        result = self._sum()
        if self._next():
            self._fail(f"{self._next()!r} is out of place")
        return result

    def _sum(self) -> Sum:
        self.depth += 1
        if self.depth > MOST_NESTING:
            self._too_large(f"{MOST_NESTING} levels of brackets")
        result = self._product()
        while self._next() in ("+", "-"):
            result = self._checked(collected((*result, *self._product())))
        self.depth -= 1
        return result

    def _product(self) -> Sum:
        result = self._signed()
        while self._next() not in ("", "+", "-", ")", ","):
            if self._take("/"):
                result = self._times(result, self._raised(self._signed(), _number(-1)))
            elif self._take("*"):
                result = self._times(result, self._signed())
            elif _NUMBER.match(self.text, self.place):
                self._fail("a number needs an operator before it")
            else:
                result = self._times(result, self._power())
        return result

    def _signed(self) -> Sum:
        sign = self._sign()
        return scaled(self._power(), sign)

    def _sign(self) -> float:
        sign = 1.0
        while self._next() in ("+", "-"):
            sign *= 1.0 if self._take("+") else -float(self._take("-"))
        return sign

    def _power(self) -> Sum:
        base = self._subscripted(self._atom())
        if self._take("²") or self._take("³"):
            return self._raised(base, _number(2 if self.text[self.place - 1] == "²" else 3))
        if not self._take("^"):
            return base
        sign = self._sign()
        return self._raised(base, scaled(self._subscripted(self._atom()), sign))

    def _atom(self) -> Sum:
        if self._take("("):
            inner = self._sum()
            if not self._take(")"):
                self._fail("a ')' is missing")
            return inner
        for name in self.names:
            after = self.text[self.place + len(name) :][:1]
            channel = self.notation.channels.index(name)
            velocity = self.notation.is_velocity(channel)
            if self.text.startswith(name, self.place) and self._ends_at(name, after, velocity):
                self.place += len(name)
                value: Sum = ((1.0, Term((Factor(channel, (0,) * self.rank),))),)
                return self._derivative(value) if velocity and _continues(after) else value
        if number := _NUMBER.match(self.text, self.place):
            self.place = number.end()
            return self._checked(_number(float(number[0])))
        word = _WORD.match(self.text, self.place)
        for name, power in _OPERATORS.items():
            if (not name.isascii() or (word and word[0] == name)) and self._take(name):
                return self._laplacian(power)
        if word is None:
            self._fail("a term is missing" if self._next() in ("", ")") else f"{self._next()!r} is out of place")
        if word[0] == "pi":
            self.place = word.end()
            return _number(math.pi)
        if word[0] in (*FUNCTIONS, "sqrt"):
            self.place = word.end()
            return self._function(word[0])
        if word[0] in tuple(self.notation.axes):
            self.place = word.end()
            return sum_of(Coordinate(self.notation.axes.index(word[0])))
        return self._named()

    def _ends_at(self, name: str, after: str, is_velocity: bool) -> bool:
        """Whether a channel's name is the whole word. In u_max or T_ref it only begins that of a constant."""
        word = _NAME.match(self.text, self.place)
        ending = word[0][len(name) :] if word else ""
        is_longer = after == "_" and len(ending) > 1 and not set(ending) <= {*self.notation.axes, *"_xyzt"}
        is_constant = self.notation.constants is None or name + ending in self.notation.constants
        if is_velocity:
            return not (is_constant and set(ending) - {*self.notation.axes, *"_xyzt"})
        return not (_continues(after) or (is_longer and is_constant))

    def _function(self, name: str) -> Sum:
        if self._next() != "(":
            self._fail(f"{name} needs its argument in brackets")
        argument = self._atom()
        return self._raised(argument, _number(0.5)) if name == "sqrt" else self._applied(name, argument)

    def _applied(self, name: str, argument: Sum) -> Sum:
        if (value := number_of(argument)) is None:
            return self._checked(applied(name, self._expanded(argument)))
        with np.errstate(all="ignore"):
            return self._checked(_number(getattr(np, name)(value)))

    def _named(self) -> Sum:
        """An unknown function or a constant. A name that is used like a field or a function is a misspelling."""
        notation, word = self.notation, _NAME.match(self.text, self.place)
        assert word is not None
        name = word[0].removeprefix(notation.prefix)
        stem, _, subscript = name.partition("_")
        if name in notation.functions:
            self.place = word.end()
            return self._learned(name)
        if stem in notation.functions or (subscript and set(subscript) <= {*notation.axes, *"xyzt"}):
            self._unknown(stem, f" A constant's name cannot end like a derivative: write {stem}{subscript}.")
        if self.text.startswith("(", word.end()):
            self._unknown(name, f" For a product write {name}*(...), and list an unknown function in functions=.")
        if name in tuple("xyz") or not (notation.constants is None or name in notation.constants):
            self._unknown(name, " Give a constant its value in parameters=, or fit it with calibrate.")
        self.place = word.end()
        return sum_of(Constant(name))

    def _learned(self, name: str) -> Sum:
        marks = _PRIMES.match(self.text, self.place)
        assert marks is not None
        self.place = marks.end()
        if not self._take("("):
            self._fail(f"{name} needs its arguments in brackets, as in {name}({self.notation.fields[0]})")
        arguments = [self._expanded(self._sum())]
        while self._take(","):
            arguments.append(self._expanded(self._sum()))
        if not self._take(")"):
            self._fail("a ')' is missing")
        if any(map(holds_only_constants, arguments)):
            self._fail(f"each argument of {name} must vary, or it is only a constant")
        orders = [len(primes) for primes in marks[0].strip("[]").split(",")] if marks[0] else [0] * len(arguments)
        if len(orders) != len(arguments) or sum(orders) > _MOST_PRIMES:
            self._fail(f"{name} takes up to {_MOST_PRIMES} primes, listed for each of its arguments")
        return self._checked(sum_of(Learned(name, tuple(arguments), tuple(orders))))

    def _unknown(self, name: str, advice: str) -> NoReturn:
        notation = self.notation
        example = f"{notation.fields[0]}_{notation.axes[0] * 2}"
        functions = (*notation.functions, *FUNCTIONS, "sqrt", "lap", "invlap")
        self._fail(
            f"there is no {name[:30]!r}. The names are {', '.join(notation.channels)}; their derivatives, such as "
            f"{example}; {', '.join((*notation.axes, 'pi', *(notation.constants or ())))}; and {', '.join(functions)}."
            f"{advice[:200].rstrip('.')}"
        )

    def _subscripted(self, value: Sum) -> Sum:
        while self.text.startswith("_", self.place):
            self.place += 1
            value = self._derivative(value)
        return value

    def _derivative(self, value: Sum) -> Sum:
        word = _WORD.match(self.text, self.place)
        letters = word[0] if word else ""
        if not letters or set(letters) - set(self.notation.axes):
            self._fail(f"a subscript is made of the axes {', '.join(self.notation.axes)}, not {letters[:30]!r}")
        self.place += len(letters)
        for letter in letters:
            value = self._differentiated(value, self.notation.axes.index(letter))
        return value

    def _differentiated(self, value: Sum, axis: int) -> Sum:
        return self._checked(differentiated(value, along(axis, self.rank)))

    def _laplacian(self, power: int) -> Sum:
        self.depth += 1
        if self.depth > MOST_NESTING:
            self._too_large(f"{MOST_NESTING} levels of brackets")
        self._next()
        value = self._subscripted(self._atom())
        self.depth -= 1
        if power < 0:
            plain = [term.factors[0] for _, term in value if term.degree == 1 and not term.outer]
            if len(plain) < len(value) or any(not isinstance(factor, Factor) or factor.potential for factor in plain):
                self._fail("the inverse Laplacian applies to a field, and not to a product or a function")
            return tuple((c, Term((next(factors_in(term))._replace(potential=True),))) for c, term in value)
        for _ in range(power):
            value = self._checked(laplacian(value, self.rank, self.notation.curvature))
        return value

    def _raised(self, base: Sum, power: Sum) -> Sum:
        if not holds_only_constants(power):
            return self._applied("exp", self._times(power, self._applied("log", base)))
        if (exponent := number_of(power)) is None:
            return self._checked(applied("power", self._expanded(base), power))
        if (value := number_of(base)) is not None:
            with np.errstate(all="ignore"):
                return self._checked(_number(np.power(value, exponent)))
        if exponent < 0 or exponent != round(exponent):
            return self._checked(applied("power", self._expanded(base), float(exponent)))
        if exponent > MOST_FACTORS:
            self._too_large(f"{MOST_FACTORS} factors in a term")
        result = ONE
        for _ in range(round(exponent)):
            result = self._times(result, base)
        return result

    def _times(self, left: Sum, right: Sum) -> Sum:
        if not (holds_only_constants(left) or holds_only_constants(right)):
            left, right = self._expanded(left), self._expanded(right)
        if len(left) * len(right) > MOST_TERMS:
            self._too_large(f"{MOST_TERMS} terms")
        return self._checked(multiplied(left, right))

    def _expanded(self, value: Sum) -> Sum:
        """One derivative at a time, so that a sum that explodes is refused before it is built."""
        result: Sum = ()
        for coefficient, term in value:
            inner: Sum = ((coefficient, term._replace(outer=())),)
            for axis, count in enumerate(term.outer):
                for _ in range(count):
                    inner = self._checked(expanded(differentiated(inner, along(axis, self.rank))))
            result = self._checked(collected((*result, *inner))) if term.outer else (*result, *inner)
        return result

    def _checked(self, value: Sum) -> Sum:
        if len(value) > MOST_TERMS:
            self._too_large(f"{MOST_TERMS} terms")
        for coefficient, term in value:
            if not math.isfinite(coefficient):
                self._fail("a number in it is not finite")
            if _weight(term) > MOST_FACTORS:
                self._too_large(f"{MOST_FACTORS} factors in a term")
            if sum(term.outer) + max((sum(factor.orders) for factor in factors_in(term)), default=0) > MOST_DERIVATIVES:
                self._too_large(f"{MOST_DERIVATIVES} derivatives of a field")
        return value

    def _next(self) -> str:
        while self.text[self.place : self.place + 1].isspace():
            self.place += 1
        return self.text[self.place : self.place + 1]

    def _take(self, token: str) -> bool:
        self._next()
        found = self.text.startswith(token, self.place)
        self.place += len(token) * found
        return found

    def _fail(self, reason: str) -> NoReturn:
        raise DataError(f"Cannot read {_shown(self.text)} at character {self.place + 1}: {reason}.")

    def _too_large(self, limit: str) -> NoReturn:
        raise DataError(f"{_shown(self.text)} is too large: an expression may have up to {limit}. Simplify it.")


def _continues(character: str) -> bool:
    return character.isalnum() and character not in "²³"


def _number(value: float) -> Sum:
    return collected(scaled(ONE, float(value)))


def _weight(term: Term) -> float:
    """How many factors a term holds, counting functions and all that is inside them. Constants cost little."""
    return sum(0.25 if is_uniform(atom) else 1.0 for atom in atoms_in(term))


def _shown(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")
