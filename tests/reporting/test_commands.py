"""Reports and bands from the command line."""

import json
import shlex

import numpy as np
import pytest
from measurements import waves, with_noise

import pde_data
from lgno_cli import main

DATA = with_noise(waves(frames=40), 0.05)


@pytest.fixture
def lgno(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pde_data.save(DATA, "waves.nc")

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        return stop.value.code, "".join(capsys.readouterr())

    return run


@pytest.mark.slow
def test_calibrate_report_predict_and_evaluate(lgno, tmp_path):
    calibration = "calibrate waves.nc --frames 0:30 -e 'u_t = -v*u_x + D*u_xx' -o m.keras --report a.html --plot a.svg"
    assert lgno(calibration)[0] == lgno("report m.keras waves.nc -o b.html")[0] == 0
    first, second = ((tmp_path / name).read_text(encoding="utf-8") for name in ("a.html", "b.html"))
    assert first.count("lgno calibrate waves.nc --frames 0:30") == second.count("lgno calibrate waves.nc") == 1
    assert "lgno report m.keras waves.nc -o b.html" in second and "Frames 24 to 29" in second
    assert "<svg" in (tmp_path / "a.svg").read_text(encoding="utf-8")

    assert lgno("predict m.keras waves.nc --start 29 --band 0.9 -o out.nc")[0] == 0
    low, forecast, high = (pde_data.load(name).u for name in ("out.low.nc", "out.nc", "out.high.nc"))
    assert ((low < forecast) & (forecast < high)).all()
    held = np.mean(((low <= DATA.u[:, 29:]) & (DATA.u[:, 29:] <= high))[:, 1:])
    assert held == pytest.approx(0.9, abs=0.06)
    assert json.loads(lgno("evaluate m.keras waves.nc --start 29 --json")[1].splitlines()[0])["coverage"] == held
    assert f"the 90% band holds {held:.1%}" in lgno("evaluate m.keras waves.nc --start 29")[1]
    assert "band" not in lgno("evaluate m.keras waves.nc --start 29 --band 0")[1]

    equation, table = lgno("explain m.keras --latex")[1].split("\n\n")
    assert r"D \frac{\partial^{2}}{\partial x^{2}} u" in equation
    assert table.startswith(r"\begin{tabular}") and "$D$ & $0." in table

    status, message = lgno("predict m.keras waves.nc --start 29 --band 90 -o other.nc")
    assert (status, list(tmp_path.glob("other*"))) == (2, []) and "such as 0.9" in message


@pytest.mark.slow
def test_fit_writes_a_report(lgno, tmp_path):
    assert lgno("fit waves.nc --terms u_x,u_xx -o m.keras --report fit.html")[0] == 0
    assert "<strong>Verdict: " in (tmp_path / "fit.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "line",
    ["fit waves.nc -o m.keras --report r.pdf", "calibrate waves.nc -e u_t=D*u_xx --report r", "report m x -o r.nc"],
)
def test_a_wrong_name_is_refused_before_the_work(lgno, line):
    status, message = lgno(line)
    assert status == 2 and "in .html" in message and "Read " not in message
