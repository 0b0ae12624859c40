"""Training across frames whose intervals are not the model's time step, and may differ by sample and by frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from keras import ops

from lgno_keras.discretisation import Tensor, fourier
from lgno_keras.stepping.stepper import Stepper


def spanning(stepper: Stepper, splits: int) -> Stepper:
    """The step across frames that are up to `splits` of its time steps apart, in substeps no longer than before."""
    domain, integrator = stepper.domain, stepper.integrator
    return replace(
        stepper,
        domain=replace(domain, dt=(domain.dt or 1.0) * splits),
        integrator=replace(integrator, substeps=integrator.substeps * splits),
    )


def linear_operator(stepper: Stepper, grid: Sequence[int]) -> dict[str, np.ndarray]:
    """The constant "linear", from which a network's exponentials are formed for each interval."""
    if stepper.spectral or not stepper.integrator.is_exponential:
        return {}
    return {"linear": fourier.packed(np, stepper.linear().operator(np, grid))}


def timeline(intervals: Tensor, rank: int) -> dict[str, Tensor]:
    """(batch, frames) → a drive's "intervals" and "times", with the frames first and shaped against (batch, *grid)."""
    intervals = ops.transpose(intervals)[(..., *(None,) * rank)]
    times = ops.concatenate([ops.zeros_like(intervals[:1]), ops.cumsum(intervals, axis=0)], axis=0)
    return {"intervals": intervals, "times": times}
