"""What lies between the field and the file: geometry, blur, reference frames, beams' ends and devices."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest

from pde_data import DataError, DataWarning, FieldData, from_xarray, inspect, load, orbit, save, to_xarray
from pde_data.lazy import LazyArray

U = np.arange(1.0, 49).reshape(1, 6, 8, 1) ** 0.5
BEAD = {"boundary": ("neumann", {"value": 1}), "geometry": "spherical", "blur": 0.25}


def reloaded(ending):
    def trip(data, folder):
        save(data, folder / f"data{ending}")
        return load(folder / f"data{ending}")

    return trip


TRIPS = {
    "replace": lambda data, _: data.replace(u=2 * data.u),
    "frames": lambda data, _: data.frames(1, 4),
    "pickle": lambda data, _: pickle.loads(pickle.dumps(data)),
    "xarray": lambda data, _: from_xarray(to_xarray(data)),
    "netcdf": reloaded(".nc"),
    "npz": reloaded(".npz"),
}


@pytest.mark.parametrize("trip", TRIPS)
@pytest.mark.parametrize(
    "settings", [BEAD, {"boundary": ("clamped", "free")}, {"boundary": "pinned"}, {"boundary": ("open", "unbounded")}]
)
def test_the_experiment_survives(tmp_path, trip, settings):
    data = FieldData(U, 0.5, 0.1, **settings)
    after = TRIPS[trip](data, tmp_path)
    assert (after.geometry, after.blur, after.walls, after.origin) == (
        data.geometry,
        data.blur,
        data.walls,
        data.origin,
    )


@pytest.mark.parametrize(
    ("settings", "version"), [({}, 1), ({"blur": 1}, 3), (BEAD | {"blur": 0}, 3), ({"boundary": "unbounded"}, 3)]
)
def test_a_file_has_the_lowest_version_that_holds_it(settings, version):
    assert to_xarray(FieldData(U, 0.5, 0.1, **settings)).attrs["pde_data_format_version"] == version


def test_format_3_opens():
    data = load(Path(__file__).parents[1] / "fixtures" / "v3" / "spherical_recording.nc")
    assert (data.geometry, data.blur, data.origin) == ("spherical", 0.25, (0.25,))
    assert [side.kind for side in data.walls[0]] == ["derivative", "unbounded"]
    np.testing.assert_array_equal(data.u, U)


def test_radii_start_at_the_centre_unless_they_are_given(tmp_path):
    assert FieldData(U, 0.5, **BEAD).origin == (0.25,)
    assert FieldData(U, 0.5, centering="node", **BEAD).origin == (0.0,)
    assert FieldData(U, 0.5, origin=(3,), **BEAD).origin == (3.0,)
    np.save(tmp_path / "u.npy", U[0, ..., 0])
    assert load(tmp_path / "u.npy", axes="t,x", dt=1, spacing=0.5, **BEAD).origin == (0.25,)


@pytest.mark.parametrize(
    ("u", "settings", "reason"),
    [
        (U, {"geometry": "polar"}, '"cylindrical" or "spherical"'),
        (U, {"geometry": "spherical"}, "cannot be periodic"),
        (U, BEAD | {"origin": (-1,)}, "cannot be negative"),
        (U, BEAD | {"boundary": "unbounded"}, "ends at the centre"),
        (U, BEAD | {"boundary": "clamped"}, "beam's ends"),
        (np.ones((1, 2, 4, 4, 1)), BEAD, "on r alone"),
        (np.ones((1, 2, 4, 4, 4, 1)), BEAD | {"geometry": "cylindrical"}, "on r and z alone"),
        (np.ones((1, 2, 4, 4, 1)), {"boundary": "free"}, "end of a beam"),
        (U, {"blur": -1}, "at least 0"),
        (U, {"blur": (1, 2)}, "one finite number"),
    ],
)
def test_what_makes_no_sense_is_refused(u, settings, reason):
    with pytest.raises(DataError, match=reason):
        FieldData(u, 0.5, **settings)


def test_a_radius_has_no_mirror_image():
    with pytest.raises(DataError, match="cannot be flipped"):
        orbit(FieldData(U, 0.5, boundary="neumann", geometry="cylindrical"), "flip_x")


@pytest.mark.parametrize(
    ("grid", "geometry"),
    [
        (lambda pde: pde.SphericalSymGrid(2, 8), "spherical"),
        (lambda pde: pde.PolarSymGrid((1, 3), 8), "cylindrical"),
        (lambda pde: pde.CylindricalSymGrid(2, (0, 1), (8, 4), periodic_z=True), "cylindrical"),
    ],
)
def test_radial_grids_of_py_pde_set_the_geometry(tmp_path, grid, geometry):
    pde = pytest.importorskip("pde")
    field, storage = pde.ScalarField(grid(pde), 1.0), pde.FileStorage(tmp_path / "run.h5")
    storage.start_writing(field)
    storage.append(field, 0)
    storage.end_writing()
    storage.close()
    data = load(tmp_path / "run.h5", conditioning="r")
    assert data.geometry == inspect(tmp_path / "run.h5")["geometry"] == geometry
    np.testing.assert_allclose(data.positions[0], field.grid.axes_coords[0])
    np.testing.assert_allclose(data.conditioning.reshape(8, -1)[:, 0], field.grid.axes_coords[0])
    assert load(tmp_path / "run.h5", geometry="cartesian").geometry == "cartesian"


def lit_unevenly():
    """Three frames of light alone, then the field under that light, above a dark level of 8."""
    light = np.linspace(100, 200, 8)[:, None]
    return 8 + light * np.concatenate([np.ones((1, 3, 8, 1)), U], axis=1), light


def test_relative_to_takes_out_the_light():
    film, light = lit_unevenly()
    film[0, 1, 2] = np.nan
    data = FieldData(film, 0.5, 0.1, units={"u": "counts", "x": "mm"})
    divided = data.relative_to(0, 3, divide=True, dark=8)
    np.testing.assert_allclose(divided.u, U)
    np.testing.assert_allclose(divided.times, data.times[3:])
    assert divided.units == {"x": "mm"}
    np.testing.assert_allclose(data.relative_to(0, 3).u, light * (U - 1), atol=1e-12)
    with pytest.raises(DataError, match="No frame follows"):
        data.relative_to(0, 9)
    with pytest.raises(DataError, match="not above the dark level"):
        data.relative_to(0, 3, divide=True, dark=190)
    with pytest.warns(DataWarning, match="1 of 8 points"):
        assert np.isnan(data.relative_to(0, 3, divide=True, dark=110).u[0, :, 0]).all()


def test_the_reference_counts_the_frames_of_the_file(tmp_path):
    with h5py.File(tmp_path / "film.h5", "w") as file:
        file.update(u=lit_unevenly()[0][0, ..., 0], t=np.arange(9.0), x=np.arange(8.0))
    options = {"reference": "0:3", "divide": True, "dark": 8}
    np.testing.assert_allclose(load(tmp_path / "film.h5", **options).u, U)
    lazy = pickle.loads(pickle.dumps(load(tmp_path / "film.h5", frames="2::2", lazy=True, **options)))
    assert isinstance(lazy.u, LazyArray)
    np.testing.assert_allclose(lazy.u, U[:, 1::2])
    np.testing.assert_array_equal(lazy.times, [4, 6, 8])
    with pytest.raises(DataError, match="need reference frames"):
        load(tmp_path / "film.h5", divide=True)


def test_two_sensors_are_a_recording(tmp_path):
    (tmp_path / "probes.csv").write_text("time [min],10 cm,40 cm\n0,1,2\n1,3,4\n2,5,7\n")
    data = load(tmp_path / "probes.csv", boundary="open:unbounded")
    assert (data.grid, data.origin, data.spacing, data.boundary) == ((2,), (10,), (30,), [("open", "unbounded")])


def test_conditioning_keeps_its_names_or_takes_new_ones(tmp_path):
    known = {"T": [280.0, 300, 320], "shutter": np.arange(6) > 2, "flow": np.ones((8, 2))}
    np.savez(tmp_path / "run.npz", u=U[..., 0].repeat(3, 0), t=np.arange(6), x=np.arange(8), **known)
    data = load(tmp_path / "run.npz", conditioning="T,shutter")
    assert data.conditioning_names == ("T", "shutter")
    np.testing.assert_array_equal(data.conditioning[1, :, 0], [[300, 0]] * 3 + [[300, 1]] * 3)
    assert load(tmp_path / "run.npz", conditioning="flow", aliases="a,b").conditioning_names == ("a", "b")
    with pytest.raises(DataError, match=r"channels are \(flow0, flow1\)"):
        load(tmp_path / "run.npz", conditioning="flow", aliases="a")


def test_one_coordinate_serves_both_axes_of_a_square(tmp_path):
    np.savez(tmp_path / "run.npz", u=U * np.arange(8), t=np.arange(6), x=3 + np.arange(8) / 2)
    data = load(tmp_path / "run.npz")
    assert (data.u.shape, data.origin, data.spacing) == ((1, 6, 8, 8, 1), (3, 3), (0.5, 0.5))
    assert any("taken to be those of x" in note for note in data.notes)


def as_tensor(framework, values, dtype):
    module = pytest.importorskip(framework)
    if framework == "torch":
        # NumPy can read such a tensor no more than one on a GPU.
        return module.tensor(values, dtype=getattr(module, dtype), requires_grad=True)
    return module.Variable(values, dtype=dtype) if framework == "tensorflow" else module.asarray(values, dtype)


@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
@pytest.mark.parametrize("framework", ["torch", "jax.numpy", "tensorflow"])
def test_tensors_are_brought_to_the_host(framework, dtype):
    u, times, x = np.arange(24.0).reshape(1, 3, 8, 1), np.array([0, 0.5, 2]), np.arange(8.0) ** 2
    u_, times_, x_ = (as_tensor(framework, values, dtype) for values in (u, times, x))
    data = FieldData(u_, positions=(x_,), times=times_, conditioning=u_, boundary="open").replace(u=[u_[0]])
    for found, expected in ((data.u, u), (data.conditioning, u), (data.times, times), (data.positions[0], x)):
        assert isinstance(found, np.ndarray)
        np.testing.assert_array_equal(found, expected)
