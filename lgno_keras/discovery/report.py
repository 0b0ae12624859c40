"""What a fit tells of itself: the model's report, and its warnings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lgno_keras.discovery.library import left_out
from lgno_keras.discovery.problem import Problem
from lgno_keras.discovery.search import Outcome, description
from lgno_keras.discovery.verdict import Verdict
from lgno_keras.inference.check import Check
from lgno_keras.inference.diagnosis import jump_message
from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.findings import common_report
from lgno_keras.inference.readings import Readings
from lgno_keras.inference.uncertainty import standard_error
from lgno_keras.symbolic.parameters import COEFFICIENTS
from lgno_keras.symbolic.terms import Term
from lgno_keras.symbolic.text import named
from lgno_keras.training.collocation import touches_gap

_MOST_DIVERGENCE = 0.05


def report_of(
    problem: Problem,
    outcomes: Sequence[Outcome],
    searched: Estimate,
    final: Estimate,
    others: Sequence[Estimate],
    readings: Readings,
    check: Check | None,
    verdict: Verdict,
) -> dict[str, Any]:
    """`searched` is the law before it saw the sealed frames, `final` the model's, and `others` are not ruled out."""
    system, evolving, scheme = final.system, readings.evolving, problem.scheme
    frames = scheme.frames if evolving else 1
    gapped = [data for data in readings.originals if data.num_frames >= frames and np.isnan(data.u.min())]
    rejected = [rejection for outcome in outcomes for rejection in outcome.rejected]
    over_budget = Counter(description(rejection) for rejection in rejected if rejection.reason == "was over budget")
    errors = tuple((error, term) for term, error in _standard_errors(final, searched, others).items())
    return common_report(final, readings, check) | {
        "choice": description(searched),
        "verdict": verdict.kind,
        "reason": verdict.reason,
        "alternatives": list(verdict.alternatives),
        "uncertainty": named(errors, system.domain, system.notation),
        "parameters": len(system.parts) + (system.network.law.parameters.size if system.network else 0),
        "quadrature": ("euler" if system.integrator.method == "euler" else scheme.quadrature) if evolving else None,
        "smoothing": list(scheme.smoothing),
        "residual": searched.unexplained,
        "score": check and check.relative("error", "size"),
        "frozen_score": check.relative("frozen", "size") if check and evolving else None,
        "scored_steps": max(np.ptp(block["frames"]).item() for block in check.blocks) * evolving if check else 0,
        "skipped_windows": sum(int(touches_gap(data, frames, problem.choices.radius or 1).sum()) for data in gapped),
        "candidates": [
            {"choice": description(law), "score": law.unexplained} for outcome in outcomes for law in outcome.estimates
        ],
        "rejected": [{"choice": description(rejection), "reason": rejection.reason} for rejection in rejected],
        "not_tried": [*left_out(problem.domain, problem.choices), *over_budget, *problem.budget.skipped],
    }


def warnings_of(problem: Problem, readings: Readings, verdict: Verdict) -> Iterator[str]:
    if verdict.kind == "nothing":
        baseline = "a frozen frame" if readings.evolving else "a source of zero"
        cause = verdict.reason.partition(". ")[2]
        yield f"The fit learned nothing useful: it does not clearly beat {baseline}. {cause}"
    elif jump := jump_message(readings):
        yield jump
    if readings.evolving and min(readings.timeline.missing) > 0:
        yield "Every frame has gaps, so a forecast starts from an estimate of the field."
    if readings.spikes:
        yield f"{readings.spikes} lone readings jump far out and straight back. The fit took them for gaps."
    if problem.divergence > _MOST_DIVERGENCE:
        yield f"incompressible=True, but {problem.divergence:.0%} of the velocity is not free of divergence."


def _standard_errors(final: Estimate, searched: Estimate, others: Sequence[Estimate]) -> dict[Term, float]:
    """From the covariance, and so wide that two of them reach each law that has the term and is not ruled out."""
    system, parameters = final.system, final.parameters
    if system.network is not None or final.covariance is None:
        return {}
    shares = {term: np.zeros(parameters.size) for _, term in system.right_side(parameters)}
    for index, part in zip(parameters.indices(COEFFICIENTS), system.parts, strict=True):
        for coefficient, term in part:
            shares.setdefault(term, np.zeros(parameters.size))[index] += coefficient
    errors = {term: standard_error(final.covariance, weights) for term, weights in shares.items()}
    ours = {term: value for value, term in searched.system.right_side(searched.parameters)}
    for other in others:
        for value, term in other.system.right_side(other.parameters):
            if term in errors and term in ours:
                errors[term] = max(errors[term], abs(value - ours[term]) / 2)
    return errors
