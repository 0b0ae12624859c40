"""A law's residual on one patch's field, and the Gauss–Newton step that eliminates that field."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from lgno_keras.discretisation.derivatives import Orders
from lgno_keras.discretisation.domain import Domain
from lgno_keras.inference.joint.field import Field
from lgno_keras.stepping.linearisation import state_rows
from lgno_keras.symbolic.evaluation import sum_value
from lgno_keras.symbolic.parameters import COEFFICIENTS, Parameters
from lgno_keras.symbolic.system import System
from lgno_keras.symbolic.terms import Constant, Coordinate, Factor, Sum, expanded, factors_in, partial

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


class Given:
    """What a law reads beside its fields, at a patch's nodes: (times, points)."""

    def __init__(self, field: Field, domain: Domain) -> None:
        self._field, self._data, self._domain = field, field.patch.data, domain
        self._line = cache(self._line)  # type: ignore[method-assign]
        self.conditioning = cache(lambda channel, orders: self._sampled("conditioning", channel, orders))
        none, channels = (0,) * domain.rank, range(self._data.channels)
        self.forcing = None if self._data.forcing is None else [self._sampled("forcing", c, none) for c in channels]

    def profile(self, array: np.ndarray, orders: Orders) -> np.ndarray:
        return self._onto_nodes(array[None], orders, whole=True)

    def _sampled(self, name: str, channel: int, orders: Orders) -> np.ndarray:
        """Straight between frames if it switches, since a curve would ring."""
        values = self._onto_nodes(np.nan_to_num(getattr(self._data, name)[0, ..., channel]).astype(np.float64), orders)
        if len(values) == 1:
            return values
        times = (self._data.times - self._data.times[0]) / self._field.duration
        switches = np.abs(np.diff(values, 2, axis=0)).max() > 0.25 * np.ptp(values)
        return make_interp_spline(times, values, k=1 if switches else min(3, len(times) - 1))(self._field.time.nodes)

    def _onto_nodes(self, values: np.ndarray, orders: Orders, *, whole: bool = False) -> np.ndarray:
        for axis, order in enumerate(orders):
            values = np.moveaxis(np.moveaxis(values, axis + 1, -1) @ self._line(axis, order, whole).T, -1, axis + 1)
        return values.reshape(len(values), -1)

    def _line(self, axis: int, order: int, whole: bool) -> np.ndarray:
        """(nodes, points): a derivative of the spline through the patch's points, or the whole grid's."""
        x = (self._domain.points if whole else self._data.positions)[axis]
        spline = make_interp_spline(x, np.eye(len(x)), k=min(5, len(x) - 1))
        return spline(self._field.space.axes[axis].nodes, order)


class Residual:
    """time derivative − right side − forcing at the nodes, in units of each field's scale over the `period`."""

    def __init__(
        self, field: Field, given: Given, system: System, parameters: Parameters, amplitudes: np.ndarray, period: float
    ) -> None:
        self._field, self._given, self._system, self._parameters = field, given, system, parameters
        self._amplitudes, self._order, self._rows = amplitudes, system.domain.order, state_rows(system.domain)
        self._units = period**self._order / field.scales
        self._in_time = cache(lambda order: np.tensordot(field.time.on_nodes[order], amplitudes, 1))
        self._factor = cache(self._factor)  # type: ignore[method-assign]
        self._lookup = self._lookup_for(parameters)
        plain = field.space.on_nodes((0,) * system.domain.rank)
        self.rate = self._in_time(self._order) @ plain.T * (period / field.duration) ** self._order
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
        blocks = field.blocks.copy()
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
                columns.append((self._fixed - self._sum(self._system.fixed, self._lookup_for(moved))) / steps[index])
        return columns

    def _sum(self, entries: Sum, lookup: Callable[[Any], Any]) -> np.ndarray:
        result = np.zeros(self.rate.shape)
        for entry in _expanded(entries):
            result[:, entry[1].output] += sum_value(np, (entry,), lookup)
        return result * self._units[:, None]

    def _lookup_for(self, parameters: Parameters) -> Callable[[Any], Any]:
        system, member = self._system, self._field.patch.member
        first_profile = 2 * system.domain.channels + system.domain.conditioning_channels
        functions = system.function_values(parameters)

        @cache
        def lookup(key: Any) -> Any:
            if isinstance(key, Constant):
                values = parameters[key.name].array
                return float(values[member if len(values) > 1 else 0])
            if isinstance(key, Coordinate):
                return self._field.space.nodes[key.axis][None]
            if isinstance(key, Factor) and key.channel >= first_profile:
                return self._given.profile(
                    parameters[system.profiles[key.channel - first_profile].name].array, key.orders
                )
            return self._factor(key) if isinstance(key, Factor) else functions[key]

        return lookup

    def _factor(self, factor: Factor) -> np.ndarray:
        field = self._field
        if factor.channel not in self._rows:
            return self._given.conditioning(factor.channel - len(field.scales), factor.orders)
        order, channel = divmod(self._rows[factor.channel], len(field.scales))
        values = self._in_time(order)[:, channel] @ field.space.on_nodes(factor.orders, factor.potential).T
        is_value = not (order or any(factor.orders) or factor.potential)
        return values * (field.scales[channel] / field.duration**order) + field.levels[channel] * is_value
