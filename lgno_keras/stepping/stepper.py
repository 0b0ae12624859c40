"""Advancing a field by one frame, on any array library."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lgno_keras.discretisation import Namespace, Tensor, fourier, host
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.halo import at_rest, hold
from lgno_keras.discretisation.integrator import Integrator
from lgno_keras.stepping import exponentials, integrators
from lgno_keras.stepping.compensation import State, added
from lgno_keras.stepping.projection import project, projector
from lgno_keras.stepping.response import Values
from lgno_keras.stepping.spectral import SpectralResponse
from pde_data.boundaries import Walls

SIGNALS = ("conditioning", "forcing", "rim")
Signal: TypeAlias = Callable[[str, Tensor], Tensor]
"""Gives one of `SIGNALS` at a fraction of the frame, or None if there is no such signal."""
_CHANGES = {"euler": integrators.euler_change, "rk4": integrators.rk4_change, "ssprk3": integrators.ssprk3_change}
_ROOM_TO_GROW = 16
"""How much training may enlarge the linear terms after their exponentials were traced, at the least."""


class LinearStencil(NamedTuple):
    """A constant stencil: weights (response channel, field channel, neighbour) at the given offsets."""

    weights: np.ndarray
    offsets: Sequence[Sequence[int]]

    def operator(self, xp: Namespace, grid: Sequence[Tensor]) -> Tensor:
        return fourier.stencil_operator(xp, self.weights, self.offsets, grid)

    def bound(self) -> np.ndarray:
        return np.abs(self.weights).sum(axis=-1)

    def plus(self, other: LinearStencil) -> LinearStencil:
        """Their sum, on the offsets of both. Further axes of the weights broadcast."""
        offsets = sorted({*map(tuple, self.offsets), *map(tuple, other.offsets)})
        weights = np.zeros((*self.weights.shape[:2], len(offsets), *self.weights.shape[3:]))
        for part in (self, other):
            weights[:, :, [offsets.index(tuple(offset)) for offset in part.offsets]] += part.weights
        return LinearStencil(weights, offsets)


class LinearTerms(NamedTuple):
    """The linear terms of an equation with these numbers, which are on the host."""

    values: Values
    response: SpectralResponse

    @property
    def weights(self) -> np.ndarray:
        """The numbers, by which a rollout tells whether its tables still hold."""
        constants = (value for value in self.values.named.values() if not callable(value))
        return np.concatenate([np.zeros(0), *map(np.ravel, (*self.values.weights, *constants))])

    def operator(self, xp: Namespace, grid: Sequence[Tensor]) -> Tensor:
        return self.response.linear(xp, self.values, self.response.symbols(xp, grid))

    def bound(self) -> np.ndarray:
        return self.response.linear_bound(self.values)


class SpectralLaw(NamedTuple):
    """A law that is evaluated in Fourier space, which an exponential integrator then need not leave.

    `values` gives its present numbers, and `state` takes any sensor offsets off a field.
    """

    response: SpectralResponse
    values: Callable[[], Values]
    state: Callable[[Tensor], Tensor] = lambda u: u


@dataclass(frozen=True)
class Stepper:
    """A response function with its domain and integrator. Fields are planar: (channels, batch, *grid).

    A step reads a *drive*, a dict of the arrays from `constants` and of any of `SIGNALS`. A signal is
    (frames, channels, batch, *grid), sampled at the frames and interpolated between them; one frame means constant.
    With the entries of `intervals.timeline`, each sample's frames lie at times of their own.
    The state of a second-order law is the field's channels and then their velocities.

    Attributes:
        respond: Maps the state's and the conditioning's channels to the highest time derivative.
        linear: Returns the `LinearStencil` or `LinearTerms` that an exponential integrator takes exactly.
        rim_width: How many points near an open side come from the rim.
        spectral: The same law in Fourier space, if it has that form.
        fresh_tables: Whether the constants are known to be those of the present weights, which saves work.
    """

    xp: Namespace
    respond: Callable[[Tensor], Tensor]
    linear: Any
    domain: Domain
    integrator: Integrator
    rim_width: int
    spectral: SpectralLaw | None = None
    fresh_tables: bool = False

    def constants(self, grid: Sequence[Tensor], dt: Any = None, xp: Namespace = np) -> dict[str, Tensor]:
        """The float64 arrays that steps on this grid need. With a symbolic `grid`, `xp` must trace like NumPy.

        `dt` may be an array that broadcasts against (batch, *grid).
        """
        substep = np.asarray((self.domain.dt or 1.0) if dt is None else dt) / self.integrator.substeps
        result: dict[str, Tensor] = {"substep": np.asarray(substep)}
        if self.integrator.projection:
            result["projector"] = projector(xp, self.integrator.projection, self.domain, grid)
        if self.integrator.is_exponential:
            part = self.linear()
            result["tables"] = self._tables(xp, part.operator(xp, grid), result, _norm_bound(part, substep))
        if self.spectral:
            result["symbols"] = self.spectral.response.symbols(xp, grid)
        return result

    def differentiable_constants(self, grid: Sequence[int], dtype: str) -> dict[str, Tensor]:
        """`constants` as tensors. An equation's exponentials are formed from its weights, and so follow them."""
        xp, arrays = self.xp, self.constants(grid)
        result = {name: xp.array(array, dtype=dtype) for name, array in arrays.items()}
        return result | self._present_tables(result) if self.spectral and "tables" in result else result

    def _present_tables(self, constants: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """The exponentials of the constants' "substep", which is a tensor and at most about this step's own."""
        xp = self.xp
        if self.spectral:
            linear = self.spectral.response.linear(xp, self.spectral.values(), constants["symbols"])
        else:
            linear = fourier.unpacked(xp, constants["linear"])
        bound = _ROOM_TO_GROW * _norm_bound(
            self.linear(), np.asarray((self.domain.dt or 1.0) / self.integrator.substeps)
        )
        return {"tables": self._tables(xp, linear, constants, bound)}

    def _tables(self, xp: Namespace, linear: Tensor, constants: Mapping[str, Tensor], bound: float) -> Tensor:
        linear = linear * constants["substep"]
        if "projector" in constants:
            linear = fourier.after(xp, constants["projector"], linear)
        return xp.stack([fourier.packed(xp, table) for table in exponentials.exponential_tables(xp, linear, bound)])

    def step(self, u: Tensor, frame: Tensor, drive: Mapping[str, Tensor], *, unroll: bool = False) -> Tensor:
        """From frame `frame` to the next. `unroll` writes the substeps out, which gradients need."""
        return self.step_state((u,), frame, drive, unroll=unroll)[0]

    def step_state(self, state: State, frame: Tensor, drive: Mapping[str, Tensor], *, unroll: bool = False) -> State:
        """`step` for a field that may come with its remainder."""
        if "intervals" in drive:
            drive = {**drive, "substep": _frame(self.xp, drive["intervals"], frame) / self.integrator.substeps}
            drive |= self._present_tables(drive) if self.integrator.is_exponential else {}

        def signal(name: str, fraction: Tensor) -> Tensor:
            if name not in drive:
                return None
            if name == "conditioning" and self.domain.start_time is not None and _is_constant(drive[name]):
                return self._with_running_clock(drive, frame, fraction)
            if self.integrator.method == "euler" and name != "rim":
                return _frame(self.xp, drive[name], frame)
            return _interpolate(self.xp, drive[name], frame, fraction, drive.get("times"))

        return self._advance(state, signal, drive, unroll)

    def _with_running_clock(self, drive: Mapping[str, Tensor], frame: Tensor, fraction: Tensor) -> Tensor:
        """A constant conditioning's last channel is the time at the start, if the law reads the time."""
        given = drive["conditioning"][0]
        elapsed = (self.xp.cast(frame, given.dtype) + fraction) * drive["substep"] * self.integrator.substeps
        return self.xp.concatenate([given[:-1], given[-1:] + elapsed], axis=0)

    def advance(self, u: Tensor, signal: Signal, constants: Mapping[str, Tensor], *, unroll: bool = False) -> Tensor:
        """`step`, with the signals from a function."""
        return self._advance((u,), signal, constants, unroll)[0]

    def _advance(self, state: State, signal: Signal, constants: Mapping[str, Tensor], unroll: bool) -> State:
        xp, method, substeps = self.xp, self.integrator.method, self.integrator.substeps
        if self.integrator.is_exponential:
            written_out = unroll or substeps == 1 or xp is host
            return added(xp, state, self._exponential_change(state[0], signal, constants, written_out))

        def substep(index: Tensor, state: State) -> State:
            def rate(u: Tensor, fraction: Tensor) -> Tensor:
                return self._rate(u, signal, (xp.cast(index, u.dtype) + fraction) / substeps, constants)

            if method == "rkc":
                loop = (host if unroll else xp).fori_loop
                change = integrators.rkc_change(xp, loop, rate, state[0], constants["substep"], self.integrator.stages)
            else:
                change = _CHANGES[method](rate, state[0], constants["substep"])
            u, *remainder = added(xp, state, change)
            return self.held(u, signal("rim", (xp.cast(index, u.dtype) + 1.0) / substeps)), *remainder

        return (host if unroll or substeps == 1 else xp).fori_loop(0, substeps, substep, state)

    def held(self, u: Tensor, rim: Tensor) -> Tensor:
        """The state with the boundary's values on the points that do not follow the law."""
        return self.held_by(self.domain.walls, u, rim)

    def held_by(self, walls: Walls, u: Tensor, rim: Tensor) -> Tensor:
        xp, domain = self.xp, self.domain
        if domain.order == 1:
            return hold(xp, u, walls, domain.centering, self.rim_width, rim)
        field, velocity = u[: domain.channels], u[domain.channels :]
        field = hold(xp, field, walls, domain.centering, self.rim_width, rim)
        velocity = hold(xp, velocity, at_rest(walls), domain.centering, self.rim_width, 0 * velocity)
        return xp.concatenate([field, velocity], axis=0)

    def _rate(self, u: Tensor, signal: Signal, fraction: Tensor, constants: Mapping[str, Tensor]) -> Tensor:
        xp = self.xp
        u, conditioning = self.held(u, signal("rim", fraction)), signal("conditioning", fraction)
        z = u if conditioning is None else xp.concatenate([u, conditioning], axis=0)
        if self.spectral is None:
            response = self.respond(z)
        else:
            response = self.spectral.response(xp, self.spectral.state(z), self.spectral.values(), constants["symbols"])
        if (forcing := signal("forcing", fraction)) is not None:
            response = response + forcing
        if "projector" in constants:
            response = project(xp, constants["projector"], response)
        return response if self.domain.order == 1 else xp.concatenate([u[self.domain.channels :], response], axis=0)

    def _exponential_change(self, u: Tensor, signal: Signal, constants: Mapping[str, Tensor], unroll: bool) -> Tensor:
        """The frame's change gathers in Fourier space over the substeps."""
        xp, substeps = self.xp, self.integrator.substeps
        real, stored = self.spectral and self.spectral.response.has_real_operator, constants["tables"]
        linear, *tables = (
            fourier.applying(stored[index, 0] if real else fourier.unpacked(xp, stored[index])) for index in range(6)
        )
        base, rate_after = self._spectral_rate(u, signal, constants)

        def substep(index: Tensor, before: Tensor) -> Tensor:
            def rate(change: Tensor, fraction: float) -> Tensor:
                whole = before if change is None else change if before is None else before + change
                return rate_after(whole, (xp.cast(index, u.dtype) + fraction) / substeps) * constants["substep"]

            def rest(change: Tensor, fraction: float) -> Tensor:
                grown = rate(change, fraction) - first
                return grown - linear(change) if base is None else grown

            first = rate(None, 0.0)
            start = first if base is None else first + linear(base if before is None else base + before)
            change = exponentials.exponential(self.integrator.method, rest, start, tables)
            return change if before is None else before + change

        if unroll:
            return fourier.inverse(xp, host.fori_loop(0, substeps, substep, None), u)
        change = xp.fori_loop(
            0,
            substeps,
            lambda index, before: fourier.packed(xp, substep(index, fourier.unpacked(xp, before))),
            xp.zeros_like(fourier.packed(xp, fourier.forward(xp, u))),
        )
        return fourier.inverse(xp, fourier.unpacked(xp, change), u)

    def _spectral_rate(
        self, u: Tensor, signal: Signal, constants: Mapping[str, Tensor]
    ) -> tuple[Tensor, integrators.Rate]:
        """None and the rate's spectrum after a change; or the state's spectrum, and a rate without the linear part."""
        xp = self.xp
        if self.spectral is None:
            return None, lambda change, fraction: fourier.forward(
                xp, self._rate(u if change is None else u + fourier.inverse(xp, change, u), signal, fraction, constants)
            )
        response, arguments = (
            self.spectral.response,
            (self.spectral.values(), constants["symbols"], self.spectral.state(u)),
        )
        base, law = response.others(xp, *arguments) if self.fresh_tables else (None, response.rate(xp, *arguments))

        def rate(change: Tensor, fraction: Tensor) -> Tensor:
            result = law(change, signal("conditioning", fraction))
            if (forcing := signal("forcing", fraction)) is not None:
                forcing = forcing if self.domain.order == 1 else xp.concatenate([0 * forcing, forcing], axis=0)
                result = result + fourier.forward(xp, forcing)
            return fourier.apply(constants["projector"], result) if "projector" in constants else result

        return base, rate


def _norm_bound(part: LinearStencil | LinearTerms, substep: np.ndarray) -> float:
    """The Perron root bounds the norm whatever the channels' units are."""
    return 2 * float(np.abs(np.linalg.eigvals(part.bound() * substep.max())).max())


def _frame(xp: Namespace, signal: Tensor, frame: Tensor) -> Tensor:
    if _is_constant(signal):
        return signal[0]
    return xp.take(signal, xp.minimum(frame, xp.shape(signal)[0] - 1), axis=0)


def _interpolate(xp: Namespace, signal: Tensor, frame: Tensor, fraction: Tensor, times: Tensor) -> Tensor:
    """Newton's cubic through the four nearest frames, or through as many as there are. Even frames need no `times`."""
    if _is_constant(signal):
        return signal[0]
    length = xp.shape(signal)[0]
    first = xp.maximum(xp.minimum(frame - 1, length - 4), 0)
    if times is not None:
        before, after = _frame(xp, times, frame), _frame(xp, times, frame + 1)
        nearest = [first + index for index in range(min(4, length))]
        nodes, values = ([_frame(xp, array, index) for index in nearest] for array in (times, signal))
        return _divided_differences(nodes, values, before + fraction * (after - before))
    position = xp.cast(frame - first, signal.dtype) + fraction
    differences = [_frame(xp, signal, first + index) for index in range(4)]
    result: Any = differences[0]
    factor: Any = 1.0
    for order in range(1, 4):
        differences = [ahead - behind for behind, ahead in pairwise(differences)]
        factor = factor * (position - (order - 1)) / order * xp.cast(length > order, signal.dtype)
        result = result + factor * differences[0]
    return result


def _divided_differences(nodes: Sequence[Tensor], values: Sequence[Tensor], time: Tensor) -> Tensor:
    """The polynomial through the values at the nodes, at one time."""
    result, factor = values[0], 1.0
    for order in range(1, len(nodes)):
        values = [
            (ahead - behind) / (nodes[k + order] - nodes[k]) for k, (behind, ahead) in enumerate(pairwise(values))
        ]
        factor = factor * (time - nodes[order - 1])
        result = result + factor * values[0]
    return result


def _is_constant(signal: Tensor) -> bool:
    return isinstance(signal.shape[0], int) and signal.shape[0] == 1
