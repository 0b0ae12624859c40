"""An unknown function in an equation: a small network in units of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.discretisation.learned.pointwise import dense_chain
from lgno_keras.symbolic.parameters import Block

_UNITS_PER_ARGUMENT = 12
_SHARPNESS = 8.0
"""A hidden unit bends within about its distance to the next."""
_DIFFERENCE_STEP = 0.02

Layers = Sequence[tuple[Tensor, Tensor]]


@dataclass(frozen=True)
class UnknownFunction:
    """size · MLP((arguments − centres) / spreads), with one hidden layer.

    Its block stands for the network's weights: each layer's kernel and then its bias.
    """

    name: str
    centres: tuple[float, ...]
    spreads: tuple[float, ...]
    size: float

    @property
    def width(self) -> int:
        return _UNITS_PER_ARGUMENT * len(self.centres)

    def first_block(self, level: float) -> Block:
        """The constant function size · level. Only the last layer is free, so a fit is nearly linear.

        The hidden units bend at even steps across the arguments' range, as the knots of a spline do.
        """
        directions = np.random.default_rng(0).normal(size=(len(self.centres), self.width))
        directions /= np.linalg.norm(directions, axis=0) * np.sign(directions[0])
        # The two outermost units are straight over the whole range, and give the function its slope.
        bends = np.r_[-2.0, np.linspace(-1, 1, self.width - 1)]
        hidden = np.concatenate([_SHARPNESS * directions.ravel(), -_SHARPNESS * bends])
        last = np.diag(np.r_[np.full(self.width, 1 / _SHARPNESS), 1.0])
        basis = np.hstack([np.zeros((len(last), len(hidden))), last])
        prior = np.r_[10.0, np.full(self.width - 1, 2.0), 100.0]
        return Block(np.r_[np.zeros(self.width), level], prior=prior, base=np.r_[hidden, 0 * last[0]], basis=basis)

    def layers(self, weights: np.ndarray) -> Layers:
        count = len(self.centres)
        hidden, last = np.split(weights, [(count + 1) * self.width])
        hidden = hidden.reshape(count + 1, self.width)
        return [(hidden[:-1], hidden[-1]), (last[:-1, None], last[-1:])]

    def value(self, xp: Namespace, layers: Layers, arguments: Sequence[Tensor], orders: Sequence[int]) -> Tensor:
        """The function of arrays that broadcast together, or its derivative by central differences."""
        if any(orders):
            index = next(index for index, order in enumerate(orders) if order)
            step = _DIFFERENCE_STEP * self.spreads[index]
            lower = [order - (other == index) for other, order in enumerate(orders)]
            ahead, behind = (
                self.value(xp, layers, [x + shift * (other == index) for other, x in enumerate(arguments)], lower)
                for shift in (step, -step)
            )
            return (ahead - behind) * (0.5 / step)
        zeros = 0 * sum(arguments)
        inputs = xp.stack(
            [
                xp.reshape((x + zeros - centre) * (1 / spread), (-1,))
                for x, centre, spread in zip(arguments, self.centres, self.spreads, strict=True)
            ]
        )
        return xp.reshape(dense_chain(xp, inputs, layers), xp.shape(zeros)) * self.size
