"""What a fit tells of itself: the model's report, and its warnings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from lgno_keras.discovery.candidate import Candidate
from lgno_keras.discovery.search import Fit, Search
from lgno_keras.discovery.verdict import Verdict
from lgno_keras.discovery.walls import wall_texts
from lgno_keras.symbolic.notation import Notation
from lgno_keras.symbolic.terms import Term
from lgno_keras.symbolic.text import named
from lgno_keras.training.collocation import touches_gap

_MOST_DIVERGENCE = 0.05
_MOST_LISTED_OFFSETS = 1024


def report_of(
    search: Search, fit: Fit, final: Candidate, errors: dict[Term, float], verdict: Verdict
) -> dict[str, Any]:
    """`fit` is the law before it saw the frames that were left out, and `final` is the one that the model holds."""
    problem, domain, trial = search.problem, final.setting, search.trial(final.setting.order)
    evolving, segments, scheme = problem.evolving, trial.held_out, problem.scheme
    misfit = search.misfits(fit.candidate, segments)[0] * segments.scales[segments.channel]
    size, variation = np.linalg.norm(segments.truth), np.linalg.norm(segments.truth - segments.flat)

    def relative(values: np.ndarray, norm: float | np.floating) -> float | None:
        return float(np.linalg.norm(values) / norm) if norm and np.isfinite(values).all() else None

    offsets = None if final.offsets is None else np.moveaxis(final.offsets.arrays(), 0, -1)
    frames = scheme.frames if evolving else 1
    gapped = [data for data in problem.originals if data.num_frames >= frames and np.isnan(data.u.min())]
    network = 0 if final.network is None else final.network.trained.parameters.size
    return {
        "choice": str(final),
        "verdict": verdict.kind,
        "reason": verdict.reason,
        "alternatives": list(verdict.alternatives),
        "uncertainty": named(
            tuple((error, term) for term, error in errors.items()), domain, Notation.of(domain, len(final.profiles))
        ),
        "held_out": {
            "error": relative(misfit, variation),
            "no_law": relative(segments.no_law - segments.truth, variation),
            "blocks": [
                {
                    "recording": own.recording,
                    "sample": own.sample,
                    "frames": (own.frames[[0, -1]] * problem.stride).tolist(),
                }
                for own in segments.stretches
            ],
        },
        "offsets": None if offsets is None or offsets.size > _MOST_LISTED_OFFSETS else offsets.squeeze().tolist(),
        "walls": list(wall_texts(final)),
        "velocity_frames": (len(segments.batches[0].given) - 1) * problem.stride + 1,
        "parameters": len(final.parts) + network,
        "quadrature": ("euler" if final.integrator.method == "euler" else scheme.quadrature) if evolving else None,
        "smoothing": list(scheme.smoothing),
        "integrator": str(final.integrator) if evolving else None,
        "residual": fit.training_error,
        "score": relative(misfit, size),
        "frozen_score": relative(segments.frozen - segments.truth, size) if evolving else None,
        "scored_steps": len(segments.batches[0].truth) * problem.stride * evolving,
        "noise": problem.noise_level,
        "skipped_windows": sum(int(touches_gap(data, frames, search.choices.radius or 1).sum()) for data in gapped),
        "candidates": [{"choice": str(own.candidate), "score": own.error} for own in search.fits],
    }


def doubts(search: Search, report: dict[str, Any], lasting: bool) -> Iterator[str]:
    problem = search.problem
    if report["verdict"] == "nothing":
        baseline = "a frozen frame and a flat field" if problem.evolving else "a source of zero"
        yield (
            f"The fit learned nothing useful: it does not clearly beat {baseline}. Check the axis order (an array that "
            "was reshaped instead of transposed looks like this), the boundary, and that the frames are close enough "
            "in time. The law may also be non-local or depend on a hidden field."
        )
    elif not lasting:
        yield "Beyond the training frames the law grows past ten times their size, so long forecasts may blow up."
    if problem.evolving and all(problem.timeline.gapped):
        yield "Every frame has gaps, which were filled from their neighbours wherever a rollout starts."
    if problem.spikes:
        yield f"{problem.spikes} lone readings jump far out and straight back. The fit took them for gaps."
    if problem.divergence > _MOST_DIVERGENCE:
        yield f"incompressible=True, but {problem.divergence:.0%} of the velocity is not free of divergence."
