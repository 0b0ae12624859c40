"""A law's residual on one patch's field, and the Gauss–Newton step that eliminates that field."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from lgno_keras.inference.joint.field import Field
from lgno_keras.inference.joint.nodes import Given, NodeValues
from lgno_keras.stepping.linearisation import state_rows
from lgno_keras.symbolic.evaluation import sum_value
from lgno_keras.symbolic.parameters import COEFFICIENTS, Parameters
from lgno_keras.symbolic.system import System
from lgno_keras.symbolic.terms import Factor, Sum, expanded, factors_in, partial

_RELATIVE_STEP = 1e-6

_expanded = lru_cache(maxsize=4096)(expanded)
_partial = lru_cache(maxsize=4096)(partial)


class Elimination(NamedTuple):
    """A patch's cost once its field follows the parameters.

    Attributes:
        form: The cost is (step, 1)ᵀ form (step, 1), for a step of the parameters and of further coefficients.
        amplitudes: The field for such a step.
        freedom: How many readings' noise the field can absorb, by Hutchinson's trace estimator.
    """

    form: np.ndarray
    amplitudes: Callable[[np.ndarray], np.ndarray]
    freedom: float


class Residual:
    """time derivative − right side − forcing at the nodes, in units of each field's scale over the `period`."""

    def __init__(
        self, field: Field, given: Given, system: System, parameters: Parameters, amplitudes: np.ndarray, period: float
    ) -> None:
        self._field, self._system, self._parameters = field, system, parameters
        self._amplitudes, self._order, self._rows = amplitudes, system.domain.order, state_rows(system.domain)
        self._units = period**self._order / field.scales
        self._nodes = nodes = NodeValues(field, given, system, amplitudes)
        self._lookup = nodes.lookup(parameters)
        plain = field.space.on_nodes((0,) * system.domain.rank)
        self.rate = nodes.in_time[self._order] @ plain.T * (period / field.duration) ** self._order
        self._parts = [self._sum(part, self._lookup) for part in system.parts]
        self._fixed = self._sum(system.fixed, self._lookup)
        self.values = self.rate - self._fixed - sum(map(np.multiply, parameters.coefficients, self._parts))
        if given.forcing is not None:
            self.values = self.values - np.stack(given.forcing, axis=1) * self._units[:, None]
        self._period = period

    def mean_square(self, values: np.ndarray, tests: np.ndarray) -> float:
        """Of the part of (times, fields, nodes) that the tests see."""
        seen = values.reshape(-1, values.shape[-1]) @ tests.T
        return float(np.repeat(self._field.time.weights, values.shape[1]) @ np.sum(seen**2, axis=1) / values[0].size)

    def eliminated(self, weight: float, tests: np.ndarray, further: Sequence[Sum] = ()) -> Elimination:
        """Gauss–Newton for the field's cost plus `weight` times the residual's mean square, by one factorisation."""
        field, time, size = self._field, self._field.time, self._amplitudes[0].size
        weight, slopes = weight / self.values[0].size, self._slopes(tests)
        blocks = field.blocks()
        for low, high in combinations_with_replacement(sorted(slopes), 2):
            product = weight * (slopes[low].swapaxes(1, 2) @ slopes[high])
            for pair, matrices in {(low, high): product, (high, low): product.swapaxes(1, 2)}.items():
                band, flat = time.products(*pair), matrices.reshape(len(matrices), -1)
                blocks += band @ flat if len(flat) > 1 else np.outer(band.sum(axis=1), flat)
        factor = field.factorised(blocks)

        changes = [*self._parameter_columns(), *(-self._sum(part, self._lookup) for part in further), self.values]
        columns = np.stack([np.broadcast_to(change, self.values.shape) @ tests.T for change in changes], axis=-1)
        columns = columns.reshape(len(columns), -1, len(changes))
        right = np.zeros((time.size, size, len(changes)))
        right[..., -1] = field.pull(self._amplitudes)
        for order, slope in slopes.items():
            at_nodes = (slope.swapaxes(1, 2) @ columns).reshape(len(columns), -1)
            right -= weight * (time.weighted[order] @ at_nodes).reshape(right.shape)
        both = factor.forward(np.concatenate([right, field.probes], axis=-1))
        solved, probes = np.split(both, [len(changes)], axis=-1)
        flat = (columns * np.sqrt(time.weights)[:, None, None]).reshape(-1, len(changes))
        reached = solved.reshape(-1, len(changes))
        form = weight * flat.T @ flat - reached.T @ reached
        form[-1, -1] += sum(field.costs(self._amplitudes))

        def amplitudes(step: np.ndarray) -> np.ndarray:
            return self._amplitudes + factor.backward(solved @ np.r_[step, 1.0]).reshape(self._amplitudes.shape)

        return Elimination(form, amplitudes, float(np.sum(probes**2) * field.count / probes.shape[-1]))

    def _slopes(self, tests: np.ndarray) -> dict[int, np.ndarray]:
        """∂(tested residual)/∂(amplitudes), by the order of the splines' derivative: (times or 1, rows, columns)."""
        field, space, count = self._field, self._field.space, len(self._field.scales)
        by_factor: dict[tuple[int, Factor], Any] = {}
        weighted = (*zip(self._parameters.coefficients, self._system.parts, strict=True), (1.0, self._system.fixed))
        for weight, entries in weighted:
            for coefficient, term in _expanded(entries):
                for factor in {factor for factor in factors_in(term) if factor.channel in self._rows}:
                    slope = weight * coefficient * sum_value(np, _partial(term, factor), self._lookup)
                    by_factor[term.output, factor] = by_factor.get((term.output, factor), 0.0) + slope
        plain = tests @ space.on_nodes((0,) * len(space.axes)) * (self._period / field.duration) ** self._order
        result = {self._order: np.kron(np.eye(count), plain)[None]}
        for (output, factor), slope in by_factor.items():
            order, channel = divmod(self._rows[factor.channel], count)
            slope = np.atleast_2d(slope) * (-self._units[output] * field.scales[channel] / field.duration**order)
            block = (tests * slope[:, None]).reshape(-1, tests.shape[1]) @ space.on_nodes(
                factor.orders, factor.potential
            )
            matrix = result.get(order, np.zeros((1, count * len(tests), count * space.size)))
            result[order] = matrix = np.repeat(matrix, len(slope), axis=0) if len(slope) > len(matrix) else matrix
            view = matrix.reshape(len(matrix), count, len(tests), count, space.size)
            view[:, output, :, channel] += block.reshape(len(slope), len(tests), -1)
        return result

    def _parameter_columns(self) -> list[np.ndarray]:
        """The residual's derivative with respect to each: exact for a coefficient, and otherwise by a difference."""
        parameters, columns = self._parameters, []
        steps = _RELATIVE_STEP * np.maximum(np.abs(parameters.vector), parameters.each("scale"))
        for name in parameters:
            if name == COEFFICIENTS and parameters[name].size:
                columns += [-part for part in self._parts]
                continue
            for index in parameters.indices(name):
                moved = parameters.at(parameters.vector + steps[index] * (np.arange(len(steps)) == index))
                columns.append((self._fixed - self._sum(self._system.fixed, self._nodes.lookup(moved))) / steps[index])
        return columns

    def _sum(self, entries: Sum, lookup: Callable[[Any], Any]) -> np.ndarray:
        result = np.zeros(self.rate.shape)
        for entry in _expanded(entries):
            result[:, entry[1].output] += sum_value(np, (entry,), lookup)
        return result * self._units[:, None]
