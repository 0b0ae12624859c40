"""How far the chosen law can be trusted, and why."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lgno_keras.discovery.identifiability import Alternatives, is_overdamped, is_series, only_bends, only_travels
from lgno_keras.discovery.problem import Problem
from lgno_keras.discretisation.learned.sampling import Probes
from lgno_keras.inference.check import Check
from lgno_keras.inference.diagnosis import likeliest_cause
from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.findings import POOR
from lgno_keras.inference.integration import with_probes
from lgno_keras.inference.split import FEWEST_FRAMES
from lgno_keras.symbolic.notation import joined
from lgno_keras.symbolic.terms import Sum, collected
from lgno_keras.symbolic.text import folded, named, sum_text

_USEFUL = 0.5
"""A law that leaves more of no law's error has found nothing."""
_MOST_PARTS_PER_FIELD = 8
_IDLE_SHARE = 1e-3
_READINGS_PER_NUMBER, _HEAVY_NOISE = 10, 0.25


class Verdict(NamedTuple):
    """`kind` is "law", "ambiguous", "approximation" or "nothing", and `reason` says why in plain words."""

    kind: str
    reason: str
    alternatives: tuple[str, ...] = ()


def judged(
    problem: Problem, law: Estimate, main: list[Sum], others: Alternatives | None, check: Check | None
) -> Verdict:
    """`main` are the law's parts that are physics, and `check` is None if no frames could be sealed."""
    readings = problem.readings
    doing = "forecasts the sealed frames" if readings.evolving else "gives the source at the sealed points"
    is_useful = check is None or check.is_within_noise or not check.shows_motion or check.beats_no_law(1 / _USEFUL)
    # Noise at an open side can wreck the forecast of a law that the frames before it obey.
    is_unchecked = not is_useful and _rests_on_noisy_sides(law)
    explains_little = law.system.is_empty or (law.unexplained > _USEFUL and not law.leaves_only_noise)
    if explains_little or not (is_useful or is_unchecked):
        cause = likeliest_cause(readings)
        return Verdict("nothing", f"No law was found that {doing} clearly better than none does. {cause}")
    listed = tuple(dict.fromkeys(map(equation_text, others.laws))) if others else ()
    if is_unchecked:
        reason = (
            "It fits the earlier frames to within their noise, but fails to forecast the sealed ones, so do not "
            "forecast with it. Noise at an open side can do that, and so can a law that changes. More points or "
            "known sides would tell."
        )
        return Verdict("ambiguous", reason, listed)
    opening = f"It {doing}" if check else "It fits the frames"
    if doubt := next(_doubts(law, main, others, check), None):
        return Verdict("approximation", f"{opening}, but {doubt}, so do not read its terms as physics.", listed)
    if ambiguity := next(_ambiguities(problem, law, main, others, check), None):
        return Verdict("ambiguous", ambiguity, listed)
    assert check is not None
    how = "far better than no law does" if check.beats_no_law(3) else "as well as their noise allows"
    return Verdict("law", f"It {doing} {how}, each term is needed, and no rival as short matches it.", listed)


def equation_text(law: Estimate) -> str:
    system = law.system
    terms = named(system.right_side(law.parameters), system.domain, system.notation)
    return "; ".join(f"{left} = {sum_text(folded(right, system.domain))}" for left, right in terms.items())


def has_idle_network(law: Estimate) -> bool:
    if law.system.network is None:
        return False
    whole, probes = law.system.network_law(law.parameters), law.system.network.probes
    alone = replace(whole, parameters=np.r_[0 * whole.term_weights, whole.parameters[len(whole.term_weights) :]])
    return _size(alone, probes) < _IDLE_SHARE * _size(whole, probes)


def _rests_on_noisy_sides(law: Estimate) -> bool:
    is_exact = law.leaves_only_noise and law.unexplained < POOR
    return is_exact and not law.estimator.takes_steps and law.system.domain.has_open_side


def _size(network: object, probes: Probes) -> float:
    return float(np.linalg.norm(probes.rms(network(probes.features))))  # type: ignore[operator]


def _doubts(law: Estimate, main: list[Sum], others: Alternatives | None, check: Check | None) -> Iterator[str]:
    if law.system.network is not None:
        yield "a network is no equation"
    if check is not None and not check.passes:
        yield "not as well as a law should"
    if not law.leaves_only_noise:
        if law.unexplained > POOR:
            yield f"it leaves {min(law.unexplained, 1):.0%} of the motion unexplained"
        mendable = law.misfit - others.least_misfit if others else 0.0
        if mendable > 4 * law.chance + 0.75 * law.systematic:
            yield "a much longer law fits clearly better"
    if len(main) > _MOST_PARTS_PER_FIELD * law.system.domain.channels or is_series(main):
        yield "it is a long series, which may stand for another function"


def _ambiguities(
    problem: Problem, law: Estimate, main: list[Sum], others: Alternatives | None, check: Check | None
) -> Iterator[str]:
    readings = problem.readings
    if others and others.rivals:
        yield _rivalry(law, others.rivals)
    if others and others.hinted:
        yield (
            f"The readings hint at a further term, {_names(law, _gained(law, others.hinted[:1]))}, but are too weak "
            "to prove it. A recording with a wider range of values, or with less noise, would tell."
        )
    if only_travels(law, main, len(readings.timeline.lines)):
        yield (
            "The recording shows one shape that only travels, as a front, a soliton or a pulse of many equations does. "
            "One in which the shape forms, changes or meets another would tell them apart."
        )
    probed = with_probes(law, readings.inputs(law.system.domain.order))
    if only_bends(probed):
        yield (
            "Over the recorded range, the powers of the field only bend one way, as many other functions do. "
            "Calibrate an equation with an unknown function (functions=), or record a wider range of values."
        )
    if check is not None and not check.is_telling and readings.level_of(law.observation.noise) > _HEAVY_NOISE:
        yield (
            "In the sealed frames the field hardly moves beyond the noise, so they could not have shown this law to be "
            "wrong, and so much noise may hide a term. Record a field that still moves at the end, or repeat the run."
        )
    if is_overdamped(probed):
        yield (
            "This law is of second order in time but only relaxes, as a first-order one with a hidden field does. "
            "Record that field too, or calibrate equations that have it (observed=)."
        )
    if check is None:
        yield f"There are too few frames to seal any, so nothing has checked this law. Give at least {FEWEST_FRAMES}."
    spare = (
        readings.inner_points
        * readings.domain.channels
        * sum(len(line.frames) - readings.evolving for line in readings.timeline.lines)
    )
    if spare < _READINGS_PER_NUMBER * law.parameters.size:
        yield f"{spare} readings are too few to test a law with {law.parameters.size} number(s). Record more."
    if others is None:
        yield "The budget ran out before rivals could be looked for. A smaller part of the recording would allow that."


def _rivalry(law: Estimate, rivals: list[Estimate]) -> str:
    lost = [part for rival in rivals[:2] for part in law.system.parts if part not in rival.system.parts]
    gained = _names(law, _gained(law, rivals[:2]))
    return (
        f"The recording cannot tell {_names(law, lost)} from {gained or 'no term at all'}. "
        "One with several wavelengths and a wider range of values, or with less noise, would."
    )


def _names(law: Estimate, parts: Iterable[Sum]) -> str:
    """Such as "u or Δu"."""
    system, texts = law.system, []
    for part in dict.fromkeys(parts):
        terms = {system.notation.term(term): value / abs(part[-1][0]) for value, term in collected(part)}
        entries = []
        for name, value in folded(terms, system.domain).items():
            magnitude = f"{abs(value):.4g}"
            is_implied = magnitude == "1" and name != "1"
            entries.append((value, "" if is_implied else magnitude, name))
        texts.append(joined(entries))
    return " or ".join(texts)


def _gained(law: Estimate, others: list[Estimate]) -> list[Sum]:
    return [part for other in others for part in other.system.parts if part not in law.system.parts]
