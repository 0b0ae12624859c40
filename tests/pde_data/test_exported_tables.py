"""Tables as solvers, PIV programs, loggers and spreadsheets write them."""

import bz2
import datetime
import time
import zipfile

import numpy as np
import openpyxl
import pytest
from recording_files import lines, load_text, noted

from pde_data import DataError, DataWarning, load

VALUES = np.arange(3 * 6 * 3).reshape(3, 6, 3) ** 1.5 // 1
DEPTHS = [0.3, 0.1, 0.2, 0.6, 0.5, 0.4]


def probes(points, *, vectors=False, old=False):
    header = [f"# Probe {number} ({x} {y} {z})" for number, (x, y, z) in enumerate(points)]
    header += ["#  Time  " + "  ".join(map(str, range(len(points))))]
    if old:
        header = [f"#  {a}  " + " ".join(map(str, c)) for a, c in zip("xyz", np.transpose(points), strict=True)]
        header += ["#  Time"]
    cell = "({} {} {})" if vectors else "{}"
    return lines(*header, *([0.5 * t, *(cell.format(*v) for v in row)] for t, row in enumerate(VALUES)), delimiter="  ")


@pytest.mark.parametrize("form", [{}, {"vectors": True}, {"old": True}])
def test_openfoam_probes_lie_where_the_comments_say(tmp_path, form):
    data = load_text(tmp_path, probes([(1, 2, z) for z in DEPTHS], **form))
    assert (data.axis_names, data.spacing, data.origin, data.dt) == (("z",), (0.1,), (0.1,), 0.5)
    np.testing.assert_array_equal(data.u[0], VALUES[:, np.argsort(DEPTHS), : 3 if "vectors" in form else 1])


def test_openfoam_probes_on_a_grid_a_slant_or_neither(tmp_path):
    grid = load_text(tmp_path, probes([(x, y, 0) for y in (0, 2) for x in (0, 1, 2)]))
    np.testing.assert_array_equal(grid.u[0, ..., 0], VALUES[..., 0].reshape(3, 2, 3).transpose(0, 2, 1))
    assert load_text(tmp_path, probes([(3 * k, 4 * k, 0) for k in range(6)])).spacing == (5,)
    scattered = probes([(k, k**2, 0) for k in range(6)])
    with pytest.raises(DataError, match="neither a line nor a grid"):
        load_text(tmp_path, scattered)
    placed = load_text(tmp_path, scattered, sensors="4,1,2", positions="9,1,5")
    np.testing.assert_array_equal(placed.u[0, ..., 0], VALUES[:, [1, 2, 4], 0])


def test_a_header_that_may_only_count_the_columns_gets_a_warning(tmp_path):
    with pytest.warns(DataWarning, match="only count the columns"):
        load_text(tmp_path, "time,0,1,2\n0,5,3,8\n1,6,2,9\n")


X, Y = (grid.ravel() for grid in np.meshgrid([0.5, 1, 1.5, 2], [3.0, 2, 1]))
BAD = (X == 1) & (Y == 2)


def vectors(header, *marks, u=X + Y**2):
    return lines(header, *zip(X, Y, u, -u, *marks, strict=True), delimiter=" ")


@pytest.mark.parametrize(
    "text",
    [
        vectors("# x y u v flags mask", 0 * X, 1 * BAD),
        vectors("x y u v isValid", 1 * ~BAD),
        vectors("x y Vx Vy mask", 1 * BAD, u=(X + Y**2) * ~BAD),
        vectors("x y Vx Vy mask", 1 * ~BAD, u=(X + Y**2) * ~BAD),
        vectors('VARIABLES="X mm", "Y mm", "U m/s", "V m/s", "CHC" ZONE I=4, J=3, F=POINT', 1 - 2 * BAD),
    ],
)
def test_invalid_vectors_are_gaps(tmp_path, text):
    data = load_text(tmp_path, text)
    assert data.channels == 2
    np.testing.assert_array_equal(data.u[0, 0, ..., 0], np.where(BAD, np.nan, X + Y**2).reshape(3, 4)[::-1].T)


def test_flags_and_uncertainties_are_no_fields(tmp_path):
    text = vectors("x y u sigma_xx u_std qc_flag", X / 7, 1 * BAD)
    with pytest.warns(DataWarning, match="qc_flag marks some readings"):
        assert load_text(tmp_path, text).names == ("u", "sigma_xx")
    assert load_text(tmp_path, text, fields="u_std,qc_flag").names == ("u_std", "qc_flag")
    logger = "time,T_1,T_1_err,T_2,T_2_err\n0,5,0.1,6,0.1\n1,7,0.2,9,0.1\n"
    np.testing.assert_array_equal(load_text(tmp_path, logger, sensors="T_*", spacing=1).u[0, ..., 0], [[5, 6], [7, 9]])


@pytest.mark.parametrize("packing", ["POINT", "BLOCK"])
def test_tecplot_zones_are_frames(tmp_path, packing):
    text = '# run 3\nTITLE = "heat"\nVARIABLES = "x [m]"\n"y [m]"\n"T [K]"\n'
    for moment in (0, 0.5):
        columns = np.array([X, Y, X * Y + moment])
        text += f'ZONE T="a zone"\n STRANDID=1, SOLUTIONTIME={moment}\n I=4, J=3\n DATAPACKING={packing}\n'
        text += lines(*(columns.T if packing == "POINT" else columns.reshape(-1, 6)), delimiter=" ")
    data = load_text(tmp_path, text)
    assert (data.names, data.dt, data.spacing, data.units["T"]) == (("T",), 0.5, (0.5, 1), "K")
    np.testing.assert_array_equal(data.u[0, 1, ..., 0], np.outer(*data.positions) + 0.5)
    untimed = text.replace("SOLUTIONTIME", "C")
    with pytest.raises(DataError, match="--dt"):
        load_text(tmp_path, untimed)
    np.testing.assert_array_equal(load_text(tmp_path, untimed, dt=2).u, data.u)


@pytest.mark.parametrize(
    ("zone", "reason"),
    [
        ("N=12, E=6, F=FEPOINT", "unstructured mesh"),
        ("I=4, J=3, VARLOCATION=([3]=CELLCENTERED)", "cell-centred"),
        ("I=4, J=4", "declares 16 points"),
    ],
)
def test_other_tecplot_zones_are_refused_with_the_reason(tmp_path, zone, reason):
    with pytest.raises(DataError, match=reason):
        load_text(tmp_path, vectors(f"VARIABLES = x, y, u, v\nZONE {zone}"))


@pytest.mark.parametrize(
    ("header", "row"),
    [("time,T [C],T [C],T [C]", "{0},{1},{2},{3}"), ("time,T,time,T,time,T", "{0},{1},{0},{2},{0},{3}")],
)
def test_sensors_of_one_name_keep_the_order_of_the_file(tmp_path, header, row):
    text = lines(header, *(row.format(t, *values) for t, values in enumerate(VALUES[0, :, ::-1])))
    np.testing.assert_array_equal(load_text(tmp_path, text, sensors="T", spacing=1).u[0, ..., 0], VALUES[0, :, ::-1])


@pytest.mark.parametrize(
    ("cells", "values"), [(" 2.5-120 -0.15+101", [2.5e-120, -1.5e100]), (" 0.25E+01-0.15D-01", [2.5, -0.015])]
)
def test_numbers_as_fortran_writes_them(tmp_path, cells, values):
    data = load_text(tmp_path, f"x u v\n0.0{cells}\n0.5 1.0 2.0\n1.0{cells}\n", missing="none")
    np.testing.assert_array_equal(data.u[0, 0], [values, [1, 2], values])


def workbook(path, times, form="0", extra=(), epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    book.active.append(["time", "1 cm", "2 cm", "3 cm", *["mean"] * len(extra)])
    for row, moment in enumerate(times, 2):
        book.active.append([moment, row, row**2, 7, *extra])
        book.active.cell(row, 1).number_format = form
    book.save(path)
    return path


@pytest.mark.parametrize("epoch", [None, datetime.datetime(1904, 1, 1)])
@pytest.mark.parametrize("form", ["h:mm", "hh:mm:ss", "h:mm AM/PM", "d hh:mm", "[h]:mm"])
def test_clock_cells_go_on_past_a_day(tmp_path, form, epoch):
    data = load(workbook(tmp_path / "a.xlsx", [k / 3 for k in range(9)], form, epoch=epoch))
    np.testing.assert_allclose(data.times, 8 * 3600 * np.arange(9))


@pytest.mark.parametrize("stored", [b"", b"0"])
def test_formulas_without_results_are_named(tmp_path, stored):
    workbook(tmp_path / "draft.xlsx", [0, 1, 2, "=A4+1", "=A5+1"])
    with zipfile.ZipFile(tmp_path / "draft.xlsx") as draft, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as book:
        for name in draft.namelist():
            book.writestr(name, draft.read(name).replace(b"</f>", b"</f><v>%s</v>" % stored))
    with pytest.raises(DataError, match="A5, A6 hold formulas that were never computed"):
        load(tmp_path / "a.xlsx")


def test_formulas_beside_the_readings_only_get_a_warning(tmp_path):
    with pytest.warns(DataWarning, match="formulas"):
        assert load(workbook(tmp_path / "a.xlsx", range(5), extra=["=B2"])).u.shape == (1, 5, 3, 1)


def test_day_numbers_are_pointed_out(tmp_path):
    assert noted(load_text(tmp_path, "time,5 cm,9 cm\n44267,1,2\n44267.25,3,5\n"), "their unit is days")


def test_bzip2_of_any_level_opens(tmp_path):
    (tmp_path / "a.bz2").write_bytes(bz2.compress(vectors("x y u v").encode(), 1))
    assert load(tmp_path / "a.bz2").grid == (4, 3)


@pytest.mark.parametrize("listed", [False, True])
def test_a_wide_table_takes_linear_time(tmp_path, listed):
    def seconds(count):
        names = [f"T{k}" if listed else f"{k / 2}" for k in range(count)]
        text = lines(["t", *names], *([t, *np.arange(count) % 7 + t] for t in range(3)))
        start = time.process_time()
        assert load_text(tmp_path, text, **({"sensors": names, "spacing": 1} if listed else {})).grid == (count,)
        return time.process_time() - start

    seconds(10)
    assert seconds(10_000) < 25 * seconds(1000)
