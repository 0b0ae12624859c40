"""What goes into a rollout and what comes out of it, checked."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lgno_keras.discretisation import host
from lgno_keras.discretisation.arrays import from_planar, to_planar
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.gaps import filled
from lgno_keras.discretisation.halo import hold
from pde_data import DataError, DataWarning
from pde_data.arguments import whole_number
from pde_data.field_data import split_complex
from pde_data.lazy import LazyArray

_BLOW_UP_FACTOR = 1e6
_RANGE_MARGIN = 0.5
_MOST_GAPS = 0.5
_CHECKED_VALUES = 2**22


class RolloutError(DataError):
    """A rollout blew up. `step` is the first bad step, and `frames` holds the frames before it, the start included."""

    def __init__(self, message: str, step: int = 0, frames: np.ndarray | None = None) -> None:
        super().__init__(message)
        self.step = step
        self.frames = frames


def check_start_shape(shape: tuple, domain: Domain, name: str = "u0") -> None:
    if domain.task != "evolution":
        raise DataError("This model identifies a source and has no time step to roll out. Call it on a field instead.")
    if len(shape) != domain.rank + 2 or shape[-1] != domain.channels or 0 in shape:
        raise DataError(
            f"{name} must have the shape (batch, {', '.join(domain.axis_names[: domain.rank])}, {domain.channels}), "
            f"but has the shape {shape}. For frame k of a FieldData, pass data.u[:, k]."
        )


def check_motion(shapes: Mapping[str, Sequence[int]], start: Sequence[int], domain: Domain) -> None:
    """The shapes of the "velocity" or the "previous" frame that were given."""
    if len(shapes) != domain.order - 1:
        raise DataError(
            "This law is of second order in time, so it needs one of velocity= (du/dt at the start) and previous= "
            "(the frame before u0). lgno_keras.forecast takes it from a recording."
            if domain.order == 2
            else "velocity= and previous= are for laws of second order in time, and this one is of first order."
        )
    for name, shape in shapes.items():
        if tuple(shape) != tuple(start):
            raise DataError(f"{name} must have the shape of u0, {tuple(start)}, not {tuple(shape)}.")


def checked_start(u0: Any, domain: Domain, name: str = "u0") -> np.ndarray:
    """A frame with its scattered gaps filled, and with NaN outside any mask."""
    start = split_complex(np.asarray(u0))
    check_start_shape(start.shape, domain, name)
    if domain.mask is not None:
        start = np.where(domain.mask[..., None], start, np.nan)
    inside = _inside(start, domain)
    if np.isfinite(inside).all():
        return start
    if np.isinf(inside).any():
        raise DataError(f"{name} holds infinite values. Mark missing values with NaN.")
    gaps, label = np.isnan(inside), "The starting frame" if name == "u0" else name
    if gaps.reshape(len(start), -1, domain.channels).mean(axis=1).max() > _MOST_GAPS:
        raise DataError(
            f"{label} has {gaps.sum()} gaps (NaN), more than half of a field and too many to fill. "
            "Start from a more complete frame, or mask the points outside the domain."
        )
    warnings.warn(f"{label} has {gaps.sum()} gaps (NaN), which were filled from their neighbours.", DataWarning, 5)
    return filled(start, domain)


def checked_length(steps: int | None, times: Any, every: int) -> int:
    """The number of steps, from `steps` or from `times`."""
    if times is not None:
        if np.ndim(times) != 1 or not (np.diff(times) > 0).all() or steps not in (None, len(times) - 1):
            raise DataError("times must increase, and hold the time of u0 and then one time for each step.")
        steps = len(times) - 1
    whole_number("every", every, least=1)
    return whole_number("steps", steps, least=0)


def check_memory(result_bytes: int) -> None:
    """Refuse a rollout whose frames cannot be held: beside the pieces that they come in."""
    if not hasattr(os, "sysconf"):
        return
    available = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if 1.5 * result_bytes > available:
        raise DataError(
            f"The frames would take {result_bytes / 1e9:.3g} GB, too much for this machine's {available / 1e9:.3g} GB. "
            "Keep fewer with every=, or take them in pieces with model.stream or lgno predict."
        )


def check_signal_names(given: Sequence[str], domain: Domain) -> None:
    if ("conditioning" in given) != bool(domain.conditioning_channels):
        needs = ", ".join(domain.conditioning_names)
        if needs and domain.start_time is not None:
            raise DataError(
                f"This model needs conditioning ({needs}), whose last channel is the time. Give fit the dataset of "
                "pde_data.windowed itself, or add that channel to a recording with lgno_keras.with_time."
            )
        raise DataError(f"This model needs conditioning ({needs})." if needs else "This model takes no conditioning.")
    if ("rim" in given) != domain.has_open_side:
        raise DataError(
            "An open boundary takes its rim from data: pass rim=, the true frames (batch, steps + 1, *grid, channels)."
            if domain.has_open_side
            else "rim= is for open boundaries, and this model has none."
        )
    if domain.forced and "forcing" not in given:
        warnings.warn("The model was fitted with a forcing, and now runs without one.", DataWarning, stacklevel=6)


def check_signal_shape(name: str, received: tuple, start: tuple, steps: int, domain: Domain) -> None:
    shape = (received[0], 1, *received[1:]) if len(received) == len(start) else received
    tail = (*start[1:-1], domain.conditioning_channels if name == "conditioning" else domain.channels)
    batch, frames = start[0], steps + (name == "rim")
    if shape[2:] != tail or (batch and shape[0] not in (1, batch, None)) or (shape[1] != 1 and shape[1] < frames):
        raise DataError(
            f"{name} must have the shape {(batch, frames, *tail)}, or {(batch, *tail)} if it is constant, "
            f"but has the shape {received}."
        )


def checked_signals(u0: np.ndarray, steps: int, domain: Domain, **given: Any) -> dict[str, Any]:
    """The conditioning, forcing and rim that were given, each as (batch, frames, *grid, channels)."""
    given = {name: values for name, values in given.items() if values is not None}
    check_signal_names(list(given), domain)
    signals = {}
    for name, values in given.items():
        signal: Any = values if isinstance(values, LazyArray) else split_complex(np.asarray(values))
        check_signal_shape(name, signal.shape, u0.shape, steps, domain)
        signal = signal[:, None] if signal.ndim == u0.ndim else signal
        signal = signal[:, : steps + 1]
        if signal.shape[0] != len(u0):
            signal = np.broadcast_to(np.asarray(signal), (len(u0), *signal.shape[1:]))
        signals[name] = signal
    return signals


def check_complete(signals: Mapping[str, Any], domain: Domain, rim_width: int) -> None:
    """Refuse gaps in what a rollout reads, which would pass for a blow-up. A lazy signal is read in pieces."""
    for name, signal in signals.items():
        count = max(1, _CHECKED_VALUES // int(np.prod([signal.shape[0], *signal.shape[2:]])))
        for first in range(0, signal.shape[1], count):
            values = np.asarray(signal[:, first : first + count])
            if name == "rim":
                rim = to_planar(host, values.reshape(-1, *values.shape[2:]))
                held = hold(host, np.zeros_like(rim), domain.walls, domain.centering, rim_width, rim)
                values = from_planar(host, held).reshape(values.shape)
            if not np.isfinite(values := _inside(values, domain)).all():
                frame = first + np.argwhere(~np.isfinite(values))[:, 1].min()
                raise DataError(f"{name} has gaps (NaN) {frame} frames after the start. Fill them, or stop sooner.")


def watched(pieces: Iterable[np.ndarray], u0: np.ndarray, domain: Domain, every: int) -> Iterator[np.ndarray]:
    """Pass a rollout's pieces on, warn once if they leave the training range, and stop where they blow up."""
    u0 = _inside(u0, domain)
    points = tuple(range(u0.ndim - 1))
    low, high = np.array(domain.low or u0.min(axis=points)), np.array(domain.high or u0.max(axis=points))
    magnitude = max(np.abs(low).max(), np.abs(high).max(), np.abs(u0).max())
    limit = _BLOW_UP_FACTOR * magnitude if magnitude else np.finfo(np.float32).max
    margin = _RANGE_MARGIN * np.maximum(high - low, 1e-3 * np.abs(high))
    done, outside = 0, None
    for piece in pieces:
        quiet = (low - margin, high + margin) if outside is None and domain.low else (-limit, limit)
        if _is_within(_inside(piece, domain), *np.clip(quiet, -limit, limit)):
            done += piece.shape[1]
            yield piece
            continue
        least, most = _extremes(_inside(piece, domain))
        bad = np.flatnonzero(~((least > -limit) & (most < limit)).all(axis=1))
        if len(bad):
            yield piece[:, : bad[0]]
            step = int(done + bad[0] + 1) * every
            raise RolloutError(
                f"The rollout blew up at step {step}. Try more substeps (model.adapted(substeps=...) or --substeps), "
                "a start like the training frames, or a fit on more frames.",
                step,
            )
        beyond = np.argwhere((least < low - margin) | (most > high + margin))
        if outside is None and len(beyond) and domain.low:
            outside = int(done + beyond[0, 0] + 1) * every, beyond[0, 1]
        done += piece.shape[1]
        yield piece
    if outside is not None:
        step, channel = outside
        warnings.warn(
            f"At step {step}, {domain.names[channel]} left its training range ({low[channel]:.3g} to "
            f"{high[channel]:.3g}), so the forecast extrapolates from there on.",
            DataWarning,
            stacklevel=3,
        )


def _inside(frames: np.ndarray, domain: Domain) -> np.ndarray:
    """With a mask, the points inside it as one axis."""
    return frames if domain.mask is None else frames[..., domain.mask, :]


def _is_within(piece: np.ndarray, low: np.ndarray, high: np.ndarray) -> bool:
    """A quick test of the whole piece, which NaN fails. Long rows reduce several times faster than `_extremes`."""
    line = piece.shape[-2] * piece.shape[-1]
    rows = piece.reshape(-1, line * math.gcd(piece.size // line, 32))
    least, most = (reduce(axis=0).reshape(-1, piece.shape[-1]) for reduce in (rows.min, rows.max))
    return bool((least > low).all() and (most < high).all())


def _extremes(piece: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value, (frames, channels), reducing along memory and not across it."""
    rows = piece.reshape(*piece.shape[:3], -1)
    shape = (piece.shape[1], -1, piece.shape[-1])
    if piece.ndim == 4:
        return piece.min(axis=(0, 2)), piece.max(axis=(0, 2))
    return rows.min(axis=(0, 2)).reshape(shape).min(axis=1), rows.max(axis=(0, 2)).reshape(shape).max(axis=1)
