"""NetCDF files and Datasets as xarray makes them."""

import numpy as np
import pytest
import xarray
from recording_files import (
    U2,
    V2,
    T,
    X,
    assert_is_recording,
    dataset_2d,
    noted,
    wave,
)

from pde_data import DataError, from_xarray, load
from pde_data.lazy import LazyArray

DATASETS = {
    "plain": lambda dataset: dataset,
    "transposed": lambda dataset: dataset.transpose("y", "time", "x"),
    "each variable in its own order": lambda dataset: dataset.assign(v=dataset.v.transpose()),
    "descending": lambda dataset: dataset.isel(y=slice(None, None, -1)),
    "geographic names": lambda dataset: dataset.rename(x="lon", y="lat", time="valid").transpose(..., "lon"),
    "one level": lambda dataset: dataset.expand_dims(level=[500.0], axis=1),
    "a mask besides": lambda dataset: dataset.assign(mask=dataset.u[0].drop_vars("time") > 0),
}


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize("variation", DATASETS)
def test_netcdf(tmp_path, engine, variation):
    DATASETS[variation](dataset_2d()).to_netcdf(tmp_path / "data.nc", engine=engine)
    data = load(tmp_path / "data.nc")
    assert_is_recording(data, *({"u": U2, "v": V2}[name] for name in data.names))
    assert sorted(data.names) == ["u", "v"]
    assert data.units == {"u": "m/s", data.axis_names[0]: "km", data.time_name: "days since 2001-01-01"}


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_packed_integers_with_fill_values(tmp_path, engine):
    dataset = dataset_2d().copy(deep=True)
    dataset.u[3, 4, 5] = np.nan
    packing = {"dtype": "int16", "scale_factor": 2e-4, "add_offset": 0.5, "_FillValue": -32768}
    dataset.to_netcdf(tmp_path / "data.nc", engine=engine, encoding={"u": packing})
    data = load(tmp_path / "data.nc", lazy=True)
    assert isinstance(data.u, LazyArray)
    assert_is_recording(data, dataset.u.values, V2, tolerance=2e-5)


def test_netcdf_groups(tmp_path):
    dataset_2d().to_netcdf(tmp_path / "data.nc", group="run/first")
    assert_is_recording(load(tmp_path / "data.nc"), U2, V2)
    dataset_2d().to_netcdf(tmp_path / "data.nc", group="run/second", mode="a")
    with pytest.raises(DataError, match=r"several groups \(first, second\)"):
        load(tmp_path / "data.nc")


def test_dimensions_with_unknown_names_need_axes():
    dataset = dataset_2d().rename(x="across", y="along")
    with pytest.raises(DataError, match="--axes"):
        from_xarray(dataset)
    for axes in ("t,x,y", "y=along,x=across"):
        assert_is_recording(from_xarray(dataset, axes=axes), U2, V2)


def test_a_staggered_variable_is_not_taken_for_one_on_the_grid():
    dataset = dataset_2d().assign(flux=(("time", "x_face", "y"), U2))
    assert noted(from_xarray(dataset), "Left out flux")
    with pytest.raises(DataError, match="does not lie on the grid"):
        from_xarray(dataset, conditioning="flux")


def test_data_array_with_dates_members_and_named_channels():
    dates = np.datetime64("2020-01-01") + np.arange(7) * np.timedelta64(90, "m")
    values = np.stack([wave(), wave(T + 1)])[None].repeat(3, axis=0)
    coordinates = {"member": [1, 2, 3], "gas": ["CO", "NO"], "date": dates, "x": X}
    data = from_xarray(xarray.DataArray(values, coordinates, list(coordinates)))
    np.testing.assert_array_equal(data.u, np.moveaxis(values, 1, -1))
    assert (data.names, data.dt) == (("CO", "NO"), 5400)
    assert data.units["date"].startswith("seconds since 2020-01-01")
