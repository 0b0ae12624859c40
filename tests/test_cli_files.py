"""What the `lgno` command reads and writes."""

import json
from inspect import signature
from pathlib import Path

import numpy as np
import pytest
from laws import with_equations
from recording_files import U1, T, X, lines
from recordings import burgers, relative_error

import pde_data
from lgno_cli import main


@pytest.fixture
def lgno(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pde_data.save(burgers(), "burgers.nc")

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, "".join(capsys.readouterr())

    return run


def test_every_option_of_load_is_a_flag(lgno):
    text = lgno("inspect --help")[1]
    assert [name for name in signature(pde_data.load).parameters if f"--{name}" not in text] == ["path", "lazy"]


def test_a_logger_is_described_by_flags(lgno):
    rows = ([f"0{day + 1}/04/2021", day, -999, day**2, 1 if day else -999] for day in range(3))
    Path("log.csv").write_text(lines("date,T1,T2,T3,T4", *rows))
    flags = "--sensors T* --positions 5,10,20,50 --missing -999 --mask gaps --json"
    report = json.loads(lgno(f"inspect log.csv {flags} --dayfirst")[1])
    assert (report["positions"], report["dt"], report["masked_points"]) == ([[5, 10, 20, 50]], 86400, 1)
    assert report["values"]["channels"] == [{"name": "u", "min": 0, "max": 4, "gaps": 1}]
    assert json.loads(lgno(f"inspect log.csv {flags} --no-dayfirst")[1])["time_range"] == [0, 59 * 86400]


@pytest.mark.parametrize("code", ["\x1b[31m", "\x1b]0;title\x07", "\x9b2J", "\u202e"])
def test_a_files_control_characters_never_reach_the_terminal(lgno, code):
    np.savez("data.npz", **{f"a{code}": U1, f"b{code}": U1[0]}, t=T, x=X)
    Path("data.csv").write_text(lines(f"t,x,u{code} [{code}K]", *([t, x, x * t] for t in T for x in X)), "utf-8")
    for line in ("inspect data.npz", "inspect data.csv", "inspect data.npz --fields c", "inspect data.csv --json"):
        text = lgno(line)[1]
        assert "data." in text
        assert text.replace("\n", "").isprintable()


@pytest.mark.slow
def test_the_output_follows_its_name(lgno):
    with_equations(burgers(), [{"u u_x": -1.0, "u_xx": 0.1}], radius=3, integrator="rk4", substeps=4).save("m.keras")
    for name, head in {"f.csv": b"t,x,u\n", "f.npz": b"PK", "f.nc": b"\x89HDF"}.items():
        assert lgno(f"predict m.keras burgers.nc --steps 3 -o {name}")[0] == 0
        assert Path(name).read_bytes().startswith(head)
        assert relative_error(pde_data.load(name).u, burgers().u[:, :4]) < 1e-3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("predict absent.keras burgers.nc -o f.xlsx", "End it in .nc"),
        ("predict absent.keras burgers.nc -o nowhere/f.csv", "does not exist"),
        ("predict absent.keras b*.nc -o burgers.nc", "would replace the recording"),
        ("generate diffusion1d -o f.txt", "End it in .nc"),
        ("inspect absent.nc --plot f.txt", "End it in .png"),
        ("fit burgers.nc --dt 1e-300 -o m.keras", "dt is 1e-300"),
    ],
)
def test_mistakes_are_refused_before_the_work(lgno, line, message):
    status, text = lgno(line)
    assert status == 2
    assert message in text
