"""Folders of pictures and videos, regions of any file, and steps with units."""

import pickle
import struct
import zlib
from fractions import Fraction

import numpy as np
import pytest
from PIL import Image
from recording_files import U2, X, Y, dataset_2d, load_text

from pde_data import DataError, DataWarning, from_xarray, inspect, load, save

pytestmark = pytest.mark.filterwarnings("ignore:Consumer cameras")

_t, _y, _x = np.ogrid[:12, :16, :24]
FILM = (30 + 8 * _t + 3 * _y + 2 * _x).astype(np.uint8)
COLOUR = np.stack([FILM, FILM // 2, 255 - FILM], axis=-1)


def write_pictures(folder, film, ending="png", **settings):
    for number, frame in enumerate(film):
        Image.fromarray(frame).save(folder / f"frame_{number}.{ending}", **settings)
    return folder


def write_video(path, film, codec="ffv1", pixels="gray", rate=25, stamps=None, **settings):
    av = pytest.importorskip("av")
    with av.open(str(path), "w", **settings) as file:
        stream = file.add_stream(codec, rate=rate, width=film.shape[2], height=film.shape[1], pix_fmt=pixels)
        stream.codec_context.qmax = 3
        given = "rgb24" if film.ndim == 4 else "gray" if film.dtype == np.uint8 else "gray16le"
        for number, values in enumerate(film):
            frame = av.VideoFrame.from_ndarray(values, given)
            frame.pts = number if stamps is None else stamps[number]
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    return path


def frames_of(data):
    return np.asarray(data.u)[0, ..., 0].transpose(0, 2, 1)


@pytest.mark.parametrize(
    ("film", "ending", "tolerance"),
    [
        (FILM, "png", 0),
        (FILM.astype(np.uint16) * 257, "png", 0),
        (np.stack([FILM] * 3, -1), "png", 0),
        (FILM, "JPG", 2),
        (FILM, "bmp", 0),
    ],
)
def test_a_folder_of_pictures_is_a_film(tmp_path, film, ending, tolerance):
    (tmp_path / "camera.txt").write_text("exposure 10 ms")
    with pytest.warns(DataWarning, match="not linear") as caught:
        data = load(write_pictures(tmp_path, film, ending), dt="40ms", spacing="5um")
    assert len(caught) == 1
    np.testing.assert_allclose(frames_of(data), film if film.ndim == 3 else FILM, atol=tolerance)
    assert (data.dt, data.spacing, data.units) == (40, (5, 5), {"t": "ms", "x": "µm", "y": "µm"})


def test_plots_beside_a_recording_are_no_film(tmp_path):
    dataset_2d().to_netcdf(write_pictures(tmp_path, FILM) / "run.nc")
    assert load(tmp_path).names == ("u", "v")


@pytest.mark.parametrize("kind", ["pictures", "video"])
def test_a_colour_film_asks_for_a_channel(tmp_path, kind):
    film = np.concatenate([0 * COLOUR[:1], COLOUR])
    path = (
        write_pictures(tmp_path, film) if kind == "pictures" else write_video(tmp_path / "a.mkv", film, pixels="bgr0")
    )
    with pytest.raises(DataError, match="--fields red, green or blue"):
        load(path, dt=1, spacing=1)
    assert "fields" in [need["option"] for need in inspect(path)["needs"]]
    np.testing.assert_array_equal(frames_of(load(path, dt=1, spacing=1, fields="blue")), film[..., 2])
    grey = frames_of(load(path, dt=1, spacing=1, fields="grey"))
    np.testing.assert_allclose(grey[3], Image.fromarray(film[3]).convert("L"), atol=0.51)


def png(width, height, depth, colour, rows):
    chunks = [b"IHDR" + struct.pack(">2I5B", width, height, depth, colour, 0, 0, 0), b"IDAT" + zlib.compress(rows)]
    packed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in [*chunks, b"IEND"])
    return b"\x89PNG\r\n\x1a\n" + b"".join(packed)


def test_a_colour_png_keeps_its_16_bits(tmp_path):
    pytest.importorskip("av")
    values = (COLOUR[0].astype(int) * 201).astype(">u2")
    (tmp_path / "a.png").write_bytes(png(24, 16, 16, 2, b"".join(b"\0" + row.tobytes() for row in values)))
    np.testing.assert_array_equal(frames_of(load(tmp_path / "a.png", spacing=1, fields="green"))[0], values[..., 1])


def test_a_photograph_is_read_upright(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    data = load(write_pictures(tmp_path, FILM, exif=exif), dt=1, spacing=1)
    np.testing.assert_array_equal(frames_of(data), np.rot90(FILM, -1, (1, 2)))


@pytest.mark.parametrize("side", [9000, 100_000])
def test_a_picture_past_the_limit_is_refused(tmp_path, side):
    (tmp_path / "a.png").write_bytes(png(side, side, 8, 0, b"\0" * 100))
    with pytest.raises(DataError, match="past the limit of 67,108,864"):
        load(tmp_path / "a.png", spacing=1, crop="0:9,0:9")


@pytest.mark.parametrize("side", [9000, 30_000])
def test_a_video_past_the_limit_is_refused(tmp_path, side):
    path = write_video(tmp_path / "a.avi", FILM)
    path.write_bytes(path.read_bytes().replace(struct.pack("<2I", 24, 16), struct.pack("<2I", side, side)))
    with pytest.raises(DataError, match="past the limit of 67,108,864"):
        load(path, spacing=1)


@pytest.mark.parametrize(
    ("name", "codec", "pixels", "tolerance"),
    [
        ("a.mkv", "ffv1", "gray", 0),
        ("a.avi", "rawvideo", "gray", 0),
        ("a.avi", "mjpeg", "yuvj420p", 4),
        ("a.mp4", "h264", "yuv420p", 7),
        ("a.avi", "h264", "yuv420p", 7),
        ("a.ts", "h264", "yuv420p", 7),
        ("a.mov", "mpeg4", "yuv420p", 7),
    ],
)
def test_a_video_is_a_film(tmp_path, name, codec, pixels, tolerance):
    path = write_video(tmp_path / name, FILM, codec, pixels, Fraction(30000, 1001))
    with pytest.warns(DataWarning, match="not linear"):
        data = load(path, spacing=1)
    np.testing.assert_allclose(frames_of(data), FILM, atol=tolerance)
    assert (data.dt, data.evenly_timed, data.units) == (1001 / 30000, True, {"t": "s"})
    lazy = pickle.loads(pickle.dumps(load(path, spacing=1, lazy=True)))
    for frame in (9, 2):
        np.testing.assert_array_equal(lazy.u[0, frame], data.u[0, frame])


def test_a_video_from_a_turned_camera_is_read_upright(tmp_path):
    path = write_video(tmp_path / "a.mp4", FILM, "h264", "yuv420p")
    content = path.read_bytes()
    level, clockwise = (struct.pack(">5i", a, b, 0, -b, a) for a, b in ((2**16, 0), (0, 2**16)))
    track = content.index(b"tkhd")
    path.write_bytes(content[:track] + content[track:].replace(level, clockwise, 1))
    np.testing.assert_allclose(frames_of(load(path, spacing=1)), np.rot90(FILM, -1, (1, 2)), atol=7)


def test_a_video_keeps_uneven_times_and_16_bits(tmp_path):
    film, stamps = FILM[:4].astype(np.uint16) * 201, [0, 1, 2, 5]
    data = load(write_video(tmp_path / "a.mkv", film, pixels="gray16le", stamps=stamps), spacing=1)
    np.testing.assert_allclose(data.times, np.array(stamps) / 25)
    np.testing.assert_array_equal(frames_of(data), film)


@pytest.mark.parametrize(("name", "options"), [("a.mkv", {}), ("a.avi", {}), ("a.mov", {"movflags": "faststart"})])
def test_a_video_that_was_cut_off_is_refused(tmp_path, name, options):
    noise = np.random.default_rng(0).integers(0, 255, (40, 32, 32), np.uint8)
    path = write_video(tmp_path / name, noise, "mjpeg", "yuvj420p", options=options)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(DataError, match="truncated"):
        load(path, spacing=1)


@pytest.mark.parametrize("crop", ["4:20,2:9", [(4, 20), (2, 9)], np.s_[4:-4, 2:9]])
def test_crop_takes_columns_and_then_rows(tmp_path, crop):
    data = load(write_pictures(tmp_path, FILM), dt=1, spacing=0.5, crop=crop)
    np.testing.assert_array_equal(frames_of(data), FILM[:, 2:9, 4:20])
    assert data.origin == (2, 1)


def test_a_cropped_axis_loses_the_boundary_of_the_file(tmp_path):
    save(from_xarray(dataset_2d()), tmp_path / "a.nc")
    assert load(tmp_path / "a.nc", crop=":,:").boundary == "periodic"
    assert load(tmp_path / "a.nc", crop="2:10,:").boundary is None
    descending = dataset_2d().isel(y=slice(None, None, -1))
    inside = np.arange(24 * 16).reshape(24, 16) % 5 > 0
    data = from_xarray(descending, crop="2:10,3:", stride=2, boundary="open", mask=inside)
    np.testing.assert_array_equal(data.u[0, ..., 0], U2[:, 2:10:2, 3::2])
    np.testing.assert_array_equal(data.mask, inside[2:10:2, 3::2])
    assert data.origin == (X[2], Y[3])


@pytest.mark.parametrize(("crop", "reason"), [("0:5", "one for each"), ("0:99,:", "0:24"), ("3:4,:", "two points")])
def test_a_crop_that_does_not_fit_is_refused(crop, reason):
    with pytest.raises(DataError, match=reason):
        from_xarray(dataset_2d(), crop=crop)


@pytest.mark.parametrize("spacing", ["125m,0.25km", "125, 250 m", ("125 m", "2.5e2m")])
def test_units_of_steps_replace_those_of_the_file(spacing):
    data = from_xarray(dataset_2d(), spacing=spacing, dt="6h")
    assert (data.spacing, data.origin[0], data.dt, data.times[0]) == ((125, 250), 62.5, 6, 12)
    assert (data.units["x"], data.units["y"], data.units["time"]) == ("m", "m", "h since 2001-01-01")


def test_positions_take_a_unit(tmp_path):
    data = load_text(tmp_path, "t,a,b,c\n0,1,2,3\n1,4,5,7\n", positions="-5,10,40cm")
    assert (list(data.positions[0]), data.units) == ([-5, 10, 40], {"x": "cm"})


@pytest.mark.parametrize(
    ("option", "reason"),
    [({"spacing": "5s"}, "one of nm, µm"), ({"dt": "3 mm"}, "one of ns"), ({"spacing": "5mm,2"}, "some numbers only")],
)
def test_a_wrong_unit_is_refused(option, reason):
    with pytest.raises(DataError, match=reason):
        from_xarray(dataset_2d(), **option)
