"""Telling a model how to step through trajectories. Keras shows it its inputs only, and they do not say."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import keras
import numpy as np

from lgno_keras.models.matching import splits_for
from lgno_keras.stepping.backend import on_host
from pde_data import DataError
from pde_data.windows.window_domain import WindowDomain, domains_of


def with_timing(model: keras.Model, x: Any, y: Any = None, domains: Sequence[WindowDomain] = ()) -> Any:
    """Keras's `x`, with two more entries in any trajectories. `domains` are those of the dataset that arrays came from.

    The shape of "steps" is (batch, frames, the model's steps in each). "intervals" is the time between the frames,
    (batch, frames), unless that is the model's own.
    """
    if isinstance(x, Mapping) and y is not None:
        return _timed(model, x, np.ones(y.shape[:2], model.compute_dtype), _longest_interval(x, domains))
    spec = getattr(x, "element_spec", None)
    if not (isinstance(spec, tuple) and len(spec) > 1 and isinstance(spec[0], Mapping) and "steps" not in spec[0]):
        return x
    domains = domains_of(x)
    sample = next(x.as_numpy_iterator())[0] if "intervals" in spec[0] and not domains else spec[0]
    longest, corner = _longest_interval(sample, domains), (slice(None), slice(None), *(0,) * (model.domain.rank + 1))

    import tensorflow as tf

    return x.map(
        lambda given, frames, *rest: (_timed(model, given, tf.ones_like(frames[corner]), longest), frames, *rest)
    )


def _longest_interval(given: Mapping[str, Any], domains: Sequence[WindowDomain]) -> float | None:
    intervals = [domain.longest for domain in domains if domain.longest]
    if not intervals:
        return float(np.max(on_host(given["intervals"]))) if "intervals" in given else None
    if "intervals" not in given and not np.allclose(intervals, intervals[0], rtol=1e-5, atol=0):
        raise DataError(
            f"This dataset joins windows whose frames are {min(intervals):g} and {max(intervals):g} apart, and its "
            "elements do not say which. Give pde_data.windowed all the recordings in one list."
        )
    return max(intervals)


def _timed(model: keras.Model, given: Mapping[str, Any], ones: Any, longest: float | None) -> dict[str, Any]:
    timing = {"steps": ones[..., None] * ([1.0] * splits_for(model, longest))}
    if longest and not np.isclose(longest, model.domain.dt or longest, rtol=1e-5, atol=0):
        timing["intervals"] = ones * longest
    return timing | dict(given)
