"""Small array moves that are the same on every backend."""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import add

from lgno_keras.discretisation import Namespace, Tensor


def to_planar(xp: Namespace, x: Tensor) -> Tensor:
    """Move the channels from the last axis to the first."""
    last = len(x.shape) - 1
    return xp.transpose(x, (last, *range(last)))


def from_planar(xp: Namespace, x: Tensor) -> Tensor:
    return xp.transpose(x, (*range(1, len(x.shape)), 0))


def span(x: Tensor, axis: int, start: int | None, stop: int | None) -> Tensor:
    return x[(slice(None),) * axis + (slice(start, stop),)]


def trim(x: Tensor, axis: int, width: int) -> Tensor:
    """Cut `width` entries off both ends of an axis."""
    return span(x, axis, width, -width) if width else x


def column(xp: Namespace, values: Iterable[float], like: Tensor) -> Tensor:
    """One constant per channel, or a row of them along the batch, shaped to broadcast against a planar array."""
    array = xp.array(list(values), dtype=like.dtype)
    return xp.reshape(array, (*array.shape, *(1,) * (len(like.shape) - len(array.shape))))


def take_rows(xp: Namespace, x: Tensor, rows: Sequence[int]) -> Tensor:
    """`x[rows]` by slices, which compilers fuse where they would not fuse a gather."""
    if list(rows) == list(range(x.shape[0])):
        return x
    starts = [index for index, row in enumerate(rows) if index == 0 or row != rows[index - 1] + 1]
    runs = zip(starts, [*starts[1:], len(rows)], strict=True)
    return xp.concatenate([x[rows[start] : rows[stop - 1] + 1] for start, stop in runs], axis=0)


def total(parts: Iterable[Tensor]) -> Tensor:
    return reduce(add, parts)
