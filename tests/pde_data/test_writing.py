"""The library's own NetCDF files and xarray Datasets."""

import csv
import subprocess
import sys

import h5py
import numpy as np
import pandas
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from recording_files import U2, V2, dataset_2d, noted

from pde_data import DataError, FieldData, from_xarray, load, save, to_xarray
from pde_data.files.writers import pieces
from pde_data.writing import FrameWriter

NAMES = st.sampled_from(["u", "v", "x", "t", "sample", "a/b", "ψ [re]", "$", "forcing_u", " ", "data", "u_re"])
SIDES = st.sampled_from(["neumann", "dirichlet", "open", {"value": 0.5}, {"derivative": -2.0}])
STEPS = st.floats(1e-9, 1e9)


@st.composite
def recordings(draw):
    random = np.random.default_rng(draw(st.integers(0, 9)))
    grid = draw(st.lists(st.integers(1, 5), min_size=1, max_size=3))
    samples, frames, channels = (draw(st.integers(1, 3)) for _ in range(3))

    def array(count, full=False):
        leading = [size if full or draw(st.booleans()) else 1 for size in (samples, frames)]
        values = random.normal(size=(*leading, *grid, count)).astype(draw(st.sampled_from("fd")))
        return np.where(values > 2, np.nan, values)

    def names(count):
        return draw(st.lists(NAMES, min_size=count, max_size=count, unique=True))

    def per_axis(entries):
        return st.lists(entries, min_size=len(grid), max_size=len(grid))

    spacing, step = draw(per_axis(STEPS)), draw(STEPS)
    timings = [{}, {"dt": step}, {"times": step * np.cumsum(random.uniform(1, 2, frames))}]
    extras = {role: array(channels) for role in draw(st.sampled_from([(), ("forcing",), ("source",)]))}
    if draw(st.booleans()):
        extras |= {"conditioning": array(2), "conditioning_names": names(2)}
    fields, axes = names(channels), names(len(grid))
    return FieldData(
        array(channels, full=True),
        spacing,
        boundary=draw(st.none() | per_axis(st.just("periodic") | SIDES | st.tuples(SIDES, SIDES))),
        centering=draw(st.sampled_from(["cell", "node"])),
        origin=[size * draw(st.floats(-100, 100)) for size in spacing],
        names=fields,
        axis_names=axes,
        time_name=draw(NAMES),
        units=dict.fromkeys(draw(st.sets(st.sampled_from(fields + axes))), "µm / s"),
        notes=draw(st.sampled_from([(), ("A note.",)])),
        **draw(st.sampled_from(timings)),
        **extras,
    )


def assert_same(found, expected):
    for name, value in vars(expected).items():
        if isinstance(value, np.ndarray):
            np.testing.assert_array_equal(getattr(found, name), value, strict=True)
        else:
            assert getattr(found, name) == value, name


@pytest.mark.slow
@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(recordings())
def test_everything_survives_the_round_trip(tmp_path_factory, data):
    path = tmp_path_factory.mktemp("trip") / "data.nc"
    save(data, path)
    assert_same(load(path), data)
    assert_same(from_xarray(to_xarray(data)), data)


@pytest.fixture
def data():
    return from_xarray(dataset_2d())


def test_xarray_sees_the_inputs_variables_coordinates_and_units(tmp_path, data):
    save(data, tmp_path / "data.nc")
    with xarray.open_dataset(tmp_path / "data.nc", decode_times=False) as written:
        xarray.testing.assert_identical(written.drop_attrs(deep=False), dataset_2d())
        xarray.testing.assert_identical(written, to_xarray(data))


def test_a_lazy_recording_is_copied_in_pieces_even_onto_itself(tmp_path, data, monkeypatch):
    monkeypatch.setattr(pieces, "BLOCK_VALUES", 2000)
    data = data.replace(u=np.concatenate([data.u, -data.u]), forcing=data.u)
    save(data, tmp_path / "data.nc")
    save(load(tmp_path / "data.nc", lazy=True), tmp_path / "data.nc")
    assert_same(load(tmp_path / "data.nc"), data)


def test_edits_made_with_xarray_are_honoured(data):
    dataset = to_xarray(data)
    thinned = from_xarray(dataset.isel(x=slice(None, None, 2), time=slice(None, None, 3)).transpose())
    np.testing.assert_array_equal(thinned.u, data.u[:, ::3, ::2])
    assert (thinned.spacing, thinned.dt, thinned.boundary) == ((0.25, 0.25), 0.75, "periodic")
    cropped = from_xarray(dataset.isel(x=slice(10)))
    assert cropped.boundary is None
    assert noted(cropped, "cropped")


def test_chosen_channels_keep_their_own_forcing_and_wall_values(data):
    dataset = to_xarray(data.replace(forcing=-data.u, boundary={"value": [1, 2]}))
    for fields, boundary in (("v,u", {"value": [2, 1]}), ("v", {"value": 2})):
        chosen = from_xarray(dataset, fields=fields)
        np.testing.assert_array_equal(chosen.forcing, -chosen.u)
        assert chosen.boundary == boundary


@pytest.mark.parametrize("name", ["data.npz", "data.CSV"])
def test_other_formats_read_back_whole_and_frame_by_frame(tmp_path, data, name):
    data = data.replace(u=np.concatenate([data.u, -data.u]), conditioning=data.u[:, :1, ..., :1] ** 2)
    save(data, tmp_path / name)
    with FrameWriter(tmp_path / f"frames{name}", like=data) as writer:
        writer.append(data.u[:, :3], data.times[:3])
        writer.append(data.u[:, 3:], data.times[3:])
    assert len(list(tmp_path.iterdir())) == 2
    for back in map(load, tmp_path.iterdir()):
        np.testing.assert_allclose(back.inputs(), data.inputs(), rtol=1e-14)
        assert (back.names, back.units, back.dt, back.spacing) == (data.names, data.units, data.dt, data.spacing)


def test_numpy_and_pandas_read_what_is_saved_for_them(tmp_path, data):
    save(data, tmp_path / "data.npz")
    save(data, tmp_path / "data.csv")
    np.testing.assert_array_equal(np.load(tmp_path / "data.npz")["v"], V2)
    # Before 3.1, pandas's own parser loses digits.
    table = pandas.read_csv(tmp_path / "data.csv", converters={"v": float})
    assert list(table) == ["time [days since 2001-01-01]", "x [km]", "y", "u [m/s]", "v"]
    np.testing.assert_allclose(table["v"], V2.ravel(), rtol=1e-14)


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-u", "@u", "\t=1", "a;=1", 'a","=1', "a\n=1", "1-2"])
def test_a_name_in_a_csv_stays_text_in_a_spreadsheet(tmp_path, data, name):
    save(data.replace(names=[name, "v"], units={"v": name}), tmp_path / "data.csv")
    header = (tmp_path / "data.csv").read_text(encoding="utf-8-sig").splitlines()[0]
    cells = [cell for delimiter in ",;" for cell in next(csv.reader([header], delimiter=delimiter))]
    assert [cell for cell in cells if cell.lstrip()[0] in "=+-@0123456789"] == []
    np.testing.assert_allclose(load(tmp_path / "data.csv").u, data.u, rtol=1e-14)


def test_a_name_of_another_format_is_refused(tmp_path, data):
    with pytest.raises(DataError, match=r"End it in \.nc .*\.csv or \.npz"):
        save(data, tmp_path / "data.xlsx")
    assert list(tmp_path.iterdir()) == []


def test_a_later_format_version_is_refused(tmp_path, data):
    save(data, tmp_path / "data.nc")
    with h5py.File(tmp_path / "data.nc", "a") as file:
        file.attrs["pde_data_format_version"] = 4
    with pytest.raises(DataError, match=r"format version 4.*Upgrade"):
        load(tmp_path / "data.nc")


@pytest.mark.parametrize("samples", [1, 2])
def test_frames_written_in_pieces_read_back_as_one_recording(tmp_path, data, samples):
    data = data.replace(u=data.u.repeat(samples, axis=0), conditioning=V2[None, :1, ..., None], notes=())
    with FrameWriter(tmp_path / "out.nc", data.replace(forcing=data.u)) as writer:
        for piece in (slice(0, 1), slice(1, 1), slice(1, 5), slice(5, 7)):
            writer.append(data.u[:, piece], data.times[piece])
        assert not (tmp_path / "out.nc").exists()
    assert_same(load(tmp_path / "out.nc"), data)


def test_a_frame_writer_refuses_what_does_not_fit(tmp_path, data):
    with pytest.raises(DataError, match="no frames"), FrameWriter(tmp_path / "out.nc", data):
        pass
    assert not list(tmp_path.iterdir())
    with FrameWriter(tmp_path / "out.nc", data) as writer:
        writer.append(data.u, data.times)
        with pytest.raises(DataError, match=r"\(1, 7, 24, 16, 2\), not \(1, 7, 24, 16\)"):
            writer.append(U2[None], data.times + 9)
        with pytest.raises(DataError, match="increase"):
            writer.append(data.u, data.times)


def test_an_interrupt_leaves_the_earlier_file(tmp_path, data):
    (path := tmp_path / "out.nc").write_text("earlier")
    with pytest.raises(KeyboardInterrupt), FrameWriter(path, data) as writer:
        writer.append(data.u, data.times)
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


FULL_DISK = """
import resource, sys
import numpy as np
from pde_data import DataError, FieldData, save
from pde_data.writing import FrameWriter

def stream(data, path):
    with FrameWriter(path, data) as writer:
        for piece in range(3):
            writer.append(data.u, data.times + 100 * piece)

data = FieldData(np.ones((1, 100, 1000, 1)), 1, 1)
for limit in (100, 5_000, 300_000, 2_000_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
    for write in (stream, save)[: 1 if limit > data.nbytes else 2]:
        try:
            write(data, sys.argv[1])
        except DataError as error:
            print(error)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_leaves_the_earlier_file(tmp_path):
    (path := tmp_path / "out.nc").write_text("earlier")
    run = subprocess.run([sys.executable, "-B", "-c", FULL_DISK, path], capture_output=True, text=True)
    assert (run.returncode, run.stderr, run.stdout.count("Nothing was replaced")) == (0, "", 7)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
