"""How a model's error grows with the lead, from its forecasts of the frames before the start."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from lgno_keras.models import FieldOperator
from pde_data import FieldData

_MOST_HINDCASTS, _SHORTEST_WANTED = 3, 8
_MOST_SETTLING_FRAMES = 60
"""A start is estimated from the frames before it, so a hindcast leaves up to so many behind it."""
_FASTEST_GROWTH = 3.0
"""The highest power of the lead with which a mean square is continued. A steady drift has 2."""


class Hindcasts(NamedTuple):
    """Mean squares of the error, noise included.

    Attributes:
        leads: The mean lead, in frames, of each octave of leads.
        by_lead: (octaves, channels), made to rise.
        by_point: (*grid, channels), over their mean.
        longest: The longest lead.
    """

    leads: np.ndarray
    by_lead: np.ndarray
    by_point: np.ndarray
    longest: int

    def at(self, leads: np.ndarray) -> np.ndarray:
        """(leads, channels): interpolated in logarithms, and continued by the power law of the last octaves."""
        known, logs = np.log(self.leads), np.log(self.by_lead.clip(min=1e-300))
        wanted = np.log(np.maximum(leads, 1))
        back = max(0, len(known) - 3)
        powers = (logs[-1] - logs[back]) / (known[-1] - known[back]) if len(known) > 1 else 2.0
        beyond = (wanted - known[-1]).clip(min=0)[:, None] * np.clip(powers, 0, _FASTEST_GROWTH)
        return np.exp(np.stack([np.interp(wanted, known, column) for column in logs.T], axis=-1) + beyond)


def earliest_start(model: FieldOperator) -> int:
    """The first frame that has enough before it to tell a velocity or a hidden field."""
    mixing = (getattr(model, "observation", None) or {}).get("mixing", ())
    has_hidden_fields = bool(mixing and np.linalg.matrix_rank(mixing) < model.domain.channels)
    return max(2 * has_hidden_fields, (model.report.get("velocity_frames", 2) - 1) * (model.domain.order - 1))


def hindcast_spans(model: FieldOperator, start: int, steps: int, most: int = _MOST_HINDCASTS) -> list[range]:
    """The frames of each hindcast, its own start included: as long as the forecast, and as late as can be."""
    earliest = max(earliest_start(model), min(start // 4, _MOST_SETTLING_FRAMES))
    if (length := min(max(steps, _SHORTEST_WANTED), start - earliest)) < 1:
        return []
    spans = [range(last - length, last + 1) for last in range(start, earliest + length - 1, -length)[:most]]
    if len(spans) == 1 < min(most, length):
        spans.append(range(start - length // 2, start + 1))
    return spans


def hindcasts(
    data: FieldData, spans: list[range], forecast: Callable[[int, int], np.ndarray], inside: np.ndarray
) -> Hindcasts | None:
    """None if no reading was forecast.

    Args:
        data: The readings.
        spans: From `hindcast_spans`.
        forecast: From a start and a number of steps to (some first samples, steps + 1, *grid, channels).
        inside: The points that follow the law, as a boolean grid.
    """
    if not spans:
        return None
    longest = max(map(len, spans)) - 1
    sums, counts = np.zeros((2, longest, data.channels))
    point_sums, point_counts = np.zeros((2, *data.u.shape[2:]))
    for span in spans:
        made = forecast(span.start, len(span) - 1)[:, 1:]
        squares = (made - data.read("u", slice(len(made)), slice(span.start + 1, span.stop)).astype(np.float64)) ** 2
        known = np.isfinite(squares) & inside[..., None]
        squares, across = np.where(known, squares, 0.0), (0, *range(2, 2 + data.rank))
        sums[: len(span) - 1] += squares.sum(axis=across)
        counts[: len(span) - 1] += known.sum(axis=across)
        point_sums += squares.sum(axis=(0, 1))
        point_counts += known.sum(axis=(0, 1))
    # Counted down from the longest lead, so that the last octave is a full one.
    firsts = np.unique(longest >> np.arange(1, longest.bit_length() + 1))
    leads = (firsts + 1 + np.r_[firsts[1:], longest]) / 2
    sums, counts = np.add.reduceat(sums, firsts), np.add.reduceat(counts, firsts)
    if not (seen := counts.all(axis=1)).any():
        return None
    columns = zip(sums[seen].T, counts[seen].T, strict=True)
    by_lead = np.stack([isotonic_regression(total / count, weights=count).x for total, count in columns], axis=-1)
    mean = (sums.sum(axis=0) / counts.sum(axis=0)).clip(min=1e-300)
    by_point = np.where(point_counts > 0, point_sums / point_counts.clip(min=1) / mean, 1.0)
    return Hindcasts(leads[seen], by_lead, by_point, longest)
