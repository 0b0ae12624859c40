"""Comparing a model's domain with a recording's, to forecast it or to train on it."""

from __future__ import annotations

import warnings
from typing import Any

import keras
import numpy as np

from lgno_keras.discretisation.clock import TIME
from lgno_keras.discretisation.domain import check_same_meaning, layout_of
from lgno_keras.models.adaptation import check_geometry
from lgno_keras.stepping.rollout import steps_across
from pde_data import DataError, DataWarning, FieldData
from pde_data.boundaries import Side, Walls, boundary_spec
from pde_data.windows.window_domain import WindowDomain


def needed_changes(model: keras.Model, data: FieldData) -> dict[str, Any]:
    """The arguments of `model.adapted` that suit the model to a recording. Other fields or units are refused."""
    domain = model.domain
    if (data.rank, data.channels, data.conditioning_channels) != (
        domain.rank,
        domain.channels,
        domain.conditioning_channels,
    ):
        raise DataError(
            f"The model is for a {_describe(domain.rank, domain.names, domain.conditioning_names)}, but the data are a "
            f"{_describe(data.rank, data.names, data.conditioning_names)}. "
            "Choose matching arrays with --fields and --conditioning, or fit a model to these data."
        )
    check_same_meaning(domain, data, "The model", "the recording")
    changes: dict[str, Any] = {}
    other_points = any(getattr(domain, name) != value for name, value in layout_of(data).items())
    check_geometry(domain, data)
    if model.holds_equation and model.system.coordinates:
        other_points |= not np.allclose(data.origin, domain.origin, rtol=0, atol=1e-5 * min(domain.spacing))
    if other_points or (model.holds_equation and model.field_shape[1:-1] not in (data.grid, (None,) * data.rank)):
        changes["layout"] = data
    elif not np.allclose(data.spacing, domain.spacing, rtol=1e-5, atol=0):
        changes["spacing"] = data.spacing
    if data.dt and domain.dt and data.evenly_timed and not np.isclose(data.dt, domain.dt, rtol=1e-5, atol=0):
        changes["dt"] = data.dt
    walls = domain.walls if data.boundary is None else _with_learned_sides(data.walls, domain.walls)
    if data.boundary is not None and (walls != domain.walls or (any(walls) and data.centering != domain.centering)):
        changes |= {"boundary": boundary_spec(walls), "centering": data.centering}
    return changes


def check_trainable_on(model: keras.Model, data: FieldData, *, reads_boundary: bool = True) -> None:
    """Refuse a recording of another task, on other points or with another boundary. Its time step is free."""
    domain = model.domain
    if data.task != domain.task:
        has = "have no" if data.source is None else "have a"
        raise DataError(f"The model's task is {domain.task}, but the data {has} source. Build it from these data.")
    _check_readings_are_the_state(model, data)
    ignored = ("dt",) if reads_boundary else ("dt", "boundary", "centering")
    if changes := {name: value for name, value in needed_changes(model, data).items() if name not in ignored}:
        call = ", ".join(f"{name}={'data' if name == 'layout' else repr(value)}" for name, value in changes.items())
        raise DataError(
            f"The model has the spacing {domain.spacing} and the boundary {domain.boundary!r}, but the data have "
            f"{data.spacing} and {data.boundary!r}{', on other points' * ('layout' in changes)}. "
            f"Train model.adapted({call}) instead."
        )


def _check_readings_are_the_state(model: keras.Model, data: FieldData) -> None:
    """Training starts each window from a frame, which must hold the model's own fields at its own points."""
    domain, instrument = model.domain, getattr(model, "observation", None) or {}
    advice = "Fit it to these readings with lgno_keras.calibrate, which estimates the state too."
    if instrument.get("mixing") and (data.names == tuple(instrument["channels"]) or data.channels != domain.channels):
        raise DataError(
            f"Training starts from the fields {', '.join(domain.names)}, but the data only hold what is observed of "
            f"them. {advice}"
        )
    if instrument.get("sensors") and data.grid != domain.grid:
        raise DataError(
            f"Training starts from the field at this model's {domain.grid[0]} points, which reach beyond an "
            f'"unbounded" side, but the data hold {data.grid[0]} probes. {advice}'
        )
    if domain.start_time is not None and data.conditioning_names[-1:] != (TIME,):
        raise DataError(
            "This law reads the time, which a dataset that is derived from another no longer tells. Give fit the "
            "dataset of pde_data.windowed itself, or make it from lgno_keras.with_time(data)."
        )
    if data.blur:
        warnings.warn(f"Training takes the blurred readings for the field. {advice}", DataWarning, stacklevel=5)


def check_windows(model: keras.Model, windows: WindowDomain) -> None:
    for data in windows.first_frames:
        # Where the points near an edge have no weight, a local model's own boundary is never felt.
        agree = agree_where_closed(data.walls, data.centering, model.domain.walls, model.domain.centering)
        unfelt = windows.cropped or (agree and not windows.trajectories)
        check_trainable_on(model, data, reads_boundary=not (model.is_local and unfelt))
    if windows.shortest and windows.longest:
        warn_of_other_intervals(model, windows.shortest, windows.longest, trajectories=windows.trajectories)


def splits_for(model: keras.Model, longest: float | None) -> int:
    """Into how many of the model's own steps training divides the time between two frames."""
    return int(steps_across(longest, model.domain.dt)) if longest and model.domain.dt else 1


def warn_of_other_intervals(model: keras.Model, shortest: float, longest: float, *, trajectories: bool) -> None:
    """An Euler model learns the time error of the steps that it trains on, which must therefore be its own."""
    integrator, dt = model.integrator, model.domain.dt
    splits = splits_for(model, longest) if trajectories else 1
    learns_error = integrator.method == "euler" if trajectories else integrator.is_forward_difference
    if learns_error and not shortest * (1 - 1e-3) <= dt * splits <= longest * (1 + 1e-3):
        warnings.warn(
            f"This model takes Euler steps of {dt / integrator.substeps:g}, and these frames are {longest:g} apart, so "
            f"it would learn the time error of other steps. Train model.adapted(dt={longest:g}, substeps=1) instead.",
            DataWarning,
            stacklevel=5,
        )


def agree_where_closed(given: Walls, given_centering: str, fitted: Walls, fitted_centering: str) -> bool:
    """Whether two boundaries are the same at every side that the given one does not leave open."""

    def agree(side: Side | None, other: Side | None) -> bool:
        if side is None or side.kind == "open":
            return side is not None or other is None
        return side == other and given_centering == fitted_centering

    axes = zip(given, fitted, strict=False)
    return all(all(map(agree, sides or (None, None), others or (None, None))) for sides, others in axes)


def _with_learned_sides(given: Walls, fitted: Walls) -> Walls:
    """A recording's walls, with the model's own side wherever one is "learned"."""

    def side(stated: Side, found: Side) -> Side:
        return found if stated.kind == "learned" else stated

    return tuple(
        (side(stated[0], found[0]), side(stated[1], found[1])) if stated and found else stated
        for stated, found in zip(given, fitted, strict=True)
    )


def _describe(rank: int, names: tuple[str, ...], conditioning: tuple[str, ...]) -> str:
    given = f" given ({', '.join(conditioning)})" if conditioning else ""
    return f"{rank}D field ({', '.join(names)}){given}"
