"""What a law reads at the quadrature nodes of one patch. Every array here is (times or 1, points)."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from lgno_keras.discretisation.derivatives import Orders
from lgno_keras.discretisation.domain import Domain
from lgno_keras.inference.joint.field import Field
from lgno_keras.stepping.linearisation import state_rows
from lgno_keras.symbolic.parameters import Parameters
from lgno_keras.symbolic.system import System
from lgno_keras.symbolic.terms import Constant, Coordinate, Factor


class Given:
    """The conditioning, the forcing and the profiles, interpolated by splines."""

    def __init__(self, field: Field, domain: Domain) -> None:
        self._space, self._times, self._data, self._domain = field.space, field.time.nodes, field.patch.data, domain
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
        times = (self._data.times - self._data.times[0]) / np.ptp(self._data.times)
        switches = np.abs(np.diff(values, 2, axis=0)).max() > 0.25 * np.ptp(values)
        return make_interp_spline(times, values, k=1 if switches else min(3, len(times) - 1))(self._times)

    def _onto_nodes(self, values: np.ndarray, orders: Orders, *, whole: bool = False) -> np.ndarray:
        for axis, order in enumerate(orders):
            values = np.moveaxis(np.moveaxis(values, axis + 1, -1) @ self._line(axis, order, whole).T, -1, axis + 1)
        return values.reshape(len(values), -1)

    def _line(self, axis: int, order: int, whole: bool) -> np.ndarray:
        """(nodes, points): a derivative of the spline through the patch's points, or the whole grid's."""
        x = (self._domain.points if whole else self._data.positions)[axis]
        spline = make_interp_spline(x, np.eye(len(x)), k=min(5, len(x) - 1))
        return spline(self._space.axes[axis].nodes, order)


class NodeValues:
    """The derivatives of a field with these amplitudes, and all else that a system names.

    Attributes:
        in_time: For each order of derivative in time, the waves' amplitudes: (times, fields, waves).
    """

    def __init__(self, field: Field, given: Given, system: System, amplitudes: np.ndarray) -> None:
        self._field, self._given, self._system, self._rows = field, given, system, state_rows(system.domain)
        splines = field.time.on_nodes[: system.domain.order + 1]
        self.in_time = [np.tensordot(values, amplitudes, 1) for values in splines]
        self._factors: dict[Factor, np.ndarray] = {}

    def lookup(self, parameters: Parameters) -> Callable[[Any], Any]:
        """Gives the value of a factor, a coordinate, a constant or a function, as `sum_value` asks for them."""
        system, member = self._system, self._field.patch.member
        first_profile = 2 * system.domain.channels + system.domain.conditioning_channels
        functions = system.function_values(parameters)

        @cache
        def value_of(key: Any) -> Any:
            if isinstance(key, Constant):
                values = parameters[key.name].array
                return float(values[member if len(values) > 1 else 0])
            if isinstance(key, Coordinate):
                return self._field.space.nodes[key.axis][None]
            if not isinstance(key, Factor):
                return functions[key]
            if key.channel >= first_profile:
                profile = system.profiles[key.channel - first_profile]
                return self._given.profile(parameters[profile.name].array, key.orders)
            if key not in self._factors:
                self._factors[key] = self._factor(key)
            return self._factors[key]

        return value_of

    def _factor(self, factor: Factor) -> np.ndarray:
        field = self._field
        if factor.channel not in self._rows:
            return self._given.conditioning(factor.channel - len(field.scales), factor.orders)
        order, channel = divmod(self._rows[factor.channel], len(field.scales))
        values = self.in_time[order][:, channel] @ field.space.on_nodes(factor.orders, factor.potential).T
        is_value = not (order or any(factor.orders) or factor.potential)
        return values * (field.scales[channel] / field.duration**order) + field.levels[channel] * is_value
