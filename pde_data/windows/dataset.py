"""The `tf.data` pipeline over a recording's windows."""

from __future__ import annotations

import itertools
import os
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from pde_data.arguments import whole_number
from pde_data.errors import DataError, DataWarning
from pde_data.field_data import FieldData
from pde_data.symmetry import SymmetrySpec
from pde_data.windows.crops import Crops
from pde_data.windows.elements import Pairs, Trajectories
from pde_data.windows.recordings import open_recordings
from pde_data.windows.sampler import Sampler, map_arrays, usable_symmetries

if TYPE_CHECKING:
    import tensorflow as tf

# TensorFlow prints a traceback if a generator's dataset is collected before an iterator over it, so these are kept.
# They refer to their data only weakly.
_SOURCES: list[tf.data.Dataset] = []


@dataclass(frozen=True)
class Halo:
    """What a dataset whose weights depend on a halo assumes of the model. It travels as the dataset's `halo`.

    Attributes:
        width: How far the model may look in one step.
        cropped: Whether the elements are crops.
        trajectories: Whether they are trajectories, and not pairs.
        widened: Gives the same dataset with another halo; None if the caller chose this one.
        whole: Gives the same windows without crops, for a halo; None if the dataset was derived from another.
    """

    width: int
    cropped: bool
    trajectories: bool
    widened: Callable[[int], tf.data.Dataset] | None
    whole: Callable[[int], tf.data.Dataset] | None = None


def windowed(
    data: FieldData | Sequence[FieldData] | str | os.PathLike[str],
    batch_size: int = 8,
    steps: int = 1,
    *,
    trajectories: bool = False,
    shuffle: bool = True,
    seed: int = 0,
    epoch: int | None = None,
    stride: int = 1,
    crop: int | Sequence[int] | None = None,
    halo: int | None = None,
    symmetry: SymmetrySpec | None = None,
    prefetch: bool = True,
    drop_remainder: bool = False,
    dtype: DTypeLike = "float32",
) -> tf.data.Dataset:
    """Batches for `model.fit` and `model.evaluate` on any Keras backend, read from the data as they are needed.

    With `steps=1` an element is `(inputs, response)`. The inputs are `(batch, *grid, channels)`, the field's channels
    and then the conditioning's. The response is the source, or (u[n + 1] − u[n]) / (t[n + 1] − t[n]) − forcing[n].
    With crops, open sides or gaps, a 0/1 `sample_weight` of the shape `(batch, *grid)` comes third. It is 0 within
    `halo` points of a crop's edge, an open side or a gap, and NaN becomes 0.

    With more steps an element is `(x, y)`, where y is the next frames, `(batch, steps, *grid, channels)`, and x holds:

    - "u", the first frame, `(batch, *grid, channels)`;
    - "conditioning", `(batch, *grid, c)`, if the data have it;
    - "forcing", `(batch, steps + 1, *grid, channels)`, if the data have it;
    - "rim", the true frames, `(batch, steps + 1, *grid, channels)`, if a side is open;
    - "intervals", the times between the frames, `(batch, steps)`, if those are not all the same.

    With crops, a weight of the shape `(batch, steps, *grid)` comes third. Windows that touch a gap are skipped.

    The dataset's `domain` holds the data's time step, points and boundary, for the `fit` and `evaluate` of lgno_keras's
    models. A batch that is taken out of it is plain arrays, and does not.

    To find the gaps, the data are read once here, `batch_size` frames at a time.

    Args:
        data: A recording, a list of recordings on one grid, or a file's path.
        batch_size: The windows in a batch.
        steps: The time steps in a window.
        trajectories: Give the `(x, y)` form for one step too.
        shuffle: Draw a new order, and new places for the crops, on each pass. Otherwise the crops tile the grid.
        seed: Fixes the draws of every pass.
        epoch: Make every pass the same as this one, counted from 0. Keras may start a pass of its own to build a
            model, so a run that must resume exactly should ask for each epoch by number.
        stride: The step between starting frames.
        crop: The size of a crop's counted interior, for all axes or for each. A halo surrounds it. Crops wrap round
            periodic axes and stay inside the others, so there the points within a halo of a wall never count. A pass
            takes as many crops of each window as would tile the grid.
        halo: How far the model looks in one step: its radius, times the stages of its integrator for trajectories.
            A trajectory's crop has a halo of `halo * steps`. It is 1 by default, which the `fit` and `evaluate` of
            lgno_keras's models widen to what they need. They refuse a given one that is too narrow.
        symmetry: Generators of a group, as `pde_data.orbit` takes them. Each window appears under every element.
        prefetch: Prepare the next batch while the model trains.
        drop_remainder: Leave out a last, smaller batch, which makes the batch size static.
        dtype: The floating-point type of the elements. Differences are formed in float64 first.
    """
    whole_number("epoch", 0 if epoch is None else epoch, least=0)
    whole_number("seed", seed, least=0)
    whole_number("batch_size", batch_size, least=1)

    def with_halo(
        width: int,
        widened: Callable[[int], tf.data.Dataset] | None = None,
        crop: Any = crop,
        prepare: Callable[[FieldData], FieldData] | None = None,
    ) -> tf.data.Dataset:
        sampler = window_sampler(
            data if prepare is None else [prepare(recording) for recording in open_recordings(data)],
            steps,
            trajectories=trajectories,
            seed=seed if shuffle else None,
            stride=stride,
            crop=crop,
            halo=width,
            symmetry=symmetry,
            dtype=dtype,
            scan_frames=batch_size,
            changing_conditioning=prepare is not None,
        )
        dataset = _stream(sampler, batch_size, drop_remainder=drop_remainder, prefetch=prefetch, epoch=epoch)
        if len(dataset.element_spec) == 3:
            whole = cache(partial(with_halo, crop=None, prepare=prepare))
            dataset.halo = Halo(width, crop is not None, trajectories or steps > 1, widened, whole)
        return dataset

    def conditioned(prepare: Callable[[FieldData], FieldData] | None) -> tf.data.Dataset:
        """The same windows of recordings to which a model has added conditioning, such as the time."""
        make = partial(with_halo, prepare=prepare)
        return make(1, cache(make)) if halo is None else make(halo)

    dataset = conditioned(None)
    # The caches let a dataset that is made from this one go on counting its passes from one `fit` to the next.
    dataset.conditioned = cache(conditioned)
    return dataset


def halo_of(dataset: Any) -> Halo | None:
    """The halo of a dataset from `windowed`, or of one made from it by `take`, `repeat` and the like."""
    if isinstance(halo := getattr(dataset, "halo", None), Halo):
        return halo
    for source in getattr(dataset, "_inputs", tuple)():
        if halo := halo_of(source):
            return replace(halo, widened=None, whole=None)
    return None


def window_sampler(
    data: FieldData | Sequence[FieldData] | str | os.PathLike[str],
    steps: int,
    *,
    trajectories: bool,
    seed: int | None,
    stride: int,
    crop: int | Sequence[int] | None,
    halo: int,
    symmetry: SymmetrySpec | None,
    dtype: DTypeLike,
    scan_frames: int,
    changing_conditioning: bool = False,
) -> Sampler:
    """The batches of `windowed` as NumPy arrays, for a loop that needs no `tf.data`."""
    whole_number("steps", steps, least=1)
    whole_number("stride", stride, least=1)
    whole_number("halo", halo, least=0)
    float_type = _float_type(dtype)
    recordings = open_recordings(data)
    crops = None if crop is None else Crops(crop, halo * steps, recordings[0])
    group = usable_symmetries(symmetry, recordings[0], crops)
    elements: Pairs | Trajectories
    if trajectories or steps > 1:
        elements = Trajectories(
            recordings, steps=steps, stride=stride, scan_frames=scan_frames, changing_conditioning=changing_conditioning
        )
        if elements.skipped:
            total = elements.skipped + len(elements.starts)
            warnings.warn(f"Skipped {elements.skipped} of {total} windows that touch a gap.", DataWarning, stacklevel=4)
    else:
        elements = Pairs(recordings, halo=halo, cropped=crops is not None, stride=stride, scan_frames=scan_frames)
    return Sampler(elements, crops, group, seed=seed, dtype=float_type)


def _stream(
    sampler: Sampler, batch_size: int, *, drop_remainder: bool, prefetch: bool, epoch: int | None
) -> tf.data.Dataset:
    count = len(sampler) // batch_size if drop_remainder else -(-len(sampler) // batch_size)
    if count == 0:
        raise DataError(
            f"The data hold {len(sampler)} windows, fewer than one batch of {batch_size}. "
            "Lower batch_size or pass drop_remainder=False."
        )

    import tensorflow as tf

    epochs = itertools.count() if epoch is None else itertools.repeat(epoch)

    borrowed = weakref.proxy(sampler)

    def one_pass() -> Iterator[Any]:
        batches = itertools.islice(borrowed.batches(batch_size, next(epochs)), count)
        return _read_ahead(batches) if prefetch else batches

    signature = map_arrays(
        lambda array: tf.TensorSpec((batch_size if drop_remainder else None, *array.shape[1:]), array.dtype),
        next(sampler.batches(1, epoch=0)),
    )
    dataset = tf.data.Dataset.from_generator(one_pass, output_signature=signature)
    options = tf.data.Options()
    # TensorFlow would otherwise add a `Dataset.prefetch` by itself.
    options.experimental_optimization.inject_prefetch = False
    _SOURCES.append(dataset)
    dataset = dataset.apply(tf.data.experimental.assert_cardinality(count)).with_options(options)
    dataset.sampler, dataset.domain = sampler, sampler.domain
    return dataset


def _read_ahead(batches: Iterator[Any]) -> Iterator[Any]:
    """Prepare the next batch while this one is in use.

    `Dataset.prefetch` would call Python from a thread of TensorFlow's, which can hang a process that exits mid-pass.
    """
    pool = ThreadPoolExecutor(max_workers=1)
    try:
        coming = pool.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = pool.submit(next, batches, None)
            yield batch
    finally:
        pool.shutdown(wait=False)


def _float_type(dtype: DTypeLike) -> np.dtype:
    for name in ("float16", "float32", "float64"):
        if dtype in (name, np.dtype(name).type):
            return np.dtype(name)
    raise DataError(f'dtype must be "float16", "float32" or "float64", not {dtype!r}.')
