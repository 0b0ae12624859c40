"""An equation on a periodic grid in Fourier space, where its linear terms are one matrix for each wave."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lgno_keras.discretisation import Namespace, Tensor, fourier
from lgno_keras.discretisation.arrays import total
from lgno_keras.stepping.response import Entry, Reader, TermSums, Values, coefficient_of, grouped
from lgno_keras.symbolic.evaluation import product_value
from lgno_keras.symbolic.system import System
from lgno_keras.symbolic.terms import Factor, Orders, Term, factors_in, is_uniform


class Symbol(NamedTuple):
    """A real multiplier of the waves: a derivative over its power of i, perhaps de-aliased or without the mean."""

    orders: Orders
    potential: bool = False
    filtered: bool = False
    centred: bool = False

    @property
    def is_one(self) -> bool:
        return not (any(self.orders) or self.potential or self.filtered or self.centred)


class SpectralResponse(TermSums):
    """Methods take the array of `symbols` for their grid. Those of stencils serve as well as exact ones."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._none = (0,) * system.domain.rank
        self._linear = [entry for entry in self.entries if self._is_linear(entry.term)]
        self._groups = grouped([entry for entry in self.entries if not self._is_linear(entry.term)])
        wanted = [Symbol(self._none), *(self._linear_symbol(entry.term) for entry in self._linear)]
        for (output, outer), entries in self._groups.items():
            wanted.append(self._outer_symbol(output, outer))
            wanted += [self._inner_symbol(factor) for entry in entries for factor in factors_in(entry.term)]
        read = (f for entries in self._groups.values() for entry in entries for f in factors_in(entry.term))
        self._state_factors = {f: row for f in read if (row := self.state_row(f.channel)) is not None}
        self._rows = {symbol: row for row, symbol in enumerate(dict.fromkeys(wanted))}

    def symbols(self, xp: Namespace, grid: Sequence[Tensor]) -> Tensor:
        """(symbols, 1, *wavenumbers), in float64."""
        derivatives, spacing, angles = self.derivatives, self.domain.spacing, fourier.angles(xp, grid)
        one = 1 + 0 * total(angles)
        is_wave = total(angle * angle for angle in angles) > 0
        bending = total(
            derivatives.symbol(xp, 2, angle) * (spacing[0] / step) ** 2
            for angle, step in zip(angles, spacing, strict=True)
        )
        result = []
        for orders, potential, filtered, centred in self._rows:
            symbol = one
            for order, angle, size in zip(orders, angles, grid, strict=True):
                symbol = symbol * derivatives.symbol(xp, order, angle)
                if filtered:
                    points, half = (xp.asarray(count, dtype=np.float64) for count in (size, size // 2))
                    cutoff = half * (derivatives.dealias or 1.0) - derivatives.spare + 1e-6
                    symbol = xp.where(xp.abs(angle) * points / (2 * np.pi) <= cutoff, symbol, 0 * symbol)
            if potential:
                symbol = -symbol / xp.where(is_wave, bending, one)
            result.append(xp.where(is_wave, symbol, 0 * symbol) if potential or centred else symbol)
        return xp.stack(result)

    def __call__(self, xp: Namespace, z: Tensor, values: Values, symbols: Tensor) -> Tensor:
        """(inputs, batch, *grid) → (channels, batch, *grid)."""
        count = self.domain.channels * self.domain.order
        rate = self.rate(xp, values, symbols, z[:count])(None, z[count:])
        return fourier.inverse(xp, rate[count - self.domain.channels :], z)

    @property
    def has_real_operator(self) -> bool:
        """Whether every linear term has an even number of derivatives."""
        return not any(entry.term.order % 2 for entry in self._linear)

    def rate(self, xp: Namespace, values: Values, symbols: Tensor, start: Tensor) -> Callable[[Tensor, Tensor], Tensor]:
        """The spectrum of the state's rate, from that of its change since `start` (or None) and the conditioning."""
        linear, (base, others) = (
            fourier.applying(self.linear(xp, values, symbols)),
            self.others(xp, values, symbols, start),
        )

        def rate(change: Tensor, conditioning: Tensor) -> Tensor:
            result = linear(base if change is None else base + change)
            return result + others(change, conditioning) if self._groups else result

        return rate

    def others(
        self, xp: Namespace, values: Values, symbols: Tensor, start: Tensor
    ) -> tuple[Tensor, Callable[[Tensor, Tensor], Tensor]]:
        """The spectrum of `start`, and `rate` without the linear terms."""
        base, like, table = fourier.forward(xp, start), start[0], [symbols[row] for row in range(len(self._rows))]
        first = self.domain.channels * (self.domain.order - 1)

        def others(change: Tensor, conditioning: Tensor) -> Tensor:
            spectrum = base if change is None else base + change
            read = self.reader(xp, spectrum, conditioning, values, table, start, is_like=change is None)
            parts: list[list[Tensor]] = [[] for _ in range(start.shape[0])]
            for (output, outer), entries in self._groups.items():
                inner = fourier.forward(xp, xp.expand_dims(self.sum(xp, entries, values, read, like), 0))
                parts[first + output].append(self._times(inner, self._outer_symbol(output, outer), table))
            if len(parts) == 1 and parts[0]:
                return total(parts[0])
            zero = fourier.row_of(base, 0) * 0
            return fourier.joined(xp, [total([zero, *row]) for row in parts])

        return base, others

    def reader(
        self,
        xp: Namespace,
        spectrum: Tensor,
        conditioning: Tensor,
        values: Values,
        symbols: Tensor,
        like: Tensor,
        *,
        is_like: bool = False,
    ) -> Reader:
        """`like` is a state of the same shape. If it is that of the spectrum itself, its values need no transform."""
        known: dict[Factor, Tensor] = {}
        together = self._read_together(xp, spectrum, symbols, like, is_like)

        def read(factor: Factor) -> Tensor:
            if factor not in known:
                channel, symbol = factor.channel, self._inner_symbol(factor)
                if (row := self.state_row(channel)) is None:
                    given = channel < self.first_profile
                    row = channel - (self.domain.channels if given else self.first_profile)
                    array = (conditioning if given else values.profiles)[row : row + 1] + xp.zeros_like(like[:1])
                    waves = None if symbol.is_one else fourier.forward(xp, array)
                elif is_like and symbol.is_one:
                    array, waves = fourier.row_of(like, row), None
                elif factor in together:
                    array, waves = together[factor], None
                else:
                    waves = fourier.row_of(spectrum, row)
                field = array[0] if waves is None else fourier.inverse(xp, self._times(waves, symbol, symbols), like)[0]
                known[factor] = field if self.size(channel) == 1 else field * (1 / self.size(channel))
            return known[factor]

        return read

    def linear(self, xp: Namespace, values: Values, symbols: Tensor) -> Tensor:
        """The operator of the linear terms on the state."""
        ones, entries = symbols[0], self._linear_cells(xp, values)
        for _, multiplier, _ in entries:
            ones = ones + 0 * multiplier
        cells: dict[tuple[int, int], Tensor] = {}
        for (row, column), multiplier, symbol in entries:
            cell = fourier.turned(xp, symbols[self._rows[symbol]] * ones * multiplier, sum(symbol.orders))
            cells[row, column] = cells[row, column] + cell if (row, column) in cells else cell
        count, zero = self.domain.channels * self.domain.order, fourier.turned(xp, 0 * ones, 0)
        coupled = any(row != column for row, column in cells)
        matrix = [[cells.get((row, c), zero) for c in (range(count) if coupled else [row])] for row in range(count)]
        return fourier.stacked(xp, [fourier.stacked(xp, row) for row in matrix])

    def linear_bound(self, values: Values) -> np.ndarray:
        """A bound on the size of each entry of that operator, for weights in NumPy."""
        bound = np.zeros((self.domain.channels * self.domain.order,) * 2)
        for cell, multiplier, symbol in self._linear_cells(np, values):
            bound[cell] += np.abs(multiplier).max() * np.pi ** sum(symbol.orders)
        return bound

    def _read_together(
        self, xp: Namespace, spectrum: Tensor, symbols: Tensor, like: Tensor, is_like: bool
    ) -> dict[Factor, Tensor]:
        """On a line, starting an FFT takes longer than running it, so one call gives all the state's factors."""
        rows = {f: row for f, row in self._state_factors.items() if not (is_like and self._inner_symbol(f).is_one)}
        if self.domain.rank > 1 or len(rows) < 2:
            return {}
        waves = (self._times(fourier.row_of(spectrum, row), self._inner_symbol(f), symbols) for f, row in rows.items())
        fields = fourier.inverse(xp, fourier.joined(xp, list(waves)), like)
        return {factor: fields[index : index + 1] for index, factor in enumerate(rows)}

    def _linear_cells(self, xp: Namespace, values: Values) -> list[tuple[tuple[int, int], Tensor, Symbol]]:
        first = self.domain.channels * (self.domain.order - 1)
        cells = [((row, first + row), 1.0, Symbol(self._none)) for row in range(first)]
        for part, multiplier, term in self._linear:
            channel = next(factors_in(term)).channel
            coefficient = coefficient_of(Entry(part, multiplier / self.size(channel), term), values)
            if constants := [atom for atom in term.factors if is_uniform(atom)]:
                coefficient = product_value(xp, constants, values.named.__getitem__) * coefficient
            cells.append(((first + term.output, self.state_row(channel) or 0), coefficient, self._linear_symbol(term)))
        return cells

    def _times(self, spectrum: Tensor, symbol: Symbol, symbols: Tensor) -> Tensor:
        if symbol.is_one:
            return spectrum
        return fourier.times_symbol(spectrum, symbols[self._rows[symbol]], sum(symbol.orders))

    def _is_linear(self, term: Term) -> bool:
        varying = [atom for atom in term.factors if not is_uniform(atom)]
        if len(varying) != 1 or term.outer or not isinstance(factor := varying[0], Factor):
            return False
        apart = self.derivatives.filter_reactions and not term.order
        return self.state_row(factor.channel) is not None and not factor.potential and not apart

    def _linear_symbol(self, term: Term) -> Symbol:
        return Symbol(next(factors_in(term)).orders, centred=term.output in self.system.conserved)

    def _inner_symbol(self, factor: Factor) -> Symbol:
        filtered = bool(self.derivatives.dealias) and self.state_row(factor.channel) is not None
        return Symbol(factor.orders, factor.potential, filtered)

    def _outer_symbol(self, output: int, outer: Orders) -> Symbol:
        filtered = bool(self.derivatives.dealias) and self.derivatives.filter_output
        return Symbol(outer or self._none, filtered=filtered, centred=output in self.system.conserved and not outer)
