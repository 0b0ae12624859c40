"""The noise of the paper's robustness study."""

from __future__ import annotations

from numbers import Real

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pde_data.errors import DataError
from pde_data.field_data import FieldData
from pde_data.problems.burgers2d import burgers_source
from pde_data.problems.sampling import check_sizes, random_stream

BOX_WIDTH = 21


def add_noise(data: FieldData, alpha: float, *, seed: int, recompute_source: bool) -> FieldData:
    """burgers2d data with u replaced by ũ = u (1 + αη).

    η is U(−1, 1) at each point under one zero-padded 21 × 21 box mean. It is not rescaled, so its standard deviation
    is about 0.027.

    Args:
        data: Clean burgers2d data.
        alpha: The noise level α. The paper's run from 0 to 0.1.
        seed: Fixes η, which is the same for every α.
        recompute_source: True is the paper's form: f is recomputed from ũ, which tests rough inputs. False keeps the
            clean f, which tests measurement error.
    """
    check_sizes(seed=seed)
    if not (isinstance(alpha, Real) and 0 <= alpha < np.inf):
        raise DataError(f"alpha must be a finite number of at least 0, not {alpha!r}.")
    if (data.task, data.rank, data.channels, data.num_frames) != ("source", 2, 1, 1):
        raise DataError(f"The noise study needs static 2D fields with a source, as burgers2d gives, not {data}.")
    clean = np.asarray(data.u, dtype=np.float64)
    noise = [_smooth_noise(random_stream("noise", seed, sample), data.grid) for sample in range(data.num_samples)]
    noisy = clean * (1 + alpha * np.reshape(noise, clean.shape))
    if not recompute_source:
        return data.replace(u=noisy)
    source = data.read("source")
    # Loose enough for fields that were stored in float32.
    if not np.linalg.norm(_sources(clean, data.spacing[0]) - source) <= 1e-2 * np.linalg.norm(source):
        raise DataError(
            "The source cannot be recomputed, because these data do not follow the law of burgers2d. "
            "Pass recompute_source=False to keep it."
        )
    return data.replace(u=noisy, source=_sources(noisy, data.spacing[0]))


def _smooth_noise(random: np.random.Generator, grid: tuple[int, ...]) -> np.ndarray:
    noise = np.pad(random.uniform(-1, 1, grid), BOX_WIDTH // 2)
    for axis in range(len(grid)):
        noise = sliding_window_view(noise, BOX_WIDTH, axis).mean(axis=-1)
    return noise


def _sources(u: np.ndarray, spacing: float) -> np.ndarray:
    return np.reshape([burgers_source(field, spacing) for field in u[:, 0, ..., 0]], u.shape)
