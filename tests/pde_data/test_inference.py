"""What is inferred from lengths and values: axis order, end points, periodicity, complex values and steps."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recording_files import U1, U2, T, X, Y, assert_is_recording, noted, wave, write_npz

from pde_data import DataError, load

NODES = np.linspace(0, 1, 65)
CELLS = (np.arange(64) + 0.5) / 64
TIMES = np.linspace(0, 1, 40)
DECAY = np.exp(-TIMES)[:, None]


@pytest.fixture
def read(tmp_path):
    return lambda u, x, t=TIMES, **options: load(write_npz(tmp_path, u=u, x=x, t=t), **options)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(sizes=st.lists(st.integers(2, 7), min_size=2, max_size=4), draws=st.data())
def test_any_stored_order_is_read_rightly_or_refused(tmp_path_factory, sizes, draws):
    letters = "txyz"[: len(sizes)]
    order = draws.draw(st.permutations(range(len(sizes))))
    u = np.random.default_rng(0).normal(size=sizes)
    stored = u.transpose(order)
    if draws.draw(st.booleans()):
        stored = np.expand_dims(stored, draws.draw(st.integers(0, len(sizes))))
    coordinates = {letter: np.arange(sizes[axis]) * (axis + 1.0) for axis, letter in enumerate(letters)}
    path = write_npz(tmp_path_factory.mktemp("order"), u=stored, **coordinates)
    np.testing.assert_array_equal(load(path, axes=[letters[axis] for axis in order]).u[0, ..., 0], u)
    if len(set(sizes)) < len(sizes):
        with pytest.raises(DataError, match="--axes"):
            load(path)
    else:
        data = load(path)
        np.testing.assert_array_equal(data.u[0, ..., 0], u)
        assert (data.dt, *data.spacing) == (1, 2, 3, 4)[: len(sizes)]


def test_identical_spatial_axes_keep_their_stored_order(tmp_path):
    data = load(write_npz(tmp_path, u=np.moveaxis(U2[:, :16], 0, -1), x=Y, y=Y, t=T))
    np.testing.assert_array_equal(data.u[0, ..., 0], U2[:, :16])
    assert noted(data, "stored order")


def test_a_leading_axis_without_coordinates_is_samples(read):
    data = read(np.stack([U1, 2 * U1, 3 * U1]), X, T)
    assert data.u.shape == (3, 7, 24, 1)
    assert noted(data, "(samples, t, x)")


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("frames", [None, 0, "30:"])
@pytest.mark.parametrize("boundary", [None, "periodic"])
def test_a_repeated_end_point_is_dropped(read, scale, frames, boundary):
    data = read(scale * wave(TIMES, NODES, 1), NODES * 1e-4, boundary=boundary, frames=frames)
    assert (data.grid, data.boundary) == ((64,), "periodic")
    assert data.spacing == pytest.approx((1e-4 / 64,), rel=1e-12)
    assert noted(data, "repeated end point")


def test_end_points_repeated_on_both_axes(tmp_path):
    u = np.pad(U2, ((0, 0), (0, 1), (0, 1)), mode="wrap")
    assert_is_recording(load(write_npz(tmp_path, u=u, x=np.r_[X, X[0] + 3], y=np.r_[Y, Y[0] + 4], t=T)), U2)


@pytest.mark.parametrize("x", [NODES, NODES[:-1]], ids=["repeated", "not repeated"])
def test_end_points_under_noise(read, x):
    times = np.linspace(0, 6, 100)
    u = wave(times, x, 1) + 0.01 * np.random.default_rng(0).normal(size=(100, len(x)))
    data = read(u, x, times)
    assert (data.grid, data.boundary) == ((64,), "periodic")


@pytest.mark.parametrize("x", [NODES, CELLS], ids=["repeated", "cell-centred"])
def test_a_mirror_image_has_equal_ends_with_or_without_a_repeat(read, x):
    u = DECAY * np.cos(2 * np.pi * x)
    assert read(u, x, boundary="periodic").grid == (64,)
    assert read(u, x).boundary is None


@pytest.mark.parametrize("floor", [0, 1])
@pytest.mark.parametrize("boundary", [None, "periodic"])
def test_flat_ends_show_nothing(read, floor, boundary):
    pulse = floor + np.exp(-(((NODES - 0.4 - 0.2 * TIMES[:, None]) / 0.05) ** 2))
    data = read(pulse, NODES, boundary=boundary)
    assert (data.grid, data.boundary) == ((65,), boundary)
    assert noted(data, "Both end points of x are kept") == (boundary == "periodic")


NOT_PERIODIC = {
    "fixed ends": lambda x: DECAY * np.sin(np.pi * x) + DECAY**4 * np.sin(2 * np.pi * x),
    "insulated ends": lambda x: DECAY * np.cos(np.pi * x) + DECAY**4 * np.cos(2 * np.pi * x),
    "a crop": lambda x: wave(TIMES, x, 1.3),
    "a pulse that leaves": lambda x: np.exp(-(((x - 0.5 - 0.6 * TIMES[:, None]) / 0.1) ** 2)),
    "noise": lambda x: np.random.default_rng(1).normal(size=(len(TIMES), len(x))),
}


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("x", [NODES, CELLS, NODES[::4]], ids=["nodes", "cells", "coarse"])
@pytest.mark.parametrize("case", NOT_PERIODIC)
def test_other_ends_are_never_taken_as_periodic(read, case, x, noise):
    u = NOT_PERIODIC[case](x)
    data = read(u + noise * np.random.default_rng(0).normal(size=u.shape), x)
    assert (data.grid, data.boundary) == ((len(x),), None)


@pytest.mark.parametrize(("x", "centering"), [(NODES, "node"), (CELLS, "cell")])
def test_walls_lie_on_end_points_that_hold_their_value(read, x, centering):
    data = read(NOT_PERIODIC["fixed ends"](x) + 2, x, boundary={"value": 2})
    assert (data.grid, data.centering) == ((len(x),), centering)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_a_field_that_starts_real_is_complex_in_every_frame(read, scale):
    u = scale * wave(TIMES, CELLS, 1) * np.exp(1j * TIMES[:, None])
    assert read(u, CELLS, frames=0).names == ("u_re", "u_im")


def test_single_precision_coordinates_give_the_steps_that_were_meant(read):
    x, t = np.float32(10 + np.arange(300) / 300), np.float32(np.arange(200) * 0.01)
    data = read(wave(t, x, 1), x, t)
    assert (data.spacing, data.dt, data.evenly_timed) == ((1 / 300,), 0.01, True)


def test_slightly_uneven_times_are_kept(read):
    times = np.array([0, 0.11, 0.21, 0.32, 0.42, 0.53, 0.63])
    data = read(U1, X, times)
    np.testing.assert_array_equal(data.times, times)
    assert noted(data, "unevenly")
