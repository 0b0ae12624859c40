"""How far a model looks, and so which halo its training windows need."""

from __future__ import annotations

import warnings
from typing import Any

import keras

from lgno_keras.models.matching import splits_for
from pde_data import DataError, DataWarning
from pde_data.windows.dataset import Halo, halo_of
from pde_data.windows.window_domain import domains_of


def needed_halo(model: keras.Model, *, cropped: bool, trajectories: bool, splits: int = 1) -> int:
    """The points that a frame of `splits` time steps spoils beside a crop's edge, an open side or a gap."""
    if cropped and (reason := obstacle_to_crops(model, trajectories)):
        raise DataError(f"Cannot train on crops, because {reason}. Leave crop out and lower batch_size.")
    if cropped and trajectories:
        # A node-centred wall overwrites the crop's edge, which spoils one more point.
        return model.reach * model.integrator.evaluations * splits + (model.domain.centering == "node")
    if (terms := getattr(model, "equation_terms", None)) is not None and terms.stencils is None:
        return max(model.domain.grid) // 2  # An FFT spreads a gap over the whole frame.
    return max(model.reach, model.rim_width)


def obstacle_to_crops(model: keras.Model, trajectories: bool) -> str | None:
    if not getattr(model, "takes_crops", model.is_local):
        return f"{'this equation' if model.holds_equation else type(model).__name__} reads the whole grid"
    if model.integrator.projection:
        return "the pressure projection reads the whole grid"
    if trajectories and model.integrator.is_exponential:
        return f"{model.integrator.method.upper()} reads the whole grid"
    return None


def check_first_order(model: keras.Model) -> None:
    if model.domain.order != 1:
        raise DataError(
            "This law is of second order in time, and a recording does not hold the velocity that training would "
            "start from. Learn it again with lgno_keras.fit or calibrate, or write a loop over "
            "model.unroll(..., previous=)."
        )


def warn_of_whole_frames(reason: str) -> None:
    warnings.warn(f"Training on whole frames and not on crops, because {reason}.", DataWarning, stacklevel=4)


def _obstacle_to_windows(model: keras.Model, halo: Halo, splits: int) -> str | None:
    """An equation's discretisation was not the caller's choice, so whole frames serve it better than a refusal."""
    if not halo.cropped:
        return None
    if reason := obstacle_to_crops(model, halo.trajectories):
        return reason
    needed = needed_halo(model, cropped=True, trajectories=halo.trajectories, splits=splits)
    can_widen = halo.widened is not None and not halo.trajectories
    return None if halo.width >= needed or can_widen else f"this equation looks {needed} points far in a step"


def suited_windows(model: keras.Model, dataset: Any) -> Any:
    """A dataset of `pde_data.windowed` with a halo that is wide enough for the model; anything else as it is."""
    halo = halo_of(dataset)
    if halo is None or (halo.trajectories and not halo.cropped):
        return dataset
    splits = max((splits_for(model, windows.longest) for windows in domains_of(dataset)), default=1)
    if model.holds_equation and halo.whole and (reason := _obstacle_to_windows(model, halo, splits)):
        warn_of_whole_frames(reason)
        return halo.whole(needed_halo(model, cropped=False, trajectories=halo.trajectories))
    needed = needed_halo(model, cropped=halo.cropped, trajectories=halo.trajectories, splits=splits)
    if (model.get_compile_config() or {}).get("metrics"):
        warnings.warn(
            "Keras gives no weights to `metrics`, so they count the points at the edges of crops, open sides and "
            "gaps, where the model cannot be right. Compile with `weighted_metrics` instead.",
            DataWarning,
            stacklevel=3,
        )
    if halo.width >= needed:
        return dataset
    if halo.widened is None:
        raise DataError(
            f"This model looks {needed} points far in a step, but the windows have a halo of {halo.width}, so the "
            f"loss would count points that it cannot compute. Call windowed with halo={needed}."
        )
    return halo.widened(needed)
