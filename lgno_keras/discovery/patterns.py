"""What is steady in time and varies in space: the sensors' offsets, a source, and varying coefficients."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, reduce

import numpy as np
import scipy.fft
from scipy.interpolate import BSpline
from scipy.signal import savgol_filter

from lgno_keras.discovery.calibration import Linear, calibrated
from lgno_keras.discovery.candidate import Candidate, Pattern, Profile
from lgno_keras.discovery.search import Fit, Search
from lgno_keras.discovery.stretches import Timeline
from lgno_keras.discovery.terms import is_diffusion
from lgno_keras.discretisation import host
from lgno_keras.discretisation.arrays import to_planar
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.halo import following_the_law
from lgno_keras.stepping.integrators import Integrator
from lgno_keras.stepping.response import Values
from lgno_keras.stepping.step_size import equation_stepper
from lgno_keras.symbolic.terms import Factor, Sum, Term, along
from lgno_keras.training.quadrature import Scheme

_MOST_FITTED_OFFSETS = 128
_SOURCE_VALUES, _SIGNIFICANT, _MOST_SOURCE_WAVES = 2_000_000, 5.0, 12
_WEAKEST_SOURCE_WAVE = 1e-3
_SPLINES = {1: 12, 2: 6, 3: 4}


def with_offsets(search: Search, candidate: Candidate) -> Candidate:
    """Each sensor's offset starts as the rough part of its mean reading. On a small grid, calibration refines it."""
    domain = candidate.domain
    mean = search.inputs(1)[: domain.channels].mean(axis=1)
    free = np.broadcast_to(following_the_law(domain, domain.grid), mean.shape)
    if free.sum() <= _MOST_FITTED_OFFSETS:
        basis = np.eye(mean.size)[free.ravel()].reshape(-1, *mean.shape)
        nudges = np.subtract(domain.high, domain.low)[np.nonzero(free)[0]]
        return replace(candidate, offsets=Pattern(np.zeros(len(basis)), nudges, np.zeros_like(mean), basis))
    smooth = mean
    for axis, sides in enumerate(domain.walls, 1):
        window = min(9, (mean.shape[axis] - 1) | 1)
        smooth = savgol_filter(smooth, window, min(3, window - 1), axis=axis, mode="interp" if sides else "wrap")
    return replace(
        candidate, offsets=Pattern(np.zeros(0), np.zeros(0), (mean - smooth) * free, np.zeros((0, *mean.shape)))
    )


def with_source(search: Search, candidate: Candidate) -> Candidate:
    """The source is the law's mean defect on the training frames. Calibration refines its strongest waves."""
    plain, sources = without_source(candidate), []
    for output, (mean, shape) in enumerate(_steady_defects(search, plain)):
        strongest = np.argsort(-np.abs(mean).ravel())[:_MOST_SOURCE_WAVES]
        strongest = strongest[np.abs(mean.ravel()[strongest]) > _WEAKEST_SOURCE_WAVE * np.abs(mean).max()]
        if len(strongest):
            basis = shape((np.arange(mean.size) == strongest[:, None]).reshape(-1, *mean.shape).astype(float))
            values, nudges = np.zeros(len(basis)), np.full(len(basis), np.abs(mean).max())
            sources.append(Profile(values, nudges, shape(mean), basis, ((1.0, Term(output=output)),)))
    return replace(plain, profiles=(*plain.profiles, *sources))


def without_source(candidate: Candidate) -> Candidate:
    return replace(candidate, profiles=tuple(own for own in candidate.profiles if not own.is_source))


def with_fresh_source(search: Search, candidate: Candidate) -> Candidate:
    """The same waves to refine, about the present law's defect, since a source takes up a stencil's error."""
    if not candidate.has_source:
        return candidate
    bases = [shape(mean) for mean, shape in _steady_defects(search, without_source(candidate))]
    profiles = (
        replace(own, base=bases[own.part[0][1].output], values=0 * own.values) if own.is_source else own
        for own in candidate.profiles
    )
    return replace(candidate, profiles=tuple(profiles))


def varying_starts(search: Search, candidate: Candidate) -> Iterator[Candidate]:
    """Each field diffusing with a varying conductivity; then the present and the lowest terms all varying."""
    domain = candidate.setting
    axes, basis = range(domain.rank), _splines(domain)

    def linear(channel: int, axis: int, count: int) -> Sum:
        return ((1.0, Term((Factor(channel, along(axis, domain.rank, count)),), output=channel)),)

    def started(parts: tuple[Sum, ...], varying: list[tuple[Sum, bool]]) -> Candidate:
        missing = tuple(part for part in parts if part not in candidate.parts)
        start = replace(
            candidate, parts=candidate.parts + missing, weights=np.pad(candidate.weights, (0, len(missing)))
        )
        nudges = dict(zip(start.parts, 1e6 * start.nudges(search.trial(domain.order).training.span), strict=False))
        zeros, base = np.zeros(len(basis)), np.zeros(domain.grid)
        profiles = [Profile(zeros, zeros + nudges[part], base, basis, part, inside) for part, inside in varying]
        return replace(start, profiles=(*start.profiles, *profiles))

    if diffusing := [part for part in candidate.parts if all(map(is_diffusion, (term for _, term in part)))]:
        yield started((), [(part, True) for part in diffusing])
    lowest = [linear(channel, axis, count) for channel in range(domain.channels) for axis in axes for count in (0, 1)]
    parts = tuple(dict.fromkeys([*candidate.parts, *(lowest if search.choices.terms is None else ())]))
    yield started(parts, [(part, False) for part in parts])


def with_fewer_profiles(search: Search, fit: Fit) -> Fit | None:
    """The fit without the profile that its Jacobian says is needed least."""
    own, trial = fit.candidate, search.trial(fit.candidate.setting.order)
    columns, weights = own.split(np.arange(len(own.parameters)))[1:], trial.training.weights(fit.misfit)
    options = []
    for index, (profile, chosen) in enumerate(zip(own.profiles, columns, strict=False)):
        rest = Linear(np.delete(fit.jacobian, chosen, axis=1), weights)
        misfit = fit.misfit - fit.jacobian[:, chosen] @ profile.values
        fewer = replace(own, profiles=own.profiles[:index] + own.profiles[index + 1 :])
        if not profile.is_source:
            options.append((rest.loss(rest.remainder(misfit)), index, fewer.at(fewer.parameters + rest.step(misfit))))
    return calibrated(search, min(options)[2]) if options else None


def _steady_defects(search: Search, candidate: Candidate) -> Iterator[tuple[np.ndarray, Callable]]:
    """For each output, the waves of the defect that stand out from their scatter, and the function that sums them."""
    periodic, axes = candidate.setting.periodic, tuple(range(-candidate.setting.rank, 0))

    def hartley(values: np.ndarray) -> np.ndarray:
        spectrum = scipy.fft.fftn(values, axes=axes, norm="ortho")
        return spectrum.real - spectrum.imag

    cosines = (partial(function, axes=axes, norm="ortho") for function in (scipy.fft.dctn, scipy.fft.idctn))
    forward, inverse = (hartley, hartley) if periodic else cosines
    for amplitudes in forward(_defects(search, candidate)):
        mean = amplitudes.mean(axis=0)
        yield mean * (np.abs(mean) > _SIGNIFICANT * amplitudes.std(axis=0) / np.sqrt(len(amplitudes))), inverse


def _defects(search: Search, candidate: Candidate) -> np.ndarray:
    """(channels, windows, *grid): what the frames' time derivative has beyond the law's response."""
    problem, domain, fitted = search.problem, candidate.domain, search.fitted_equation(candidate)
    values = Values(list(fitted.weights), None if fitted.profiles is None else fitted.profiles[:, None])
    respond = equation_stepper(fitted.equation, values, domain, Integrator()).respond
    scheme = Scheme("numerov") if domain.order == 2 else Scheme(problem.scheme.quadrature)
    timeline = Timeline(search.trials.training_recordings(domain.order))
    frames = max(scheme.frames, _SOURCE_VALUES // int(np.prod(domain.grid)) // domain.channels)
    length = min(
        max(scheme.frames, frames // 8), sorted(len(line.frames) for line in timeline.lines)[len(timeline.lines) // 2]
    )
    defects = []
    for stretch in timeline.spread(frames // length, max(length, scheme.frames), max(1, length - scheme.frames + 1)):
        z = stretch.planar_inputs(domain)
        response = respond(z)
        if stretch.data.forcing is not None:
            response = response + to_planar(host, stretch.complete("forcing", domain))
        alpha, beta = scheme.matrices(stretch.times)
        defects.append(np.tensordot(alpha, z[: domain.channels], (1, 1)) - np.tensordot(beta, response, (1, 1)))
    if not defects:
        return np.zeros((domain.channels, 1, *domain.grid))
    return np.concatenate(defects).swapaxes(0, 1) * following_the_law(domain, domain.grid)


def _splines(domain: Domain) -> np.ndarray:
    """(functions, *grid): cubic B-splines less their means, so that the term's own weight is the mean coefficient."""
    lines = []
    for axis, (size, sides) in enumerate(zip(domain.grid, domain.walls, strict=True)):
        x = np.array(domain.positions[axis]) if domain.positions else np.arange(size, dtype=float)
        count = max(4, min(_SPLINES[domain.rank], size // 3))
        pieces = count - 3 if sides else count
        scaled = (x - x[0]) / (x[-1] - x[0] + (sides is None)) * pieces
        line = BSpline.design_matrix(scaled.clip(0, pieces), np.arange(-3.0, pieces + 4), 3).toarray().T
        lines.append(line if sides else line[:count] + np.pad(line[count:], ((0, count - 3), (0, 0))))
    basis = reduce(np.kron, lines).reshape(-1, *domain.grid)[1:]
    return basis - basis.mean(axis=tuple(range(1, basis.ndim)), keepdims=True)
