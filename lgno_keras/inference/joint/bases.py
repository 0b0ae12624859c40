"""The functions of which an estimated field is made: waves in space, and B-splines in time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, reduce

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from lgno_keras.discretisation.derivatives import Orders
from pde_data.boundaries import Side

DEGREE = 4
_OPEN_BOX = 1.25
_FADE = 0.15
_BEAM_ORDERS = {"clamped": (0, 1), "pinned": (0, 2), "free": (2, 3)}


class Waves:
    """Sinusoids of up to so many `cycles` along one axis.

    They are Fourier's on a periodic axis and cosines between no-flux walls. With any other side they are Fourier's on
    a longer box, which assumes nothing.
    """

    def __init__(self, points: np.ndarray, sides: tuple[Side, Side] | None, on_nodes: bool, cycles: int) -> None:
        steps = np.diff(points)[[0, -1]] if len(points) > 1 else np.ones(2)
        margins = [
            step / 2 * (not on_nodes or side.kind == "open") for step, side in zip(steps, sides or (), strict=False)
        ]
        low, high = margins or steps / 2
        self.sides, self.start, self.length = sides, points[0] - low, points[-1] - points[0] + low + high
        self.is_closed = sides is None or all(side.kind == "derivative" and not any(side.amount) for side in sides)
        self.box = 1.0 if sides is None else 2.0 if self.is_closed or len(points) <= 16 else _OPEN_BOX
        self.cycles = np.arange(int(cycles * self.box) + 1) / self.box
        self._phases = np.zeros(len(self.cycles))
        if sides is None or not self.is_closed:
            self._phases = np.r_[self._phases, self._phases[1:] - np.pi / 2]
            self.cycles = np.r_[self.cycles, self.cycles[1:]]
        self.wavenumbers = 2 * np.pi * self.cycles / self.length
        shares = (np.arange(3 * cycles) + 0.5) / (3 * cycles)
        self.nodes = self.start + self.length * shares
        # The residual counts only in the waves that the field has. An open side leaves a few free: its condition.
        self.test_cycles = self.cycles if self.is_closed else np.arange(2 * cycles - 1) / 2
        self.tests = self.at(self.nodes) if self.is_closed else np.cos(2 * np.pi * np.outer(shares, self.test_cycles))
        depths = np.minimum(np.minimum(shares, 1 - shares) / _FADE, 1)
        self.fade = np.ones(len(shares)) if self.is_closed else np.sin(np.pi / 2 * depths) ** 4

    def at(self, x: np.ndarray, order: int = 0) -> np.ndarray:
        """(points, waves): a derivative of each wave."""
        angles = np.outer(x - self.start, self.wavenumbers) + self._phases
        return self.wavenumbers**order * np.cos(angles + order * np.pi / 2)

    def conditions(self, channel: int) -> Iterator[tuple[np.ndarray, float, float]]:
        """For each condition that the waves do not meet by themselves: its row, its weight of a constant, its value."""
        for end, side in enumerate(() if self.is_closed else self.sides or ()):
            wall, unit = np.array([self.start + end * self.length]), self.length / (4 * np.pi)
            amount, transfer = (values[channel % len(values)] for values in (side.amount, side.transfer))
            outward = (2 * end - 1) * self.at(wall, 1)
            if side.kind == "value":
                yield self.at(wall), 1.0, amount
            elif side.kind in ("derivative", "transfer"):
                norm = unit / np.hypot(1, transfer * unit)
                target = transfer * amount if side.kind == "transfer" else amount
                yield (outward + transfer * self.at(wall)) * norm, transfer * norm, target * norm
            for order in _BEAM_ORDERS.get(side.kind, ()):
                yield self.at(wall, order) * unit**order, float(order == 0), 0.0


class SpaceBasis:
    """The products of each axis's waves, within an ellipse. Points are flattened in the grid's order.

    Attributes:
        tests: (tests, nodes), orthonormal.
        faded_tests: The same, fading out where a smoothed field's derivatives are poor: at the sides, and beyond
            `bands`, the cycles along each axis that hold signal.
    """

    def __init__(self, axes: Sequence[Waves], bands: Sequence[float]) -> None:
        self.axes, self._kept = axes, _within_ellipse([axis.cycles for axis in axes], 1.05)
        self.cycles = [grid.ravel()[self._kept] for grid in np.meshgrid(*(axis.cycles for axis in axes), indexing="ij")]
        self.size = int(self._kept.sum())
        self.squares = sum(
            (2 * np.pi * cycles / axis.length) ** 2 for cycles, axis in zip(self.cycles, axes, strict=True)
        )
        self.nodes = [grid.ravel() for grid in np.meshgrid(*(axis.nodes for axis in axes), indexing="ij")]
        reach = 1.05 if all(axis.is_closed for axis in axes) else 1.0
        used = _within_ellipse([axis.test_cycles for axis in axes], reach)
        tests = reduce(np.kron, [axis.tests for axis in axes])[:, used]
        self.tests = np.ascontiguousarray(np.linalg.qr(tests)[0].T)
        gains: list[np.ndarray] = [
            1 / (1 + (axis.test_cycles / (band + 2)) ** 16) for axis, band in zip(axes, bands, strict=True)
        ]
        self.faded_tests = reduce(np.kron, gains)[used, None] * self.tests * reduce(np.kron, [a.fade for a in axes])
        self.on_nodes = cache(self._on_nodes)

    def at(self, points: Sequence[np.ndarray], blur: float = 0.0) -> np.ndarray:
        """(points, waves) on the grid of these coordinates, as an instrument with this Gaussian blur sees them."""
        lines = [axis.at(x) for axis, x in zip(self.axes, points, strict=True)]
        return reduce(np.kron, lines)[:, self._kept] * np.exp(-self.squares * blur**2 / 2)

    def conditions(self, channel: int) -> Iterator[tuple[np.ndarray, float, float]]:
        """Those of `Waves`, at the nodes along each wall."""
        for index, axis in enumerate(self.axes):
            for row, constant, value in axis.conditions(channel):
                lines = [row if other == index else along.at(along.nodes) for other, along in enumerate(self.axes)]
                yield reduce(np.kron, lines)[:, self._kept], constant, value

    def _on_nodes(self, orders: Orders, potential: bool = False) -> np.ndarray:
        lines = [axis.at(axis.nodes, order) for axis, order in zip(self.axes, orders, strict=True)]
        values = reduce(np.kron, lines)[:, self._kept]
        return (
            values * -np.divide(1, self.squares, np.zeros(self.size), where=self.squares > 0) if potential else values
        )


class TimeBasis:
    """B-splines on knots from 0 to 1, with two Gauss points in each span.

    Attributes:
        on_nodes: For each order of derivative, (nodes, splines).
        weights: The nodes', which sum to 1.
    """

    def __init__(self, knots: np.ndarray) -> None:
        self.size = len(knots) - 1 + DEGREE
        self.at = BSpline(np.r_[[0] * DEGREE, knots, [1] * DEGREE], np.eye(self.size), DEGREE)
        gauss = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
        self.nodes = (knots[:-1, None] + np.diff(knots)[:, None] * gauss).ravel()
        self.weights = np.repeat(np.diff(knots) / 2, 2)
        self.on_nodes = [self.at(self.nodes, order) for order in range(3)]
        self.weighted = [sparse.csr_array(values.T * self.weights) for values in self.on_nodes]
        self.products = cache(lambda a, b: self.band(self.on_nodes[a] * self.weights[:, None], self.on_nodes[b]))

    def band(self, left: np.ndarray, right: np.ndarray) -> sparse.csr_array:
        """The products of each spline with itself and the next `DEGREE`: (splines × (DEGREE + 1), times)."""
        padded = np.pad(right, ((0, 0), (0, DEGREE)))
        products = np.stack([left * padded[:, shift : shift + self.size] for shift in range(DEGREE + 1)], axis=-1)
        return sparse.csr_array(products.reshape(len(left), -1).T)


def _within_ellipse(cycles: Sequence[np.ndarray], reach: float) -> np.ndarray:
    return reduce(np.add.outer, [(line / line.max()) ** 2 for line in cycles]).ravel() <= reach**2
