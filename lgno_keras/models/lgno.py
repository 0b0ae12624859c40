"""The local gradient neural operator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import keras
import numpy as np

from lgno_keras.backend import on_host
from lgno_keras.models.stencil_operator import StencilOperator
from lgno_keras.numerics import host
from lgno_keras.numerics.architecture import Architecture, hidden_widths
from lgno_keras.numerics.arrays import to_planar
from lgno_keras.numerics.domain import as_recordings
from lgno_keras.numerics.stencil import Footprint, Stencil
from lgno_keras.numerics.terms import polynomial_terms
from pde_data import FieldData
from pde_data.symmetry import SymmetrySpec, symmetry_names


def default_footprint(rank: int) -> Footprint:
    return "cross" if rank == 3 else "box"


@keras.saving.register_keras_serializable("lgno_keras")
class LGNO(StencilOperator):
    """The response Σⱼ Gⱼ(z) uⱼ over each point's stencil, where G is a polynomial plus a small network.

    A zero field gives a zero response unless the model has a zero-state offset. It runs on a grid of any size.
    Get a trained one from `lgno_keras.fit`, or an untrained one from `from_data`.
    """

    @classmethod
    def from_data(
        cls,
        data: FieldData | Sequence[FieldData],
        hidden: int | Sequence[int] | None = 16,
        *,
        radius: int = 1,
        footprint: Footprint | None = None,
        degree: int | None = None,
        offset: bool = False,
        differences: bool = True,
        symmetry: SymmetrySpec | None = None,
        window_channels: Sequence[int] | None = None,
        modulus: bool = False,
        conditioning_window: bool = False,
        **kwargs: Any,
    ) -> Self:
        """An untrained model with its scales adapted to the data.

        Args:
            data: The training recordings.
            hidden: The width of the two hidden layers, or each layer's width; 0 for no network.
            radius: How far the stencil reaches.
            footprint: "box" (the default in 1D and 2D) or "cross" (the default in 3D).
            degree: Add a polynomial of this degree in the point's own values to the coefficients.
            offset: Learn the response to a zero field (zero-point calibration).
            differences: Read derivatives; False reads the paper's raw window.
            symmetry: Fold the model by this symmetry or these; see `pde_data.symmetry`.
            window_channels: The channels whose stencils the network reads; all by default.
            modulus: Give the network the sum of the squared channels, such as |ψ|².
            conditioning_window: Read the conditioning's derivatives too.
            **kwargs: `integrator`, `substeps`, `incompressible`, `seed`, and Keras's `name` and `dtype`.
        """
        first = as_recordings(data)[0]
        architecture = Architecture(
            Stencil(first.rank, radius, footprint or default_footprint(first.rank), differences),
            first.channels,
            first.conditioning_channels,
            hidden=hidden_widths(hidden),
            conditioning_window=conditioning_window,
            symmetry=symmetry_names(symmetry),
            window_channels=None if window_channels is None else tuple(window_channels),
            modulus=modulus,
        )
        terms = polynomial_terms(architecture, degree, offset=offset)
        return cls.from_architecture(data, replace(architecture, terms=terms), **kwargs)

    @property
    def offsets(self) -> np.ndarray:
        """Where each neighbour lies, in grid steps: `(neighbours, rank)`."""
        return np.array(self.architecture.stencil.offsets)

    def coefficients(self, z: Any) -> np.ndarray:
        """Each point's stencil in the data's units: `(batch, *grid, response channel, field channel, neighbour)`.

        The response is the sum of these weights times the field at `offsets`, plus any zero-state offset.
        """
        z = np.asarray(on_host(z), dtype=np.float64)
        self._check_shape(z.shape)
        law = self.law
        weights = law.neighbour_weights(law.coefficients(law.scaled_features(to_planar(host, z), self.domain)))
        return np.moveaxis(weights, -1, 0).reshape(*z.shape[:-1], *weights.shape[:-1])
