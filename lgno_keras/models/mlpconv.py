"""The MLPConv baseline."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import keras

from lgno_keras.discretisation.domain import as_recordings
from lgno_keras.discretisation.learned.architecture import Architecture, hidden_widths
from lgno_keras.discretisation.learned.stencil import Stencil
from lgno_keras.models.stencil_operator import StencilOperator
from pde_data import FieldData


@keras.saving.register_keras_serializable("lgno_keras")
class MLPConv(StencilOperator):
    """A network that maps the box window of all inputs straight to the response. It gets LGNO's features."""

    depth = 2

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.build(self.field_shape)

    @classmethod
    def from_data(
        cls,
        data: FieldData | Sequence[FieldData],
        hidden: int | Sequence[int] = 16,
        *,
        radius: int = 1,
        differences: bool = True,
        **kwargs: Any,
    ) -> Self:
        """An untrained model with its scales adapted to the data. The arguments are those of `LGNO.from_data`."""
        first = as_recordings(data)[0]
        architecture = Architecture(
            Stencil(first.rank, radius, "box", differences),
            first.channels,
            first.conditioning_channels,
            hidden=hidden_widths(hidden, cls.depth),
            conditioning_window=True,
            direct=True,
        )
        return cls.from_architecture(data, architecture, **kwargs)
