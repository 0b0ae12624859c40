"""A rollout on a backend's tensors, which gradients flow through."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.clock import shifted_clock
from lgno_keras.discretisation.domain import Domain
from lgno_keras.stepping.checks import check_motion, check_signal_names, check_signal_shape, check_start_shape
from lgno_keras.stepping.intervals import linear_operator, spanning, timeline
from lgno_keras.stepping.namespaces import DIFFERENTIABLE
from lgno_keras.stepping.rollout import advance
from lgno_keras.stepping.stepper import SIGNALS, Stepper
from lgno_keras.stepping.velocity import shot
from pde_data import DataError


def unrolled(stepper: Stepper, given: Mapping[str, Tensor], steps: int) -> Tensor:
    """The `steps` frames after `given["u"]`. The other entries are `SIGNALS`, and "velocity" or "previous".

    With "intervals", (batch, steps), each frame takes as many time steps as the last axis of "steps" is long.
    """
    stepper, domain, u = replace(stepper, xp=DIFFERENTIABLE), stepper.domain, given["u"]
    signals = _checked_signals(given, steps, domain)
    grid = tuple(u.shape[1:-1])
    if None in grid:
        raise DataError(f"unroll needs to know the grid's size when it is traced, but u0 has the shape {u.shape}.")
    constants = stepper.differentiable_constants(grid, u.dtype)
    if "intervals" in given:
        if "steps" not in given or "previous" in given:
            raise DataError('Trajectories with "intervals" are for fit and evaluate, and take no "previous" frame.')
        stepper = spanning(stepper, given["steps"].shape[-1])
        constants |= {name: ops.array(table, u.dtype) for name, table in linear_operator(stepper, grid).items()}
        constants |= timeline(ops.cast(given["intervals"], u.dtype), domain.rank)

    def states(state: list[Tensor], signals: Mapping[str, Tensor], frames: int) -> Tensor:
        start = ops.concatenate(state, axis=-1)
        return advance(stepper, (start, ops.zeros_like(start)), signals, constants, 0, frames=frames, every=1)[0]

    state = [u, given["velocity"]] if "velocity" in given else [u]
    if "previous" in given:
        frames, held = [given["previous"], u], {name: signal[:, :1] for name, signal in signals.items()}
        held = shifted_clock(ops, held, domain, -(domain.dt or 1.0))
        held |= {"rim": ops.stack(frames, axis=1)} if "rim" in held else {}
        before = shot(lambda *start: [states([*start], held, 1)[:, 0, ..., : domain.channels]], frames, [0, domain.dt])
        state.append(states([*before], held, 1)[:, 0, ..., domain.channels :])
    return states(state, signals, steps)[..., : domain.channels]


def _checked_signals(given: Mapping[str, Tensor], steps: int, domain: Domain) -> dict[str, Tensor]:
    u = given["u"]
    check_start_shape(tuple(u.shape), domain)
    check_motion({name: given[name].shape for name in ("velocity", "previous") if name in given}, u.shape, domain)
    check_signal_names([name for name in SIGNALS if name in given], domain)
    signals = {}
    for name in filter(given.__contains__, SIGNALS):
        signal = given[name]
        check_signal_shape(name, tuple(signal.shape), tuple(u.shape), steps, domain)
        signal = (signal[:, None] if len(signal.shape) == len(u.shape) else signal)[:, : steps + 1]
        signals[name] = ops.broadcast_to(signal, (ops.shape(u)[0], *signal.shape[1:]))
    return signals
