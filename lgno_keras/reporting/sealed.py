"""The forecast of the sealed frames, by the law as it was before it had seen them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lgno_keras.discretisation.domain import Domain
from lgno_keras.forecasting.bands import Band, band_of, forecast_points
from lgno_keras.forecasting.hindcasts import earliest_start
from lgno_keras.forecasting.plans import separate_constants
from lgno_keras.inference.persistence import no_law
from lgno_keras.inference.split import SEALED_SHARE
from lgno_keras.models import LGNO, FieldOperator
from lgno_keras.reporting.excerpts import Excerpt
from pde_data import DataError, FieldData

LEVEL = 0.9
_SECONDS = 1.5
_ROLLOUTS = (1, 1, 8)
"""The members of the forecast, of its hindcast and of the smallest ensemble."""
_SETTLING_FRAMES = 12


class Sealed(NamedTuple):
    """A forecast with its band. Arrays are shaped like `readings.u`, whose first frame is the start.

    Attributes:
        persistence: The forecast's start, plus the change at any open sides spread inwards.
        inside: The points that are forecast, as a boolean grid.
    """

    readings: FieldData
    band: Band
    persistence: np.ndarray
    inside: np.ndarray
    caption: str


def sealed_block(model: FieldOperator, recordings: list[FieldData]) -> dict[str, Any] | None:
    """The last block of the fit's check that these recordings have."""
    blocks = [] if model.report.get("stale") else model.report.get("held_out", {}).get("blocks", [])
    for block in reversed(blocks):
        if block["recording"] < len(recordings):
            data = recordings[block["recording"]]
            if block["sample"] < data.num_samples and block["frames"][1] < data.num_frames:
                return block
    return None


def shown_excerpt(model: FieldOperator, recordings: list[FieldData]) -> Excerpt:
    """Of the sample that has a sealed block, or else of the first."""
    block = sealed_block(model, recordings) or {"recording": 0, "sample": 0}
    member = sum(data.num_samples for data in recordings[: block["recording"]]) + block["sample"]
    if isinstance(model, LGNO) and any(member < len(values) for values in separate_constants(model).values()):
        model = model.for_sample(member)
    excerpt = Excerpt(model, recordings[block["recording"]], block["sample"])
    if len(recordings) > 1:
        excerpt.notes.insert(0, f"The pictures are of recording {block['recording'] + 1} of {len(recordings)}.")
    return excerpt


def sealed_forecast(excerpt: Excerpt, block: dict[str, Any] | None) -> Sealed:
    """Of the block, or without one of the last fifth. Raises DataError if it cannot be made."""
    data, final = excerpt.data, excerpt.data.num_frames - 1
    start, last = block["frames"] if block else (final - max(1, round(SEALED_SHARE * data.num_frames)), final)
    # Files of earlier releases count the frames that give a velocity into the block.
    start = max(start, earliest_start(excerpt.model))
    if start >= last or start < 1:
        raise DataError("The recording has too few frames for a forecast with a band.")
    steps = min(last - start, excerpt.affordable_steps(_SECONDS, *_ROLLOUTS), excerpt.most_frames // 3)
    first = excerpt.history(start, steps + _SETTLING_FRAMES)
    if steps < 1 or start - first > max(excerpt.affordable_steps(_SECONDS, 1), steps + _SETTLING_FRAMES):
        raise DataError("A forecast with a band takes too long on this recording. lgno predict --band makes one.")
    earlier = _before_the_check(excerpt.model) if block else None
    model, part = earlier or excerpt.model, data.frames(first, start + steps + 1).loaded()
    band = band_of(model, part, start - first, steps, LEVEL, quick=True)

    readings, inside = part.frames(start - first), forecast_points(model, part)
    # Persistence gets the same estimated start and the same rim as the law. An unbounded side has no rim.
    persistence = no_law(band.forecast.u, Domain.of([band.forecast]))
    caption = f"Frames {start + 1} to {start + steps}, forecast from frame {start}"
    if earlier:
        caption += " by the law as it was before it was fitted to them."
    else:
        caption += " by the model as it is, which may have been fitted to them."
    caption += f" The {LEVEL:.0%} band holds {band.coverage(readings.u, inside):.0%} of these readings."
    return Sealed(readings, band, persistence, inside, caption)


def _before_the_check(model: FieldOperator) -> LGNO | None:
    """None if the report does not have that law, or had it in another form."""
    numbers = model.report.get("held_out", {}).get("numbers")
    if not (numbers and isinstance(model, LGNO) and len(numbers) == model.numbers.size):
        return None
    # Its band must not know how the check came out.
    report = {name: value for name, value in model.report.items() if name != "held_out"}
    shared = {"observation": model.observation, "report": report, "dtype": model.dtype_policy.name}
    return LGNO.from_system(model.system, model.numbers.at(np.array(numbers)), **shared)
