import numpy as np
import pytest

from pde_data import DataError, FieldData

U = np.arange(2 * 5 * 6 * 2, dtype=float).reshape(2, 5, 6, 2)


def test_the_shape_gives_the_grid_and_the_counts():
    data = FieldData(U, 0.5, 0.1, origin=[1])
    assert (data.num_samples, data.num_frames, data.grid, data.rank, data.channels) == (2, 5, (6,), 1, 2)
    np.testing.assert_allclose(data.coordinates[0], [1, 1.5, 2, 2.5, 3, 3.5])
    np.testing.assert_allclose(data.times, [0, 0.1, 0.2, 0.3, 0.4])


@pytest.mark.parametrize(("given", "kept"), [("f4", "f4"), (">f4", "f4"), ("f8", "f8"), ("i2", "f8"), ("c8", "f4")])
def test_precision_is_kept(given, kept):
    assert FieldData(U.astype(given), 1).u.dtype == kept


def test_complex_channels_split_into_real_then_imaginary():
    data = FieldData(U[..., :1] + 1j * U[..., 1:], 1)
    np.testing.assert_array_equal(data.u, U)
    assert data.names == ("u_re", "u_im")


def test_masked_values_become_gaps():
    assert np.isnan(FieldData(np.ma.masked_less(U, 3), 1).u).sum() == 3


def test_frames_and_samples_cut_every_array_that_varies():
    data = FieldData(U, 1, 0.1, conditioning=U[:, :1], forcing=U[:1]).frames(1, None, 2).samples(1)
    np.testing.assert_array_equal(data.u, U[1:, 1::2])
    np.testing.assert_array_equal(data.conditioning, U[1:, :1])
    np.testing.assert_array_equal(data.forcing, U[:1, 1::2])
    np.testing.assert_allclose([data.dt, *data.times], [0.2, 0.1, 0.3])


def test_uneven_times_survive_cutting():
    data = FieldData(U, 1, times=[0, 1, 3, 6, 10])
    assert (data.dt, data.evenly_timed, data.frames(2).dt) == (2.5, False, 3.5)
    single = data.frames(3, 4).loaded()
    assert (single.times.tolist(), single.dt) == ([6], 2.5)


def test_frames_without_times_stay_without():
    assert FieldData(U, 1).frames(1, 4).samples(1).loaded().dt is None


def test_inputs_repeat_constant_conditioning():
    inputs = FieldData(U, 1, conditioning=U[:1, :1, :, :1]).inputs(1, slice(2, 4))
    np.testing.assert_array_equal(inputs[..., :2], U[1, 2:4])
    np.testing.assert_array_equal(inputs[..., 2], [U[0, 0, :, 0]] * 2)


def test_replace_renews_what_depends_on_the_change():
    data = FieldData(U, 1, 0.1, names=["a", "b"])
    assert data.replace(u=U[:, :3, :, :1]).names == ("u",)
    assert data.replace(dt=2).times[-1] == 8


def test_an_unknown_boundary_is_asked_for_when_it_is_needed():
    with pytest.raises(DataError, match="--boundary"):
        _ = FieldData(U, 1, boundary=None).walls


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"u": U.ravel()}, r"\(samples, frames, \*grid, channels\).*\(120,\)"),
        ({"u": [U[0], U[1, :3]]}, "different lengths"),
        ({"u": U.astype(str)}, "must hold numbers"),
        ({"u": U + np.inf}, "infinite"),
        ({"spacing": (1, 1)}, "2 entries"),
        ({"spacing": 0}, "positive"),
        ({"dt": -1}, "positive"),
        ({"times": [0, 1, 1, 2, 3]}, "increase"),
        ({"times": [0, 1]}, r"\(5,\)"),
        ({"forcing": U[..., :1]}, r"\(2 or 1, 5 or 1, 6, 2\)"),
        ({"forcing": U, "source": U}, "only one"),
        ({"names": ["a", "a"]}, "2 different names"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(DataError, match=message):
        FieldData(**({"u": U, "spacing": 1} | changes))


@pytest.mark.parametrize("span", [(0, 6), (3, 3), (0, 5, 0), (4, 0, -1)])
def test_frames_must_lie_within_the_recording(span):
    with pytest.raises(DataError, match="within 0:5"):
        FieldData(U, 1, 1).frames(*span)
