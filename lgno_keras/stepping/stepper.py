"""Advancing a field by one frame, on any array library."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lgno_keras.numerics import Namespace, Tensor, host
from lgno_keras.numerics.domain import Domain
from lgno_keras.numerics.halo import hold
from lgno_keras.stepping import fourier, integrators
from lgno_keras.stepping.integrators import Integrator
from lgno_keras.stepping.projection import project, projector

SIGNALS = ("conditioning", "forcing", "rim")


class LinearStencil(NamedTuple):
    """A constant stencil: weights (response channel, field channel, neighbour) at the given offsets."""

    weights: np.ndarray
    offsets: Sequence[Sequence[int]]


@dataclass(frozen=True)
class Stepper:
    """A response function with its domain and integrator. Fields are planar: (channels, batch, *grid).

    A step reads a *drive*, a dict of the arrays from `constants` and of any of `SIGNALS`. A signal is
    (frames, channels, batch, *grid), sampled at the frames and interpolated between them; one frame means constant.

    Attributes:
        respond: Maps the field's and the conditioning's channels to du/dt.
        linear: Returns the stencil that ETDRK4 integrates exactly.
        rim_width: How many points near an open side come from the rim.
    """

    xp: Namespace
    respond: Callable[[Tensor], Tensor]
    linear: Callable[[], LinearStencil]
    domain: Domain
    integrator: Integrator
    rim_width: int

    def constants(self, grid: Sequence[Tensor], dt: float | None = None, xp: Namespace = np) -> dict[str, Tensor]:
        """The float64 arrays that steps on this grid need. With a symbolic `grid`, `xp` must trace like NumPy."""
        substep = (dt or self.domain.dt or 1.0) / self.integrator.substeps
        result: dict[str, Tensor] = {"substep": np.asarray(substep)}
        if self.integrator.projection:
            result["projector"] = projector(xp, self.integrator.projection, self.domain, grid)
        if self.integrator.method == "etdrk4":
            weights, offsets = self.linear()
            linear = fourier.stencil_operator(xp, weights * substep, offsets, grid)
            if self.integrator.projection:
                linear = fourier.product(result["projector"], linear)
            # The Perron root bounds the norm whatever the channels' units are.
            bound = np.abs(np.linalg.eigvals(np.abs(weights * substep).sum(axis=-1))).max()
            result["tables"] = integrators.etdrk4_tables(xp, linear, 2 * float(bound))
        return result

    def step(self, u: Tensor, frame: Tensor, drive: Mapping[str, Tensor], *, unroll: bool = False) -> Tensor:
        """From frame `frame` to the next. `unroll` writes the substeps out, which gradients need."""
        xp, method, substeps = self.xp, self.integrator.method, self.integrator.substeps

        def substep(index: Tensor, u: Tensor) -> Tensor:
            def signal(name: str, fraction: float) -> Tensor:
                if name not in drive:
                    return None
                if method == "euler" and name != "rim":
                    return _frame(xp, drive[name], frame)
                return _interpolate(xp, drive[name], frame, (xp.cast(index, u.dtype) + fraction) / substeps)

            def held(u: Tensor, fraction: float) -> Tensor:
                return self.held(u, signal("rim", fraction))

            def rate(u: Tensor, fraction: float) -> Tensor:
                u, conditioning = held(u, fraction), signal("conditioning", fraction)
                response = self.respond(u if conditioning is None else xp.concatenate([u, conditioning], axis=0))
                if "forcing" in drive:
                    response = response + signal("forcing", fraction)
                return project(xp, drive["projector"], response) if "projector" in drive else response

            if method == "etdrk4":
                moved = integrators.etdrk4(xp, rate, u, drive["substep"], drive["tables"])
            else:
                moved = getattr(integrators, method)(rate, u, drive["substep"])
            return held(moved, 1.0)

        return (host if unroll or substeps == 1 else xp).fori_loop(0, substeps, substep, u)

    def held(self, u: Tensor, rim: Tensor) -> Tensor:
        """The field with the boundary's values on the points that do not follow the law."""
        return hold(self.xp, u, self.domain.walls, self.domain.centering, self.rim_width, rim)


def _frame(xp: Namespace, signal: Tensor, frame: Tensor) -> Tensor:
    if _is_constant(signal):
        return signal[0]
    return xp.take(signal, xp.minimum(frame, xp.shape(signal)[0] - 1), axis=0)


def _interpolate(xp: Namespace, signal: Tensor, frame: Tensor, fraction: Tensor) -> Tensor:
    """Newton's cubic through the four nearest frames, or through as many as there are."""
    if _is_constant(signal):
        return signal[0]
    length = xp.shape(signal)[0]
    first = xp.maximum(xp.minimum(frame - 1, length - 4), 0)
    position = xp.cast(frame - first, signal.dtype) + fraction
    differences = [_frame(xp, signal, first + index) for index in range(4)]
    result: Any = differences[0]
    factor: Any = 1.0
    for order in range(1, 4):
        differences = [ahead - behind for behind, ahead in pairwise(differences)]
        factor = factor * (position - (order - 1)) / order * xp.cast(length > order, signal.dtype)
        result = result + factor * differences[0]
    return result


def _is_constant(signal: Tensor) -> bool:
    return isinstance(signal.shape[0], int) and signal.shape[0] == 1
