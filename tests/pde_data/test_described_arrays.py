"""Formats whose metadata say what the arrays are: OME, CF, VTK, dimension scales and MATLAB's cells."""

import zipfile

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
import xarray
from recording_files import U2, T, X, Y, assert_is_recording, dataset_2d, noted, write_hdf5

from pde_data import DataError, from_xarray, load

PICTURES = U2.transpose(0, 2, 1)


def write_ome_set(folder, images):
    """`images` has, for each, the pixel size and the names of the files that share its frames."""
    tifffile = pytest.importorskip("tifffile")
    described = ""
    for number, (size, names) in enumerate(images):
        count = 6 // len(names)
        planes = "".join(
            f'<TiffData FirstT="{k * count}" PlaneCount="{count}"><UUID FileName="{name}">{name}!</UUID></TiffData>'
            for k, name in enumerate(names)
        )
        described += (
            f'<Image ID="Image:{number}"><Pixels DimensionOrder="XYCZT" Type="double" SizeX="24" SizeY="16" SizeZ="1" '
            f'SizeC="1" SizeT="6" PhysicalSizeX="{size}" TimeIncrement="3" PhysicalSizeY="{size}">'
            f"{planes}</Pixels></Image>"
        )
    for number, (_, names) in enumerate(images):
        for name, frames in zip(names, np.split(PICTURES[:6] + number, len(names)), strict=True):
            xml = f'<?xml version="1.0"?><OME xmlns="urn:ome" UUID="{name}!">{described}</OME>'
            tifffile.imwrite(folder / name, frames, description=xml, metadata=None, photometric="minisblack")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("path", ["", "*.tif", "b.tif"])
def test_an_ome_set_gives_its_film_once(tmp_path, path):
    write_ome_set(tmp_path, [(0.5, ["a.tif", "b.tif", "c.tif"])])
    np.testing.assert_array_equal(load(tmp_path / path).u[0, ..., 0], U2[:6])
    (tmp_path / "c.tif").unlink()
    with pytest.raises(DataError, match=r"also needs c\.tif"):
        load(tmp_path / path)


def test_each_file_of_an_ome_set_gives_the_image_that_it_holds(tmp_path):
    write_ome_set(tmp_path, [(0.5, ["a.tif"]), (2, ["b.tif"])])
    data = load(tmp_path / "b.tif")
    np.testing.assert_array_equal(data.u[0, ..., 0], U2[:6] + 1)
    assert data.spacing == (2, 2)
    with pytest.raises(DataError, match="different images"):
        load(tmp_path)


def test_an_ome_image_has_its_own_pixel_size(tmp_path):
    with pytest.importorskip("tifffile").TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(PICTURES[0, :8], metadata={"axes": "YX", "PhysicalSizeX": 9, "PhysicalSizeY": 9})
        scales = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 250, "PhysicalSizeYUnit": "nm", "TimeIncrement": 2}
        file.write(PICTURES, metadata={"axes": "TYX"} | scales)
    data = load(tmp_path / "a.ome.tif")
    assert (data.spacing, data.dt, data.units["y"]) == (pytest.approx((0.5, 0.25)), 2, "µm")


@pytest.mark.parametrize(("version", "group"), [(2, ""), (3, ""), (2, "0")])
def test_ome_zarr_gives_its_finest_level(tmp_path, version, group):
    root = pytest.importorskip("zarr").open_group(tmp_path / "a.zarr", mode="w", zarr_format=version)
    image, levels = root.create_group(group) if group else root, []
    for step in (1, 2):
        values = PICTURES[:, None, ::step, ::step]
        image.create_array(f"s{step}", shape=values.shape, dtype=float)[:] = values
        scale, shift = [1, 1, 0.25 * step, 0.125 * step], [2, 0, Y[0], X[0]]
        placing = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]
        levels.append({"path": f"s{step}", "coordinateTransformations": placing})
    axes = [{"name": "t", "type": "time", "unit": "second"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
    whole = [{"type": "scale", "scale": [0.25, 1, 1, 1]}]
    ome = {"multiscales": [{"axes": axes, "datasets": levels, "coordinateTransformations": whole}]}
    image.attrs.update(ome if version == 2 else {"ome": ome})
    data = load(tmp_path / "a.zarr")
    assert_is_recording(data, U2)
    assert data.units == {"t": "s", "x": "µm", "y": "µm"}


@pytest.mark.parametrize("groups", [[None], ["run", "other"]])
def test_packed_zarr_2_keeps_a_fill_value_of_zero(tmp_path, groups):
    pytest.importorskip("zarr")
    dataset = dataset_2d()[["u"]].copy(deep=True)
    dataset.u[1, 2, 3] = np.nan
    packing = {"u": {"dtype": "uint16", "_FillValue": 0, "scale_factor": 1e-3, "add_offset": -9.0}}
    settings = {"zarr_format": 2, "consolidated": False}
    dataset.to_zarr(tmp_path / "a.zarr", group=groups[0], encoding=packing, **settings)
    for group in groups[1:]:
        xarray.Dataset({"gain": ("probe", [1.0, 2])}).to_zarr(tmp_path / "a.zarr", group=group, **settings)
    np.testing.assert_allclose(load(tmp_path / "a.zarr").u[0, ..., 0], dataset.u, atol=1e-3)


@pytest.mark.parametrize(
    ("east", "north"),
    [
        ({"standard_name": "projection_x_coordinate"}, {"standard_name": "projection_y_coordinate"}),
        ({"standard_name": "grid_longitude"}, {"standard_name": "grid_latitude"}),
        ({"units": "degrees_east"}, {"units": "degree_N"}),
    ],
)
@pytest.mark.parametrize("names", ["ab", "ij"])
def test_axes_are_known_by_their_attributes(east, north, names):
    coordinates = {"a": (names[0], X, east), "b": (names[1], Y, north), "c": ("c", T, {"standard_name": "time"})}
    assert_is_recording(from_xarray(xarray.Dataset({"u": (("c", *names[::-1]), PICTURES)}, coordinates)), U2)


@pytest.mark.parametrize(
    ("name", "attributes"),
    [
        ("a", {"standard_name": "sea_water_temperature standard_error"}),
        ("a", {"standard_name": "status_flag"}),
        ("a", {"flag_masks": [1, 2]}),
        ("u_uncertainty", {}),
        ("analysis_error", {}),
        ("land_mask", {}),
    ],
)
def test_what_describes_a_field_is_no_channel(name, attributes):
    dataset = dataset_2d().assign({name: (("time", "x", "y"), 1.0 * (U2 > 0), attributes)})
    assert from_xarray(dataset).names == ("u", "v")
    assert from_xarray(dataset, fields=name).names == (name,)


@pytest.mark.parametrize("order", ["west to east", "east to west", "sorted", "table"])
@pytest.mark.parametrize(("west", "lowest"), [(-10, 0), (170, -180)])
def test_longitudes_go_on_across_their_seam(tmp_path, order, west, lowest):
    longitudes = (west + np.arange(24.0) - lowest) % 360 + lowest
    dataset = dataset_2d()[["u"]].rename(x="lon").assign_coords(lon=longitudes)
    dataset = {"east to west": dataset.isel(lon=np.s_[::-1]), "sorted": dataset.sortby("lon")}.get(order, dataset)
    dataset.to_dataframe().to_csv(tmp_path / "a") if order == "table" else dataset.to_netcdf(tmp_path / "a")
    for options in ({}, {"spacing": (1, 0.25)}):
        data = load(tmp_path / "a", **options)
        np.testing.assert_allclose(data.u[0, ..., 0], U2, atol=1e-12)
        np.testing.assert_array_equal(data.positions[0], west + np.arange(24))


@pytest.mark.parametrize(("names", "axes"), [(("time", "y", "x"), None), (("a", "b", "c"), "t,y,x")])
def test_dimension_scales_give_the_coordinates(tmp_path, names, axes):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/heat"] = PICTURES
        for axis, (name, values) in enumerate(zip(names, (T, Y, X), strict=True)):
            file[f"scales/{axis}"] = values
            file[f"scales/{axis}"].make_scale(name)
            file["run/heat"].dims[axis].attach_scale(file[f"scales/{axis}"])
    assert_is_recording(load(tmp_path / "a.h5", axes=axes), U2)
    if axes:
        with pytest.raises(DataError, match="dimension scales"):
            load(tmp_path / "a.h5")


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_matlab_cells_are_frames(tmp_path, version):
    def cells(frames):
        row = np.empty(len(frames), object)
        row[:] = list(frames)
        return row

    mesh = np.meshgrid(X, Y)
    arrays = {"u": cells(PICTURES), "x": cells([mesh[0]] * 7), "y": cells([mesh[1]] * 7), "t": T}
    save = scipy.io.savemat if version == "5" else hdf5storage.savemat
    save(str(tmp_path / "a.mat"), arrays)
    assert_is_recording(load(tmp_path / "a.mat"), U2)
    np.testing.assert_array_equal(load(tmp_path / "a.mat", fields="u_3", axes="y,x", spacing=1).u[0, 0, ..., 0], U2[2])


def test_a_matlab_struct_for_each_frame(tmp_path):
    frames = np.array(list(zip(U2, T, strict=True)), [("u", object), ("t", object)])
    scipy.io.savemat(tmp_path / "a.mat", {"frames": frames, "x": X, "y": Y})
    assert_is_recording(load(tmp_path / "a.mat"), U2)


def write_vti(path, on_points=None, on_cells=None, direction=None):
    """A grid of 5 by 4 points. Each array is a function of the points, or of the cells' numbers."""
    vtk = pytest.importorskip("vtkmodules.vtkCommonDataModel")
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    image, writer = vtk.vtkImageData(), vtkXMLImageDataWriter()
    image.SetDimensions(5, 4, 1)
    image.SetDirectionMatrix(*np.ravel(np.eye(3) if direction is None else direction))
    points = np.array([image.GetPoint(number) for number in range(20)])
    for part, arrays, places in ((image.GetPointData(), on_points, points), (image.GetCellData(), on_cells, range(12))):
        for name, values in (arrays or {}).items():
            array = numpy_to_vtk(np.ascontiguousarray(values(np.array(places))), deep=True)
            array.SetName(name)
            part.AddArray(array)
    writer.SetFileName(str(path))
    writer.SetInputData(image)
    writer.Write()
    return path


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize("angle", [30, 90, 180])
def test_vectors_and_tensors_turn_with_a_vtk_grid(tmp_path, angle, mirror):
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    direction = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) * [1, mirror, 1]
    arrays = {"r": lambda p: p, "rr": lambda p: (p[:, :, None] * p[:, None]).reshape(-1, 9)}
    arrays["symmetric"] = lambda p: p[:, [0, 1, 2, 0, 1, 0]] * p[:, [0, 1, 2, 1, 2, 2]]
    data = load(write_vti(tmp_path / "a.vti", arrays, direction=direction))
    x, y = np.meshgrid(*data.positions, indexing="ij")
    found = np.moveaxis(data.u[0, 0], -1, 0)[[0, 1, 3, 4, 13, 15]]
    np.testing.assert_allclose(found, [x, y, x * x, x * y, y * y, x * y], atol=1e-5)


def test_what_vtk_hides_is_a_gap(tmp_path):
    hidden_cell = {"vtkGhostType": lambda cells: np.uint8(32 * (cells == 0) + (cells == 5))}
    hidden_point = {"vtkGhostType": lambda p: np.uint8(2 * (p == [1, 0, 0]).all(axis=1))}
    on_points, on_cells = {"u": lambda p: p[:, 0]}, {"u": lambda cells: cells}
    for arrays, gaps in (
        (({}, on_cells | hidden_cell), [[0, 0]]),
        ((hidden_point, on_cells), [[0, 0], [1, 0]]),
        ((on_points | hidden_point, {}), [[1, 0]]),
        ((on_points, hidden_cell), [[0, 0]]),
    ):
        data = load(write_vti(tmp_path / "a.vti", *arrays))
        assert np.argwhere(np.isnan(data.u[0, 0, ..., 0])).tolist() == gaps
        assert noted(data, "hides")


def test_vtkhdf_with_steps(tmp_path):
    arrays = {"PointData/u": PICTURES[::-1, None], "Steps/Values": T, "Steps/PointDataOffsets/u": np.arange(7)[::-1]}
    path = write_hdf5(tmp_path / "a.vtkhdf", {f"VTKHDF/{name}": values for name, values in arrays.items()})
    with h5py.File(path, "a") as file:
        placing = {"WholeExtent": [0, 23, 0, 15, 0, 0], "Origin": [X[0], Y[0], 0], "Spacing": [0.125, 0.25, 1]}
        file["VTKHDF"].attrs.update(placing, Type="ImageData")
    assert_is_recording(load(path), U2)
    with h5py.File(path, "a") as file:
        file["VTKHDF"].attrs["Type"] = "UnstructuredGrid"
    with pytest.raises(DataError, match=r"UnstructuredGrid\. Resample"):
        load(path)


def write_with_unknown_filter(path):
    with h5py.File(path, "w") as file:
        field = file.create_dataset("u", (7, 24), float, chunks=(7, 24), compression=32001, allow_unknown_filter=True)
        field.id.write_direct_chunk((0, 0), b"packed")
        file.update(t=T, x=X)


def write_encrypted(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.csv", "t,x,u")
        archive.infolist()[0].flag_bits |= 1


def starting_with(head):
    return lambda path: path.write_bytes(head + bytes(range(256)) * 9)


@pytest.mark.parametrize(
    ("write", "reason"),
    [
        (starting_with(b"GRIB\0\0\0\2"), "is GRIB"),
        (starting_with(b"\x0e\x03\x13\x01"), "is HDF4"),
        (starting_with(bytes(128) + b"DICM"), "DICOM"),
        (starting_with(b"#!TDV112"), "Tecplot's binary"),
        (starting_with(b"\1\2\3"), "no known format"),
        (lambda path: write_hdf5(path, {"Mesh/topology": [[0, 1]], "Mesh/geometry": U2[0]}), "unstructured mesh"),
        (write_with_unknown_filter, "compression or a feature"),
        (write_encrypted, "encrypted"),
    ],
)
def test_a_sound_file_is_not_called_damaged(tmp_path, write, reason):
    write(tmp_path / "a")
    with pytest.raises(DataError, match=reason) as refusal:
        load(tmp_path / "a")
    assert "damaged" not in str(refusal.value).replace(str(tmp_path), "")
