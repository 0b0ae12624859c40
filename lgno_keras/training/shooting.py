"""The least-squares problem of a model that holds an equation: short rollouts of its own solver, on the host."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from lgno_keras.discretisation import host
from lgno_keras.discretisation.arrays import from_planar, to_planar
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.gaps import bridged, filled
from lgno_keras.discretisation.halo import following_the_law
from lgno_keras.models import LGNO
from lgno_keras.models.whole_law import WholeLaw
from lgno_keras.stepping.rollout import Rollout
from lgno_keras.stepping.stepper import Stepper
from lgno_keras.training.least_squares import Iterate, levenberg_marquardt
from pde_data import DataError, FieldData

_STEPS = 4
_NUDGE = 1e-7
_MOST_ENTRIES = 50_000_000

Misfit = Callable[[Stepper], np.ndarray]
"""Gives (counted points, channels), NaN where the recording has a gap."""


def shooting_iterates(
    model: LGNO, recordings: Sequence[FieldData], points: int, iterations: int, seed: int
) -> Iterator[Iterate]:
    """Gauss–Newton on whole frames, about `points` points in all. Profiles and sensor offsets stay as they are."""
    law, domain = model.law, model.domain
    assert isinstance(law, WholeLaw)
    linear = model.linear_stencil() if model.has_window and model.integrator.is_exponential else None
    fixed, misfits = law.parameters[law.trainable :], _misfits(recordings, domain, points, seed)

    def misfit(values: np.ndarray) -> np.ndarray:
        stepper = replace(law, parameters=np.concatenate([values, fixed])).stepper(domain, model.integrator, linear)
        with np.errstate(all="ignore"):
            return np.concatenate([own(stepper) for own in misfits])

    # With no weights, the misfit is the change that there is to explain.
    start = law.parameters[: law.trainable]
    unexplained = misfit(0 * start)
    counted = np.isfinite(unexplained)
    if not (len(start) and counted.any(axis=0).all() and np.isfinite(misfit(start)[counted]).all()):
        raise DataError(
            "Gauss–Newton needs an equation with coefficients, that runs for a few frames of these data without "
            "blowing up. Give it more substeps with model.adapted, or learn the law anew with lgno_keras.fit."
        )
    if len(start) * counted.sum() > _MOST_ENTRIES:
        raise DataError(f"{len(start)} parameters on {counted.sum()} values are too many. Use train_rollout.")
    sizes = np.sqrt(np.nanmean(unexplained**2, axis=0))
    sizes = np.where(sizes > 0, sizes, 1.0)

    def residual(values: np.ndarray) -> np.ndarray:
        return (misfit(values) / sizes)[counted]

    def jacobian(values: np.ndarray) -> np.ndarray:
        here = residual(values)
        return np.stack([residual(values + nudge) - here for nudge in _NUDGE * np.eye(len(values))], axis=1) / _NUDGE

    tolerance = 0.1 * float(np.finfo(model.compute_dtype).eps)
    iterates = levenberg_marquardt(
        residual, jacobian, start, decayed=0 * start, iterations=iterations, tolerance=tolerance
    )
    return (iterate._replace(parameters=np.concatenate([iterate.parameters, fixed])) for iterate in iterates)


def _misfits(recordings: Sequence[FieldData], domain: Domain, points: int, seed: int) -> list[Misfit]:
    """Stretches from all over the recordings. Those with the same steps in time run as one batch."""
    evolving = domain.task == "evolution"
    steps = min(_STEPS, max(data.num_frames for data in recordings) - 1) if evolving else 0
    places = [
        (index, sample, frame)
        for index, data in enumerate(recordings)
        for sample, frame in np.ndindex(data.num_samples, max(0, data.num_frames - steps))
    ]
    groups: dict[tuple, list[FieldData]] = {}
    for place in np.random.default_rng(seed).permutation(len(places)):
        index, sample, frame = places[place]
        stretch = recordings[index].samples(sample, sample + 1).frames(frame, frame + steps + 1)
        if np.isfinite(stretch.read("u", frames=0)).any():
            groups.setdefault((index, None if recordings[index].evenly_timed else frame), []).append(stretch)
            points -= max(steps, 1) * int(np.prod(stretch.grid))
        if points <= 0:
            break
    if not groups or (evolving and not steps):
        raise DataError("Gauss–Newton needs a frame that is not all gaps (NaN) and, for an evolution, a later one.")
    return [(_forecast_misfit if evolving else _source_misfit)(group, domain) for group in groups.values()]


def _joined(stretches: Sequence[FieldData], name: str) -> np.ndarray:
    return np.concatenate([stretch.read(name) for stretch in stretches], dtype=np.float64)


def _forecast_misfit(stretches: Sequence[FieldData], domain: Domain) -> Misfit:
    first, u = stretches[0], _joined(stretches, "u")
    signals = {
        name: _joined(stretches, name) for name in ("conditioning", "forcing") if getattr(first, name) is not None
    }
    if domain.has_open_side:
        signals["rim"] = filled(bridged(u.swapaxes(0, 1), first.times).swapaxes(0, 1), domain)
    start, inside = filled(u[:, 0], domain), following_the_law(domain, first.grid)
    in_own_steps = np.allclose(np.diff(first.times), domain.dt or 1.0, rtol=1e-5, atol=0)

    def misfit(stepper: Stepper) -> np.ndarray:
        rollout, steps = Rollout(stepper, "float64"), first.num_frames - 1
        pieces = (
            rollout.pieces(start, steps, signals) if in_own_steps else rollout.at_times(start, first.times, signals)
        )
        return (np.concatenate(list(pieces), axis=1) - u[:, 1:])[:, :, inside].reshape(-1, domain.channels)

    return misfit


def _source_misfit(stretches: Sequence[FieldData], domain: Domain) -> Misfit:
    z = np.array([stretch.inputs(0, 0) for stretch in stretches], dtype=np.float64)
    z, source = to_planar(host, filled(z, domain)), _joined(stretches, "source")[:, 0]
    inside = following_the_law(domain, z.shape[2:])
    return lambda stepper: (from_planar(host, stepper.respond(z)) - source)[:, inside].reshape(-1, domain.channels)
