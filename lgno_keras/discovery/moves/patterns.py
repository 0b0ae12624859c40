"""What is steady in time and varies in space: the sensors' offsets, a source, and varying coefficients."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, reduce

import numpy as np
import scipy.fft
from scipy.interpolate import BSpline

from lgno_keras.discovery.library import is_diffusion
from lgno_keras.discovery.problem import Problem
from lgno_keras.discretisation import host
from lgno_keras.discretisation.arrays import to_planar
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.halo import following_the_law
from lgno_keras.discretisation.integrator import Integrator
from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.instrument import with_offsets
from lgno_keras.inference.quadrature import Scheme
from lgno_keras.stepping.host_stepper import host_stepper
from lgno_keras.symbolic.parameters import OFFSETS, Block
from lgno_keras.symbolic.system import Profile
from lgno_keras.symbolic.terms import Factor, Sum, along, sum_of

_SOURCE_VALUES, _SIGNIFICANT, _MOST_SOURCE_WAVES = 2_000_000, 5.0, 12
_WEAKEST_SOURCE_WAVE = 1e-3
_SPLINES = {1: 12, 2: 6, 3: 4}


def with_sensor_offsets(problem: Problem, law: Estimate) -> Iterator[Estimate]:
    """Offsets act like a rough source, and are the simpler account of one."""
    if (
        problem.may_be_patterned
        and law.estimator.takes_steps
        and OFFSETS not in law.parameters
        and not law.system.network
    ):
        yield with_offsets(_without_source(law), problem.readings)


def with_source(problem: Problem, law: Estimate) -> Iterator[Estimate]:
    """The source is the law's mean defect on the frames. The estimator refines its strongest waves."""
    if not problem.may_be_patterned or (OFFSETS in law.parameters and law.estimator.takes_steps) or law.system.network:
        return
    start = _without_source(law)
    for output, (mean, shape) in enumerate(_steady_defects(problem, start)):
        strongest = np.argsort(-np.abs(mean).ravel())[:_MOST_SOURCE_WAVES]
        strongest = strongest[np.abs(mean.ravel()[strongest]) > _WEAKEST_SOURCE_WAVE * np.abs(mean).max()]
        if len(strongest):
            basis = shape((np.arange(mean.size) == strongest[:, None]).reshape(-1, *mean.shape).astype(float))
            block = Block(np.zeros(len(basis)), np.abs(mean).max(), base=shape(mean), basis=basis)
            start = _with_profile(start, Profile(f"source {output}", sum_of(output=output)), block)
    if start.system.has_source:
        yield replace(start, state=None)


def with_fresh_source(problem: Problem, law: Estimate) -> Estimate:
    """The same waves to refine, about the present law's defect, since a source takes up a stencil's error."""
    if not law.system.has_source:
        return law
    bases = [shape(mean) for mean, shape in _steady_defects(problem, _without_source(law))]
    for profile in law.system.profiles:
        if profile.is_source:
            block = law.parameters[profile.name]
            law = law.with_blocks(
                {profile.name: replace(block, base=bases[profile.part[0][1].output], values=0 * block.values)}
            )
    return law


def with_varying(problem: Problem, law: Estimate) -> Iterator[Estimate]:
    """Each field diffusing with a varying conductivity; then the present and the lowest terms all varying."""
    system, domain = law.system, law.system.domain
    if not problem.choices.varying or system.network or not all(profile.is_source for profile in system.profiles):
        return
    basis = _splines(domain)

    def varying(start: Estimate, parts: list[Sum], *, conductive: bool) -> Estimate:
        for part in parts:
            size = _size_of_a_coefficient(problem, start, part)
            block = Block(np.zeros(len(basis)), size, base=np.zeros(domain.grid), basis=basis)
            start = _with_profile(start, Profile(f"coefficient {len(start.system.profiles)}", part, conductive), block)
        return start

    if diffusing := [part for part in system.parts if all(is_diffusion(term) for _, term in part)]:
        yield varying(law, diffusing, conductive=True)
        yield varying(law, diffusing, conductive=False)
    lowest = [
        sum_of(Factor(channel, along(axis, domain.rank, count)), output=channel)
        for channel in range(domain.channels * (problem.choices.terms is None))
        for axis in range(domain.rank)
        for count in (0, 1)
    ]
    parts = list(dict.fromkeys([*system.parts, *lowest]))
    longer = law.with_parts(parts, np.pad(law.parameters.coefficients, (0, len(parts) - len(system.parts))))
    yield varying(longer, parts, conductive=False)


def with_fewer(problem: Problem, law: Estimate) -> Iterator[Estimate]:
    """A pattern must not stay for having led to better terms, coefficients or steps."""
    for profile in sorted(law.system.profiles, key=lambda profile: _importance(problem, law, profile)):
        yield _without(law, [profile])
    if law.system.has_source:
        yield from with_sensor_offsets(problem, law)
    if OFFSETS in law.parameters and problem.may_be_patterned and law.estimator.takes_steps:
        yield replace(law, parameters=law.parameters.without(OFFSETS))


def _importance(problem: Problem, law: Estimate, profile: Profile) -> float:
    return float(np.std(law.parameters[profile.name].array) / _size_of_a_coefficient(problem, law, profile.part))


def _size_of_a_coefficient(problem: Problem, law: Estimate, part: Sum) -> float:
    """That at which a part would move a long wave across the field's range within the recording."""
    domain, term = law.system.domain, part[0][1]
    length = np.mean([np.ptp(x) for x in domain.points]) / 6
    size = max(law.system.sizes[: domain.channels])
    return float(length**term.order * size ** (1 - term.degree) / problem.readings.duration**domain.order)


def _with_profile(law: Estimate, profile: Profile, block: Block) -> Estimate:
    return law.changed(profiles=(*law.system.profiles, profile)).with_blocks({profile.name: block})


def _without(law: Estimate, profiles: list[Profile]) -> Estimate:
    law = law.changed(profiles=tuple(profile for profile in law.system.profiles if profile not in profiles))
    return replace(law, parameters=law.parameters.without(*(profile.name for profile in profiles)))


def _without_source(law: Estimate) -> Estimate:
    return _without(law, [profile for profile in law.system.profiles if profile.is_source])


def _steady_defects(problem: Problem, law: Estimate) -> Iterator[tuple[np.ndarray, Callable]]:
    """For each output, the waves of the defect that stand out from their scatter, and the function that sums them."""
    periodic, axes = law.system.domain.periodic, tuple(range(-law.system.domain.rank, 0))

    def hartley(values: np.ndarray) -> np.ndarray:
        spectrum = scipy.fft.fftn(values, axes=axes, norm="ortho")
        return spectrum.real - spectrum.imag

    cosines = (partial(function, axes=axes, norm="ortho") for function in (scipy.fft.dctn, scipy.fft.idctn))
    forward, inverse = (hartley, hartley) if periodic else cosines
    for amplitudes in forward(_defects(problem, law)):
        mean = amplitudes.mean(axis=0)
        yield mean * (np.abs(mean) > _SIGNIFICANT * amplitudes.std(axis=0) / np.sqrt(len(amplitudes))), inverse


def _defects(problem: Problem, law: Estimate) -> np.ndarray:
    """(channels, windows, *grid): what the frames' time derivative has beyond the law's response."""
    domain, timeline = law.system.sides(law.parameters), problem.readings.timeline
    respond = host_stepper(replace(law.system, integrator=Integrator()), law.parameters).respond
    scheme = Scheme("numerov") if domain.order == 2 else Scheme(problem.scheme.quadrature)
    frames = max(scheme.frames, _SOURCE_VALUES // int(np.prod(domain.grid)) // domain.channels)
    usual = sorted(len(line.frames) for line in timeline.lines)[len(timeline.lines) // 2]
    length = min(max(scheme.frames, frames // 8), usual)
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
    for x, step, sides in zip(domain.points, domain.spacing, domain.walls, strict=True):
        count = max(4, min(_SPLINES[domain.rank], len(x) // 3))
        pieces = count - 3 if sides else count
        scaled = (x - x[0]) / (x[-1] - x[0] + step * (sides is None)) * pieces
        line = BSpline.design_matrix(scaled.clip(0, pieces), np.arange(-3.0, pieces + 4), 3).toarray().T
        lines.append(line if sides else line[:count] + np.pad(line[count:], ((0, count - 3), (0, 0))))
    basis = reduce(np.kron, lines).reshape(-1, *domain.grid)[1:]
    return basis - basis.mean(axis=tuple(range(1, basis.ndim)), keepdims=True)
