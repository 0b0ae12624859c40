import numpy as np
import pytest

from pde_data.lazy import LazyArray

VALUES = np.arange(4 * 6 * 5 * 2.0).reshape(4, 6, 5, 2)


@pytest.fixture
def blocks():
    return []


@pytest.fixture
def lazy(blocks):
    def read(samples, frames):
        blocks.append(VALUES[samples, frames].shape[:2])
        return VALUES[samples, frames]

    return LazyArray(read, VALUES.shape, VALUES.dtype)


@pytest.mark.parametrize(
    "index",
    [1, np.s_[-1, 2], np.s_[1:, ::2], np.s_[3:1], np.s_[0, 1:4, 2], np.s_[..., 0], np.s_[::-1], np.s_[[0, 2], 1], ()],
)
def test_indexing_agrees_with_numpy(lazy, index):
    np.testing.assert_array_equal(np.asarray(lazy[index]), VALUES[index], strict=True)


def test_slices_read_nothing_and_then_only_what_they_cover(lazy, blocks):
    view = lazy[1:, 1::2][1:, :2]
    assert (view.shape, len(view), blocks) == ((2, 2, 5, 2), 2, [])
    np.testing.assert_array_equal(view[1], VALUES[3, 1:5:2])
    assert blocks == [(1, 2)]


def test_an_index_past_the_end_is_refused(lazy):
    with pytest.raises(IndexError):
        lazy[4]
