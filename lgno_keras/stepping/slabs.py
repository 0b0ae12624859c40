"""A rollout whose grid is cut into slabs along its first axis, one for each device. This module needs JAX.

Left to itself, XLA gathers the whole grid on every device wherever points are flattened or Fourier transformed. So
each device runs the ordinary loop on its own slab, and the three steps that look beyond a slab are written out here:
the stencil, the walls and the FFT.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import keras
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.arrays import span, trim
from lgno_keras.stepping import backend
from lgno_keras.stepping.compensation import State
from lgno_keras.stepping.rollout import Rollout
from lgno_keras.stepping.stepper import Stepper
from pde_data import DataError
from pde_data.boundaries import Side, Walls

_SLABS = "slabs"
_X = 2  # the first grid axis, of planar arrays and of frames alike


def slab_rollout(
    stepper: Stepper, reach: int | None, dtype: str, variables: Sequence[keras.Variable], devices: int
) -> Rollout:
    """The rollout of a stepper whose law is spectral, reads no further than `reach`, or else needs the whole grid."""
    if devices > jax.local_device_count():
        raise DataError(
            f"Asked for {devices} devices, but JAX sees {jax.local_device_count()}. Ask for fewer, or on a CPU set "
            f"JAX_NUM_CPU_DEVICES={devices}."
        )
    xp = _SlabOps(devices)

    def respond(z: Tensor) -> Tensor:
        return (
            xp.local_part(stepper.respond(_whole(z))) if reach is None else _respond_on_slab(stepper, reach, devices, z)
        )

    slabs = replace(_SlabStepper(**vars(stepper)), xp=xp, respond=respond)
    mesh = Mesh(np.array(jax.local_devices()[:devices]), (_SLABS,))
    return Rollout(slabs, dtype, partial(_compile, variables=variables, mesh=mesh, reach=reach or 0))


def _compile(
    advance: Callable[..., State], variables: Sequence[keras.Variable], mesh: Mesh, reach: int
) -> Callable[..., State]:
    def split(axis: int) -> PartitionSpec:
        return PartitionSpec(*(None,) * axis, _SLABS)

    def layout(constants: dict[str, Tensor]) -> tuple:
        tables = {name: split(table.ndim - 1) if table.ndim else PartitionSpec() for name, table in constants.items()}
        return split(1), split(_X), tables, PartitionSpec()

    def on_slabs(start: State, signals: dict, constants: dict, first: Tensor) -> State:
        results = (split(_X), split(1))[: len(start)]
        mapped = jax.shard_map(advance, mesh=mesh, in_specs=layout(constants), out_specs=results, check_vma=False)
        return mapped(start, signals, constants, first)

    compiled = backend.jit_with_values(on_slabs, variables)

    def run(start: State, signals: dict, constants: dict, first: np.ndarray) -> State:
        points, least = start[0].shape[1], max(1, 2 * reach)
        if points % mesh.size or points < least * mesh.size:
            raise DataError(
                f"The first axis has {points} points, which {mesh.size} devices cannot share in equal slabs of at "
                f"least {least}. Choose a number of devices that can."
            )
        constants = {name: _padded(np, table, mesh.size) if table.ndim else table for name, table in constants.items()}
        arguments = ([variable.value for variable in variables], start, signals, constants, first)
        shardings = jax.tree.map(partial(NamedSharding, mesh), (PartitionSpec(), *layout(constants)))
        return jax.tree.map(np.asarray, compiled(*jax.device_put(arguments, shardings)))

    return run


def _respond_on_slab(stepper: Stepper, reach: int, devices: int, z: Tensor) -> Tensor:
    """Respond on the slab and its neighbours' nearest points, and drop the results there, which are wrong."""
    size, periodic = z.shape[_X], stepper.domain.walls[0] is None
    if not reach:
        return stepper.respond(z)
    width = reach if periodic else 2 * reach
    onward = [(device, (device + 1) % devices) for device in range(devices)]
    below = lax.ppermute(span(z, _X, -width, None), _SLABS, onward)
    above = lax.ppermute(span(z, _X, None, width), _SLABS, [pair[::-1] for pair in onward])
    extended = ops.concatenate([below, z, above], axis=_X)
    if periodic:
        return trim(stepper.respond(extended), _X, reach)
    # All devices need windows of one size. At a wall the window slides inwards, to end where the model pads.
    device = lax.axis_index(_SLABS)
    margin = reach * (1 - (device == 0) + (device == devices - 1))
    window = lax.dynamic_slice_in_dim(extended, width - margin, size + 2 * reach, _X)
    return lax.dynamic_slice_in_dim(stepper.respond(window), margin, size, _X)


class _SlabStepper(Stepper):
    def held(self, u: Tensor, rim: Tensor) -> Tensor:
        """Only the first and the last slab touch the first axis's walls."""
        (sides, *others), free = self.domain.walls, Side("derivative")

        def apply(u: Tensor, walls: Walls) -> Tensor:
            return self.held_by(walls, u, rim)

        if sides is not None:
            for device, ends in ((0, (sides[0], free)), (self.xp.devices - 1, (free, sides[1]))):
                u = ops.where(lax.axis_index(_SLABS) == device, apply(u, (ends,)), u)
        return apply(u, (None, *others))


@dataclass(frozen=True)
class _SlabOps:
    """`keras.ops`, except that spectra are cut along their last axis, so that the other axes transform locally."""

    devices: int

    def __getattr__(self, name: str) -> Any:
        return getattr(ops, name)

    def rfft(self, u: Tensor) -> list[Tensor]:
        last = u.ndim - 1
        if last == _X:  # a 1D grid has no other axis to cut along
            return [self.local_part(_padded(ops, part, self.devices)) for part in ops.rfft(_whole(u))]
        return [lax.all_to_all(_padded(ops, part, self.devices), _SLABS, last, _X, tiled=True) for part in ops.rfft(u)]

    def irfft(self, spectrum: Sequence[Tensor], fft_length: int) -> Tensor:
        last = spectrum[0].ndim - 1
        if last == _X:
            points = fft_length * self.devices
            return self.local_part(ops.irfft([_whole(part)[..., : points // 2 + 1] for part in spectrum], points))
        parts = [lax.all_to_all(part, _SLABS, _X, last, tiled=True)[..., : fft_length // 2 + 1] for part in spectrum]
        # The caller normalised the first axis by the slab's length and not the grid's.
        return ops.irfft(parts, fft_length) / self.devices

    def local_part(self, x: Tensor) -> Tensor:
        size = x.shape[_X] // self.devices
        return lax.dynamic_slice_in_dim(x, lax.axis_index(_SLABS) * size, size, _X)


def _whole(x: Tensor) -> Tensor:
    # A gather along `_X` itself would put that axis first in memory, which XLA's FFT on a CPU cannot read.
    return ops.concatenate(list(lax.all_gather(x, _SLABS)), axis=_X)


def _padded(xp: Any, x: Tensor, devices: int) -> Tensor:
    """Lengthen the last axis with zeros until the devices can share it."""
    return xp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, -x.shape[-1] % devices)])
