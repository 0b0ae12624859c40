"""The choices that `fit` makes unless the user pins them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from lgno_keras.numerics.architecture import hidden_widths
from lgno_keras.numerics.stencil import Footprint, Stencil
from lgno_keras.stepping.integrators import Method, check_method
from lgno_keras.training.quadrature import Scheme
from pde_data import DataError
from pde_data.arguments import whole_number
from pde_data.symmetry import SymmetrySpec

_STENCILS: dict[int, tuple[tuple[int, Footprint], ...]] = {
    1: ((1, "box"), (2, "box"), (3, "box"), (4, "box")),
    2: ((1, "cross"), (1, "box"), (2, "cross"), (3, "cross"), (2, "box")),
    3: ((1, "cross"), (2, "cross"), (3, "cross"), (1, "box")),
}


@dataclass(frozen=True, kw_only=True)
class Choices:
    """What `fit` may be told. None leaves a choice to it.

    Attributes:
        hidden: The width of the network's two hidden layers, or each layer's width; 0 for no network.
        polynomial: Whether the coefficients have a polynomial part.
        degree: That polynomial's degree in the point's own values.
        radius: How far the stencil reaches.
        footprint: "box" or "cross".
        offset: Whether a zero field may have a response (zero-point calibration).
        quadrature: "euler", "trapezoid", "simpson" or "hermite".
        smoothing: The weak form's half-widths, (frames, points); (0, 0) for none.
        integrator: "euler", "rk4" or "etdrk4".
        substeps: The integrator's steps per frame.
        incompressible: Keep the first channels, the velocity, free of divergence.
        symmetry: Fold the model by this symmetry or these.
        augment: Train on the data's orbit under this symmetry or these.
        window_channels: The channels whose stencils the network reads.
        modulus: Give the network the sum of the squared channels.
        conditioning_window: Whether the law reads the conditioning's derivatives.
        seed: Chooses the sampled windows and the network's start.
    """

    hidden: int | Sequence[int] | None = None
    polynomial: bool | None = None
    degree: int | None = None
    radius: int | None = None
    footprint: Footprint | None = None
    offset: bool | None = None
    quadrature: str | None = None
    smoothing: tuple[int, int] | None = None
    integrator: Method | None = None
    substeps: int | None = None
    incompressible: bool = False
    symmetry: SymmetrySpec | None = None
    augment: SymmetrySpec | None = None
    window_channels: Sequence[int] | None = None
    modulus: bool = False
    conditioning_window: bool | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        """Refuse a bad choice before any work is done, and give each one a single form."""
        for name, least in (("degree", 0), ("radius", 0), ("substeps", 1), ("seed", 0)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least=least))
        for name in ("polynomial", "offset", "incompressible", "modulus", "conditioning_window"):
            if getattr(self, name) not in (None, True, False):
                raise DataError(f"{name} must be True or False, not {getattr(self, name)!r}.")
            if getattr(self, name) is not None:
                object.__setattr__(self, name, bool(getattr(self, name)))
        if self.hidden is not None:
            object.__setattr__(self, "hidden", hidden_widths(self.hidden))
        if self.hidden == () and self.polynomial is False:
            raise DataError("hidden=0 and polynomial=False leave nothing to fit. Allow one of the two.")
        if self.smoothing is not None:
            object.__setattr__(self, "smoothing", Scheme(smoothing=self.smoothing).smoothing)
        if self.integrator is not None:
            check_method(self.integrator)

    def stencils(self, grid: Sequence[int]) -> list[Stencil]:
        """The stencils to try, the cheapest first."""
        shapes = [
            (radius if self.radius is None else self.radius, self.footprint or footprint)
            for radius, footprint in _STENCILS[len(grid)]
            if radius == 1 or 2 * radius < min(grid)
        ]
        return [Stencil(len(grid), radius, footprint) for radius, footprint in dict.fromkeys(shapes)]


def check_known(given: Iterable[str], valid: Sequence[str], owner: str) -> None:
    if unknown := sorted(set(given) - set(valid)):
        raise DataError(f"{owner} has no choice {', '.join(unknown)}. Its choices are {', '.join(valid)}.")
