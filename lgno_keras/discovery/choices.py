"""The choices that `fit` makes unless the user pins them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from lgno_keras.discretisation.integrator import Method, check_method
from lgno_keras.discretisation.learned.architecture import hidden_widths
from lgno_keras.discretisation.learned.stencil import Footprint, Stencil
from lgno_keras.inference.quadrature import FRAMES, Scheme
from pde_data import DataError
from pde_data.arguments import whole_number
from pde_data.symmetry import SymmetrySpec


@dataclass(frozen=True, kw_only=True)
class Choices:
    """What `fit` may be told. None leaves a choice to it.

    Attributes:
        terms: The candidates, instead of the default library and the network, such as ["u_xx", "sin(u)"]. Each is
            offered to every field, unless they come as a dict by the field's name.
        known: The part that is fixed, such as "0.1*u_xx". With several fields, write equations: "v_t = u - v".
        varying: Let the coefficients vary in space.
        hidden: The width of the network's two hidden layers, or each layer's width; 0 for no network.
        polynomial: Whether the law has terms beside a network.
        degree: The highest degree of their coefficients in the point's own values: u u_x has 1.
        radius: How far the stencil reaches.
        footprint: "box" or "cross".
        offset: Whether a zero field may have a response (zero-point calibration).
        quadrature: The proposal's rule in time: "trapezoid", "simpson", "hermite", or "euler", which pins Euler steps.
        smoothing: The proposal's half-widths, (frames, points); (0, 0) for none.
        integrator: "euler", "rk4", "etdrk4", "etdrk2", "ssprk3" or "rkc".
        substeps: The integrator's steps per frame.
        incompressible: Keep the first channels, the velocity, free of divergence.
        symmetry: Fold the model by this symmetry or these.
        augment: Train on the data's orbit under this symmetry or these.
        window_channels: The channels whose stencils the network reads.
        modulus: Give the network the sum of the squared channels.
        conditioning_window: Whether the law reads the conditioning's derivatives.
        seed: Chooses the sampled windows and the network's start.
    """

    terms: Sequence[str] | Mapping[str, Sequence[str]] | None = None
    known: str | Sequence[str] | None = None
    varying: bool = False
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
        for name in ("varying", "polynomial", "offset", "incompressible", "modulus", "conditioning_window"):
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
        if self.quadrature not in (None, *FRAMES):
            raise DataError(f"Unknown quadrature {self.quadrature!r}. Use one of {', '.join(FRAMES)}.")
        Stencil(1, footprint=self.footprint or "box")
        lists = self.terms.values() if isinstance(self.terms, Mapping) else [self.terms] * (self.terms is not None)
        if not all(map(_is_text, lists)):
            raise DataError(f'terms must be a list of expressions, such as ["u_xx", "u*u_x"], not {self.terms!r}.')
        if not (self.known is None or isinstance(self.known, str) or _is_text(self.known)):
            raise DataError(f'known must be an expression, such as "0.1*u_xx", not {self.known!r}.')

    @property
    def needs_network(self) -> bool:
        return bool(self.hidden) or self.polynomial is False


def _is_text(texts: object) -> bool:
    return isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts)
