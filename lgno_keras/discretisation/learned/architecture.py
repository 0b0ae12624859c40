"""The shape of a local law, without its weights."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.discretisation.arrays import take_rows, total
from lgno_keras.discretisation.domain import Domain, from_config
from lgno_keras.discretisation.halo import mirrored, pad
from lgno_keras.discretisation.learned.folding import Fold
from lgno_keras.discretisation.learned.pointwise import contract, dense_chain
from lgno_keras.discretisation.learned.stencil import Stencil
from pde_data import DataError
from pde_data.arguments import whole_number
from pde_data.boundaries import Walls

Monomial: TypeAlias = tuple[int, tuple[int, ...]]
"""A canonical output, and the features whose product it gains."""


def hidden_widths(hidden: Any, depth: int = 2) -> tuple[int, ...]:
    """Each hidden layer's width, from one width for all or from a list. 0 and None give no layers."""
    if np.ndim(hidden):
        return tuple(whole_number("Each hidden width", width, least=1) for width in hidden)
    width = 0 if hidden is None else whole_number("hidden", hidden, least=0)
    return (width,) * depth if width else ()


@dataclass(frozen=True)
class Architecture:
    """Which features a point has, and which of them the polynomial and the network read.

    A point's features are the stencil of each field channel, then each conditioning channel's stencil or value.

    Attributes:
        hidden: The network's hidden widths; empty for no network.
        terms: The polynomial's terms. One without a field feature is a zero-state offset.
        conditioning_window: Read the conditioning's whole stencil, and not only its value.
        input_order: The most derivatives in a feature that the network reads; None for all.
        weighted_order: The same for the features that its coefficients multiply.
        symmetry: The generators of the group that folds the law.
        window_channels: The channels whose stencils the network reads and weights; None for all.
        modulus: Give the network the sum of the squared field values, such as |ψ|².
        direct: The network's output is the response itself, as in MLPConv, and not a stencil.
    """

    stencil: Stencil
    channels: int
    conditioning_channels: int = 0
    hidden: tuple[int, ...] = ()
    terms: tuple[Monomial, ...] = ()
    conditioning_window: bool = False
    input_order: int | None = None
    weighted_order: int | None = None
    symmetry: tuple[str, ...] = ()
    window_channels: tuple[int, ...] | None = None
    modulus: bool = False
    direct: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "hidden", hidden_widths(self.hidden))
        if self.window_channels is not None:
            if not set() < set(self.window_channels) <= set(range(self.channels)):
                raise DataError(f"window_channels must be among 0 to {self.channels - 1}, not {self.window_channels}.")
            object.__setattr__(self, "window_channels", tuple(map(int, self.window_channels)))

    @classmethod
    def from_config(cls, config: Architecture | Mapping[str, Any]) -> Architecture:
        if isinstance(config, Architecture):
            return config
        # Format 1 has no one-sided stencils.
        return from_config(cls, {**config, "stencil": from_config(Stencil, {"one_sided": False, **config["stencil"]})})

    def config(self) -> dict[str, Any]:
        return asdict(self)

    @cached_property
    def fold(self) -> Fold:
        windows = self.conditioning_channels * self.conditioning_window
        return Fold(self.symmetry, self.stencil, self.channels, windows, self.conditioning_channels - windows)

    @property
    def outputs(self) -> int:
        """How many components the law gives before folding supplies the others."""
        return len(self.fold.canonical)

    @cached_property
    def layout(self) -> tuple[tuple[int, int], ...]:
        """Each feature's input channel and its index in the stencil."""
        windows = self.channels + self.fold.scalar_windows
        return tuple((channel, index) for channel in range(windows) for index in range(self.stencil.size)) + tuple(
            (windows + index, self.stencil.centre) for index in range(self.fold.scalar_values)
        )

    @property
    def field_features(self) -> int:
        return self.channels * self.stencil.size

    @cached_property
    def centre_rows(self) -> list[int]:
        return [row for row, (_, index) in enumerate(self.layout) if index == self.stencil.centre]

    @cached_property
    def contracted_rows(self) -> list[int]:
        """The features that the network's coefficients multiply."""
        return [row for row in self._visible_rows(self.weighted_order) if row < self.field_features]

    @cached_property
    def network_rows(self) -> list[int]:
        return self._visible_rows(self.input_order)

    @property
    def layer_sizes(self) -> tuple[int, ...]:
        if not self.hidden:
            return ()
        per_output = 1 if self.direct else len(self.contracted_rows)
        return (len(self.network_rows) + self.modulus, *self.hidden, self.outputs * per_output)

    @property
    def num_parameters(self) -> int:
        sizes = self.layer_sizes
        return len(self.terms) + sum((fan_in + 1) * fan_out for fan_in, fan_out in pairwise(sizes))

    def order(self, row: int) -> int:
        """How many derivatives a feature holds."""
        return sum(self.stencil.orders[self.layout[row][1]]) if self.stencil.differences else 0

    def weighted_row(self, factors: tuple[int, ...]) -> int | None:
        """The field feature that a term weights, its highest derivative; the other factors form the coefficient."""
        return max((row for row in factors if row < self.field_features), key=self.order, default=None)

    def features(self, xp: Namespace, z: Tensor, domain: Domain) -> Tensor:
        """(inputs, batch, *grid) → (features, batch, *grid), unscaled."""
        field = self.stencil.features(xp, self.padded(xp, z[: self.channels], domain.walls, domain))
        if not self.conditioning_channels:
            return field
        return xp.concatenate([field, self.conditioning_features(xp, z[self.channels :], domain)], axis=0)

    def conditioning_features(self, xp: Namespace, conditioning: Tensor, domain: Domain) -> Tensor:
        if not self.conditioning_window:
            return conditioning
        return self.stencil.features(xp, self.padded(xp, conditioning, mirrored(domain.walls), domain))

    def padded(self, xp: Namespace, values: Tensor, walls: Walls, domain: Domain) -> Tensor:
        return pad(xp, values, self.stencil.radius, walls, domain.spacing, domain.centering, self.stencil.open_degree)

    def network_input(self, xp: Namespace, x: Tensor) -> Tensor:
        rows = take_rows(xp, x, self.network_rows)
        if not self.modulus:
            return rows
        squares = total(x[row : row + 1] * x[row : row + 1] for row in self.centre_rows[: self.channels])
        return xp.concatenate([rows, squares / self.channels], axis=0)

    def network(self, xp: Namespace, x: Tensor, layers: Sequence[tuple[Tensor, Tensor]]) -> Tensor:
        """The network's part of the canonical responses, from its (kernel, bias) pairs."""
        output = dense_chain(xp, self.network_input(xp, x), layers)
        return output if self.direct else contract(xp, output, take_rows(xp, x, self.contracted_rows))

    def _visible_rows(self, order: int | None) -> list[int]:
        hidden = set(range(self.channels)) - set(self.window_channels or range(self.channels))
        return [
            row
            for row, (channel, _) in enumerate(self.layout)
            if channel not in hidden and (order is None or self.order(row) <= order)
        ]
