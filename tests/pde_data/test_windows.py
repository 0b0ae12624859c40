import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pde_data
from pde_data import DataError, DataWarning, FieldData
from pde_data.lazy import LazyArray
from pde_data.problems import generate
from pde_data.windows import windowed


def counting(frames=5, grid=(6,), samples=1, **options):
    """A recording whose value is 1000·sample + 100·frame + the point's flat index."""
    sample, frame, point = np.ogrid[:samples, :frames, : np.prod(grid)]
    u = (1000.0 * sample + 100 * frame + point).reshape(samples, frames, *grid, 1)
    return FieldData(u, **{"spacing": 1.0, "dt": 0.5} | options)


def one_batch(data, **options):
    (batch,) = windowed(data, 10_000, **{"shuffle": False} | options).as_numpy_iterator()
    return batch


def first_values(dataset):
    return [value for batch in dataset.as_numpy_iterator() for value in batch[0][:, 0, 0].tolist()]


def with_gap(data, index, name="u"):
    array = getattr(data, name).copy()
    array[index] = np.nan
    return data.replace(**{name: array})


def test_response_is_the_forward_difference_at_the_true_times_less_the_forcing():
    def field(rows):
        return np.array(rows, dtype=float)[None, ..., None]

    data = FieldData(
        field([[0, 1], [2, 5], [3, 3]]),
        1.0,
        times=[0, 0.5, 2.5],
        conditioning=field([[7, 8]]),
        forcing=field([[1, 1], [0, 2], [np.nan, np.nan]]),
    )
    inputs, response = one_batch(data)
    assert_array_equal(inputs, [[[0, 7], [1, 8]], [[2, 7], [5, 8]]])
    assert_array_equal(response[..., 0], [[3, 7], [0.5, -3]])


def test_differences_are_formed_before_rounding():
    data = FieldData(np.array([1, 1 + 1e-10]).reshape(1, 2, 1, 1), 1.0, 1e-10)
    single, double = (one_batch(data, **options)[1] for options in ({}, {"dtype": np.float64}))
    assert (single.dtype, double.dtype) == (np.float32, np.float64)
    assert_allclose([single, double], 1, rtol=1e-6)


def test_source_identification_pairs_each_sample_with_its_source():
    data = generate("gpe2d", samples=3, points=8)
    inputs, response = one_batch(data, dtype="float64")
    assert_array_equal(inputs, np.concatenate([data.u, data.conditioning], axis=-1)[:, 0])
    assert_array_equal(response, data.source[:, 0])


def test_lists_strides_and_batch_counts():
    recordings = [counting(6, samples=2), counting(3)]
    dataset = windowed(recordings, 3, stride=2, shuffle=False)
    assert first_values(dataset) == [0, 200, 400, 1000, 1200, 1400, 0]
    assert (len(dataset), dataset.element_spec[0].shape.as_list()) == (3, [None, 6, 1])
    whole = windowed(recordings, 3, stride=2, drop_remainder=True, prefetch=False)
    assert (len(whole), len(first_values(whole)), whole.element_spec[0].shape.as_list()) == (2, 6, [3, 6, 1])


def test_each_epoch_has_its_own_order_fixed_by_the_seed():
    data = counting(21)
    dataset, again = windowed(data, 4, seed=1), windowed(data, 7, seed=1)
    epochs = [first_values(dataset) for _ in range(3)]
    assert all(sorted(order) == list(range(0, 2000, 100)) for order in epochs)
    assert epochs[0] != epochs[1] != epochs[2]
    assert [first_values(again) for _ in range(3)] == epochs
    assert first_values(windowed(data, 4, seed=2)) != epochs[0]


def test_epoch_pins_the_order_and_the_crops():
    data = counting(9, (12,))
    dataset, pinned = windowed(data, 4, crop=3), windowed(data, 4, crop=3, epoch=1)
    first, second = first_values(dataset), first_values(dataset)
    assert sorted(first) != sorted(second)
    assert first_values(pinned) == first_values(pinned) == second


@pytest.mark.parametrize("steps", [1, 3])
def test_a_lazy_array_is_read_in_pieces(steps):
    data, sizes = counting(40, samples=2), []

    def read(samples, frames):
        block = data.u[samples, frames]
        sizes.append(block.shape[0] * block.shape[1])
        return block

    lazy = data.replace(u=LazyArray(read, data.u.shape, data.u.dtype))
    streamed = windowed(lazy, 4, steps, prefetch=False)
    sizes_when_built = len(sizes)
    next(iter(streamed))
    assert len(sizes) == sizes_when_built + 4
    pairs = zip(*(windowed(each, 4, steps).as_numpy_iterator() for each in (lazy, data)), strict=True)
    for got, expected in pairs:
        assert_array_equal(got[1], expected[1])
    assert max(sizes) == 4


def test_a_path_is_opened_lazily(tmp_path, monkeypatch):
    data, path = generate("ns2d", frames=6, points=8), tmp_path / "flow.nc"
    pde_data.save(data, path)
    monkeypatch.setattr("pde_data.windows.recordings.load", load := Mock(wraps=pde_data.load))
    assert_array_equal(one_batch(path), one_batch(data))
    load.assert_called_once_with(path, lazy=True)


def test_tiles_wrap_round_a_periodic_axis_and_count_each_point_once():
    inputs, _, weight = one_batch(counting(2, (7,)), crop=3)
    assert_array_equal(inputs[..., 0], [[6, 0, 1, 2, 3], [2, 3, 4, 5, 6], [3, 4, 5, 6, 0]])
    assert_array_equal(weight, [[0, 1, 1, 1, 0], [0, 1, 1, 1, 0], [0, 0, 0, 1, 0]])


def test_tiles_stay_inside_walls():
    data = counting(2, (5, 9), boundary=["periodic", ("open", "neumann")])
    inputs, _, weight = one_batch(data, crop=(2, 3), halo=2)
    assert inputs.shape == (6, 6, 7, 1)
    assert (np.diff(inputs, axis=2) == 1).all()
    assert sorted(inputs[weight == 1, 0]) == data.u[0, 0, :, 2:-2].ravel().tolist()


@pytest.mark.parametrize(("boundary", "corners"), [("periodic", 8), ("dirichlet", 4)])
def test_random_crops_reach_every_place_that_fits(boundary, corners):
    dataset = windowed(counting(60, (8,), boundary=boundary), 200, crop=3)
    assert {value % 100 for value in first_values(dataset)} == set(range(corners))


def test_the_halo_makes_a_crops_interior_exact():
    def rate(u):
        return 0.1 * 32**2 * (np.roll(u, 1, 1) - 2 * u + np.roll(u, -1, 1))

    data = generate("diffusion1d", frames=8)
    inputs, response, weight = one_batch(data, crop=5, shuffle=True, dtype="float64")
    assert_array_equal(np.isclose(rate(inputs), response)[..., 0], weight)
    given, following, weight = one_batch(data, steps=3, crop=5, shuffle=True, dtype="float64")
    assert_array_equal(weight, np.broadcast_to([0] * 3 + [1] * 5 + [0] * 3, (35, 3, 11)))
    u = given["u"]
    for step in range(3):
        u = u + data.dt * rate(u)
        assert_allclose(u[:, 3:-3], following[:, step, 3:-3], atol=1e-12)


def test_only_open_sides_lose_their_rim():
    assert len(one_batch(counting(boundary="neumann"))) == 2
    assert_array_equal(one_batch(counting(2, boundary=("neumann", "open")), halo=2)[2], [[1, 1, 1, 1, 0, 0]])


@pytest.mark.parametrize(("boundary", "far_end"), [("periodic", 0), ("neumann", 1)])
def test_points_near_a_gap_do_not_count(boundary, far_end):
    inputs, response, weight = one_batch(with_gap(counting(4, boundary=boundary), (0, 1, 0)))
    assert_array_equal(weight, [[0, 0, 1, 1, 1, far_end]] * 2 + [[1] * 6])
    assert_array_equal(inputs[:, 0, 0], [0, 0, 200])
    assert_array_equal(response[:, :2, 0], [[0, 200], [0, 200], [200, 200]])


def test_a_gap_in_the_conditioning_masks_a_box_across_crops():
    data = with_gap(counting(2, (6, 6), conditioning=np.ones((1, 1, 6, 6, 1))), (0, 0, 2, 3), "conditioning")
    inputs, _, weight = one_batch(data, crop=3)
    assert set(range(36)) - set(inputs[weight == 1, 0]) == {8, 9, 10, 14, 15, 16, 20, 21, 22}


def test_trajectories_hold_what_a_rollout_is_told():
    data = counting(5, boundary="open", conditioning=np.full((1, 5, 6, 2), 7.0))
    given, following = one_batch(data.replace(forcing=-data.u), steps=2, stride=2)
    frames = data.u[0, [[0, 1, 2], [2, 3, 4]]]
    assert_array_equal(following, frames[:, 1:])
    assert_array_equal(given["u"], frames[:, 0])
    assert_array_equal(given["rim"], frames)
    assert_array_equal(given["forcing"], -frames)
    assert_array_equal(given["conditioning"], np.full((2, 6, 2), 7))


def test_one_step_trajectories_and_recordings_without_forcing():
    data = counting(2)
    given, following = one_batch(data, trajectories=True)
    assert (set(given), following.shape) == ({"u"}, (1, 1, 6, 1))
    given, _ = one_batch([data, data.replace(forcing=np.ones((1, 1, 6, 1)))], trajectories=True)
    assert_array_equal(given["forcing"][..., 0, 0], [[0, 0], [1, 1]])


def test_trajectories_skip_gaps_with_one_warning():
    with pytest.warns(DataWarning, match="Skipped 3 of 6 windows") as caught:
        given, _ = one_batch(with_gap(counting(8), (0, 3, 2)), steps=2)
    assert [warning.category for warning in caught].count(DataWarning) == 1
    assert_array_equal(given["u"][:, 0, 0], [0, 400, 500])


def test_symmetry_adds_each_windows_orbit():
    data = counting(2, (3,), conditioning=np.arange(7.0, 10).reshape(1, 1, 3, 1))
    inputs, response, weight = one_batch(with_gap(data, (0, 1, 0)), symmetry="flip_x_u", halo=0)
    assert_array_equal(inputs, [[[0, 7], [1, 8], [2, 9]], [[-2, 9], [-1, 8], [0, 7]]])
    assert_array_equal(response[..., 0], [[0, 200, 200], [-200, -200, 0]])
    assert_array_equal(weight, [[0, 1, 1], [1, 1, 0]])


def test_symmetry_moves_forcing_like_the_field_and_conditioning_like_a_scalar():
    u = np.random.default_rng(0).normal(size=(1, 3, 4, 4, 2)).astype("float32")
    data = FieldData(u, 1.0, 0.1, conditioning=u[:, :1], forcing=2 * u)
    given, following = one_batch(data, steps=2, symmetry="swap_xy_uv")
    swapped = u[0].swapaxes(1, 2)
    assert_array_equal(following[1], swapped[1:, ..., ::-1])
    assert_array_equal(given["forcing"][1], 2 * swapped[..., ::-1])
    assert_array_equal(given["conditioning"][1], swapped[0])


def test_a_square_crop_allows_a_swap_on_an_oblong_grid():
    inputs, _, weight = one_batch(counting(2, (3, 5)), crop=3, symmetry="swap_xy")
    assert_array_equal(inputs[1::2], inputs[::2].swapaxes(1, 2))
    assert sorted(inputs[weight == 1, 0]) == sorted(2 * list(range(15)))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.zeros((1, 2, 3, 1)), {}, "must be a FieldData"),
        ([], {}, "non-empty list"),
        ([counting(), counting(grid=(7,))], {}, r"Recording 1 differs .* grid: \(7,\) against \(6,\)"),
        ([counting(), counting(spacing=2.0)], {}, "differs .* spacing"),
        (counting(3), {"steps": 3}, "needs 4 frames. The recording has only 3"),
        (counting(1), {}, "Give a static field a source"),
        (counting(dt=None), {}, "Give dt="),
        (counting(boundary=None), {}, "boundary is not known"),
        (counting(source=counting().u), {"steps": 2}, "no evolution"),
        (counting(conditioning=counting().u), {"steps": 2, "batch_size": 1}, "conditioning changes in time"),
        (with_gap(counting(), (0, 2, 0)), {"steps": 2}, "Every window of 3 frames touches a gap"),
        (counting(), {"crop": 7}, "at most 6"),
        (counting(boundary="neumann"), {"crop": 3, "steps": 2}, "halo of 2 .* axis x. Use a crop of at most 2"),
        (counting(), {"crop": (2, 2)}, "crop must be"),
        (counting(), {"crop": 0}, "crop must be"),
        (counting(boundary="open"), {"halo": 3}, "leaves none of 6 points"),
        (counting(grid=(4, 6)), {"symmetry": "swap_xy"}, r"grid \(4, 6\) into \(6, 4\).* square crop"),
        (counting(grid=(4, 4)), {"symmetry": "swap_xy", "crop": (2, 3)}, "square crop"),
        (counting(boundary=("open", "neumann")), {"symmetry": "flip_x"}, "does not hold on this grid"),
        (counting(), {"drop_remainder": True}, "4 windows, fewer than one batch of 8"),
        (counting(), {"batch_size": 0}, "batch_size must be"),
        (counting(), {"stride": 1.5}, "stride must be"),
        (counting(), {"epoch": -1}, "epoch must be"),
        (counting(), {"dtype": "int32"}, "dtype must be"),
    ],
)
def test_bad_requests_give_the_reason(data, options, message):
    with pytest.raises(DataError, match=message):
        windowed(data, **options)


def test_keras_trains_on_weighted_crops():
    import keras

    keras.utils.set_random_seed(0)
    dataset = windowed(generate("diffusion1d", frames=9, points=8), 4, crop=4)
    model = keras.Sequential([keras.Input((None, 1)), keras.layers.Conv1D(1, 3, padding="same", use_bias=False)])
    model.compile(keras.optimizers.Adam(0.5), "mse")
    model.fit(dataset, epochs=2, shuffle=False, verbose=0)
    before = model.evaluate(dataset, verbose=0)
    model.set_weights([6.4 * np.array([1.0, -2, 1]).reshape(3, 1, 1)])
    assert int(model.optimizer.iterations.numpy()) == 8
    assert model.evaluate(dataset, verbose=0) < 1e-9 * before


def test_importing_loads_no_framework():
    code = "import sys, pde_data.windows, pde_data.problems; print({'tensorflow', 'keras'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
