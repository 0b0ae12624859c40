"""Which estimator suits some readings."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lgno_keras.inference.estimate import Budget, Estimate, Estimator, Rejected
from lgno_keras.inference.integration import Pins
from lgno_keras.inference.joint.estimator import Joint
from lgno_keras.inference.joint.patches import patches_of
from lgno_keras.inference.observation import Observation
from lgno_keras.inference.readings import Readings
from lgno_keras.inference.shooting.estimator import Shooting
from pde_data import DataError

_FAINT_NOISE = 0.02
"""Below this share of the field's spread, a rollout can still start from the readings."""


def estimators_for(
    readings: Readings,
    observation: Observation,
    order: int,
    budget: Budget,
    pins: Pins = Pins(),  # noqa: B008
    *,
    needs_solver: bool = False,
    thorough: bool = False,
) -> Iterator[Estimator]:
    """Those that suit, the likelier first. Each is made only when it is asked for.

    Shooting takes the readings for the state. So the field is estimated too wherever they are not that: under noise,
    with hidden fields, or with mostly gaps. A few sensors cannot check the freedom that this gives.
    """
    incomplete = observation.has_hidden_fields or readings.is_mostly_gaps
    wanted = incomplete or (
        (readings.noisy or readings.has_many_gaps) and not (readings.has_few_sensors or needs_solver)
    )
    patches = patches_of(readings, observation.shares.shape[1], thorough=thorough) if wanted else []
    if patches:
        yield Joint(patches, observation, order, budget)
    if observation.has_hidden_fields and not patches:
        raise DataError(
            "Hidden fields are estimated for up to four fields on a line, or two on a smooth picture, without a mask "
            'and without a "learned" or "unbounded" side. Crop the recording, or give those sides as "open".'
        )
    if not patches or not (incomplete or readings.noise_level > _FAINT_NOISE):
        yield Shooting(readings, order, budget, pins)


def finished(estimator: Estimator, start: Estimate) -> Estimate | Rejected:
    """The estimate once the estimator is as sharp as the law allows, and the numbers have settled."""
    if estimator.takes_steps:
        return estimator.fitted(start, "final")
    if isinstance(law := estimator.fitted(start, "search"), Rejected):
        return law
    law = estimator.sharpened(law)
    return law.estimator.fitted(law, "final")


def on_equal_terms(laws: list[Estimate]) -> list[Estimate]:
    """Estimates of rival equations on the same readings, with misfits that compare.

    The field's estimates are all held as tightly as the tightest, and weighted for the noise that it shows.
    """
    standard = min(laws, key=lambda law: law.unexplained).estimator
    if not isinstance(standard, Joint):
        return laws
    results = []
    for law in laws:
        held = law.estimator.as_tight_as(standard).fitted(law, "final") if isinstance(law.estimator, Joint) else law
        results.append(
            held if isinstance(held, Estimate) and not held.estimator.takes_steps else replace(law, misfit=np.inf)
        )
    return results
