"""The winner: a check that it lasts, its plainest form, a fit on all segments, and its standard errors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import stats

from lgno_keras.discovery import solver
from lgno_keras.discovery.calibration import minimised
from lgno_keras.discovery.candidate import Candidate
from lgno_keras.discovery.choice import USEFUL
from lgno_keras.discovery.discretisation import plainest
from lgno_keras.discovery.network import retrained
from lgno_keras.discovery.search import Fit, Search
from lgno_keras.discovery.segments import Segments
from lgno_keras.discovery.walls import simplest_walls
from lgno_keras.symbolic.terms import Term
from pde_data import DataError

_SHARE_OF_THE_BUDGET, _MOST_FRAMES, _MOST_GROWTH = 0.03, 300, 10.0
_MOST_FINALISTS, _WORST_STAND_IN, _GOOD_STAND_IN = 4, 10.0, 0.01
_POLISHING_SHARE, _JACKKNIFE_BLOCKS = 0.25, 12


def chosen(search: Search) -> tuple[Fit, bool]:
    """The law that the rule prefers among those that last, in its plainest form, and whether it does last."""
    left = [fit for fit in search.fits if fit.candidate.network or not search.choices.needs_network]
    if not left:
        raise DataError("No network with the pinned choices runs on this recording. Pin fewer of them.")
    first = best = search.best(left)
    limit = min(max(_WORST_STAND_IN * first.error, _GOOD_STAND_IN), USEFUL)
    for _ in range(_MOST_FINALISTS):
        if _lasts(search, best.candidate):
            return _plainest(search, best), True
        left.remove(best)
        if not left or (best := search.best(left)).error > limit:
            break
    return _plainest(search, first), False


def _plainest(search: Search, fit: Fit) -> Fit:
    plain = plainest(search, simplest_walls(search, fit))
    if fit in search.neighbourhoods and not fit.candidate.walls:
        search.neighbourhoods[plain] = search.neighbourhoods[fit]
    return plain


def _lasts(search: Search, candidate: Candidate) -> bool:
    """Whether the law stays bounded when it runs on from the last segment, with its signals held."""
    domain, batch = candidate.setting, search.trial(candidate.setting.order).everything.batches[-1]
    forcing = batch.signals.get("forcing")
    if domain.task != "evolution" or (forcing is not None and len(forcing) > 1):
        return True  # Without the forcing to come, there is nothing to learn from running on.
    last = batch.last_segment()
    each = solver.seconds(candidate, last, candidate.parameters[None]) / len(last.truth)
    frames = int(
        np.clip(_SHARE_OF_THE_BUDGET * search.budget / each, 2, min(4 * search.problem.timeline.longest, _MOST_FRAMES))
    )
    with np.errstate(all="ignore"):
        run = solver.rolled_out(candidate, last.running_on(frames, domain.dt or 1.0), candidate.parameters[None])
    largest = np.abs(run).swapaxes(0, 1).reshape(domain.channels, -1).max(axis=1)
    return bool((largest < _MOST_GROWTH * np.maximum(np.abs(domain.low), np.abs(domain.high)) + 1e-300).all())


def polished(search: Search, fit: Fit) -> tuple[Candidate, dict[Term, float]]:
    """The law calibrated on every segment, and each term's standard error."""
    candidate, segments = fit.candidate, search.trial(fit.candidate.setting.order).everything
    search.spent = (1 - _POLISHING_SHARE) * search.budget
    if candidate.network is None:
        candidate, misfit, matrix = minimised(search, candidate, segments, tolerance=1e-6)
        return candidate, _standard_errors(candidate, segments, misfit, matrix)
    again = minimised(search, search.stable(retrained(search, candidate)), segments)
    before = segments.error(search.misfits(candidate, segments)[0])
    return again[0] if segments.error(again[1]) < before else candidate, {}


def _standard_errors(
    candidate: Candidate, segments: Segments, misfit: np.ndarray, matrix: np.ndarray
) -> dict[Term, float]:
    """The scatter, from leaving out whole blocks of the misfit in turn; and what its systematic part could hide."""
    weights, slabs = segments.weights(misfit), -(-_JACKKNIFE_BLOCKS // len(segments.stretches))
    blocks = segments.segment * slabs + (segments.position * slabs).astype(int)
    norms = np.linalg.norm(matrix * weights[:, None], axis=0).clip(min=1e-300)
    rows = np.column_stack([matrix / norms, misfit]) * weights[:, None]
    products = np.array([rows[blocks == block].T @ rows[blocks == block] for block in np.unique(blocks)])
    whole = products.sum(axis=0)
    replicas = np.array([np.linalg.lstsq(rest[:-1, :-1], -rest[:-1, -1], rcond=1e-11)[0] for rest in whole - products])
    # So few blocks give a noisy estimate. Student's factor lets two standard errors cover 95% all the same.
    factor = (len(replicas) - 1) * (stats.t.ppf(0.977, max(len(replicas) - 1, 1)) / 2) ** 2
    scatter = factor * np.atleast_2d(np.cov(replicas.T, bias=True)) if len(norms) else np.zeros((0, 0))
    # An error that repeats in every block escapes that. Two standard errors cover one as large as the misfit.
    systematic = max(segments.error(misfit) ** 2 - segments.noise_floor**2, 0.0) / 4
    covariance = scatter + systematic * np.linalg.pinv(whole[:-1, :-1], rcond=1e-11, hermitian=True)
    shares = {term: np.zeros(len(norms)) for _, term in candidate.equation.weighted(candidate.weights)}
    for index, part in enumerate(candidate.parts):
        for coefficient, term in part:
            shares.setdefault(term, np.zeros(len(norms)))[index] += coefficient / norms[index]
    return {term: float(np.sqrt(np.abs(own @ covariance @ own))) for term, own in shares.items()}


def for_its_own_frames(search: Search, candidate: Candidate) -> Candidate:
    """The candidate for the recording's time step, which is shorter than the search's if frames were averaged."""
    problem, integrator = search.problem, candidate.integrator
    if integrator.method == "ssprk3" and not candidate.own_steps:
        # A flux's waves speed up with the field, and past its limit the scheme errs without blowing up.
        integrator = integrator.halved()
    setting = replace(candidate.setting, dt=problem.own_domain.dt)
    return replace(
        candidate, setting=setting, integrator=replace(integrator, substeps=-(-integrator.substeps // problem.stride))
    )
