"""Keeping a fit's report true of a model that was adapted to another setting."""

from __future__ import annotations

from typing import Any

import keras

from lgno_keras.discretisation.domain import Domain
from lgno_keras.symbolic.parameters import OFFSETS
from pde_data.boundaries import SIDE_NAMES

_SETTINGS = {
    "spacing": "spacing",
    "dt": "time step",
    "boundary": "boundary",
    "centering": "centering",
    "positions": "layout",
    "packed_mask": "layout",
}


def report_changes(original: keras.Model, adapted: keras.Model) -> dict[str, Any]:
    """New values for the entries that describe the model. "adapted" lists what has changed since it was scored."""
    report, old, new = original.report, original.domain, adapted.domain
    changed = [label for name, label in _SETTINGS.items() if getattr(old, name) != getattr(new, name)]
    changed += ["integrator"] * (original.integrator != adapted.integrator)
    if not (report and changed):
        return {}
    changes: dict[str, Any] = {"adapted": list(dict.fromkeys([*report.get("adapted", ()), *changed]))}
    if report.get("integrator"):
        changes["integrator"] = str(adapted.integrator)
    if report.get("walls"):
        changes["walls"] = [text for text in report["walls"] if text.startswith(_kept_sides(old, new))]
    if report.get("offsets") is not None and OFFSETS not in adapted.numbers:
        changes["offsets"] = None
    if "parameters" in report:
        changes["parameters"] = report["parameters"] + _trainable_count(adapted) - _trainable_count(original)
    return changes


def _kept_sides(old: Domain, new: Domain) -> tuple[str, ...]:
    """How the report's lines begin for the sides that both domains share."""
    return tuple(
        f"{SIDE_NAMES[end]} {axis}:"
        for axis, before, after in zip(old.axis_names, old.walls, new.walls, strict=False)
        for end in (0, 1)
        if before and after and before[end] == after[end]
    )


def _trainable_count(model: keras.Model) -> int:
    return sum(weight.numpy().size for weight in model.trainable_weights)
