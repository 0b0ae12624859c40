"""The options that choose part of a file or supply what it lacks."""

import numpy as np
import pytest
from recording_files import U1, U2, V2, T, X, Y, assert_is_recording, write_hdf5, write_npz

from pde_data import DataError, DataWarning, load
from pde_data.lazy import LazyArray

RUNS = np.arange(1.0, 6)[:, None, None, None] * U2


@pytest.fixture
def path(tmp_path):
    arrays = {"u": RUNS, "f": -RUNS, "potential": V2[0], "drive": V2, "viscosity": np.arange(5.0)}
    return write_hdf5(tmp_path / "data.h5", arrays | {"x": X, "y": Y, "t": T})


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("span", "chosen"),
    [
        (2, slice(2, 3)),
        (-1, slice(-1, None)),
        ((1, 4), slice(1, 4)),
        ("1:", slice(1, None)),
        (":-1:2", slice(None, -1, 2)),
        ("3", slice(3, 4)),
        (slice(1, 5, 3), slice(1, 5, 3)),
    ],
)
def test_samples_and_frames(path, span, chosen, lazy):
    data = load(path, samples=span, frames=span, lazy=lazy)
    assert isinstance(data.u, LazyArray if lazy else np.ndarray)
    np.testing.assert_array_equal(np.asarray(data.u)[..., 0], RUNS[chosen, chosen])
    np.testing.assert_array_equal(data.times, T[chosen])
    assert data.dt == 0.25 * (chosen.step or 1)


def test_companions_keep_their_constant_axes(path):
    data = load(path, conditioning=["potential", "viscosity"], forcing="drive", samples="1:3", frames="2:6")
    assert data.conditioning.shape == (2, 1, 24, 16, 2)
    np.testing.assert_array_equal(data.conditioning[1, 0], np.stack([V2[0], np.full((24, 16), 2)], axis=-1))
    np.testing.assert_array_equal(data.forcing[..., 0], V2[None, 2:6])


def test_static_pairs_are_samples(tmp_path):
    data = load(write_npz(tmp_path, u=U1, f=-U1, x=X), source="f")
    assert (data.task, data.u.shape, data.dt) == ("source", (7, 1, 24, 1), None)
    np.testing.assert_array_equal(data.source, -data.u)


def test_a_real_forcing_of_a_complex_field_gets_an_imaginary_part(tmp_path):
    data = load(write_npz(tmp_path, u=U1 * (1 + 1j), f=U1, x=X, t=T), forcing="f")
    np.testing.assert_array_equal(data.forcing[0], np.stack([U1, 0 * U1], axis=-1))


def test_options_override_the_file(path):
    data = load(path, dt=2, spacing=(3, 4), boundary="periodic,value=1:neumann", centering="node", frames="::2")
    assert (data.dt, data.spacing, data.centering) == (4, (3, 4), "node")
    assert data.boundary == ["periodic", ({"value": 1}, "neumann")]


def test_coordinates_with_other_names(tmp_path):
    assert_is_recording(load(write_npz(tmp_path, u=U1.T, pos=X, when=T), axes="x=pos,t=when"), U1)


def test_stride_on_a_periodic_grid(path):
    data = load(path, stride=(3, 2), conditioning="potential")
    np.testing.assert_array_equal(data.u[..., 0], RUNS[:, :, ::3, ::2])
    np.testing.assert_array_equal(data.conditioning[0, 0, ..., 0], V2[0, ::3, ::2])
    assert data.spacing == (0.375, 0.5)


def test_stride_keeps_walls_in_place_or_warns(path):
    data = load(path, stride=(3, 1), boundary="neumann")
    np.testing.assert_array_equal(data.u[..., 0], RUNS[:, :, 1::3])
    assert data.origin[0] - data.spacing[0] / 2 == 0
    with pytest.warns(DataWarning, match="moves the walls of x"):
        load(path, stride=(2, 1), boundary="neumann")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frames": "0:8"}, "frames 0:8 of 7"),
        ({"frames": "3:3"}, "non-empty"),
        ({"frames": "a:b"}, "A:B"),
        ({"frames": "::0"}, "positive step"),
        ({"samples": 5}, "samples 5:6 of 5"),
        ({"fields": "w"}, "no array 'w'.*potential"),
        ({"fields": "u,u"}, "chosen twice"),
        ({"conditioning": "w"}, "no array 'w'"),
        ({"forcing": "f", "source": "f"}, "only one"),
        ({"axes": "t,x"}, r"2 axes.*\(5, 7, 24, 16\)"),
        ({"axes": "n,t,y,x"}, "16 entries along x, but that coordinate has 24"),
        ({"axes": "t,q"}, "Cannot read the axes"),
        ({"dt": 0}, "positive"),
        ({"spacing": "1,2,3"}, "3 entries"),
        ({"stride": 5}, "does not divide the 24 points"),
        ({"stride": 1.5}, "whole number"),
        ({"boundary": "wall"}, "Unknown boundary"),
        ({"centering": "edge"}, "centering must be"),
    ],
)
def test_mistakes_name_the_file_and_the_cause(path, options, message):
    with pytest.raises(DataError, match=rf"data\.h5: .*{message}"):
        load(path, **options)
