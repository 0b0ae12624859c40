"""The `lgno` command, as a user runs it."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
from laws import with_equations
from recordings import burgers, relative_error

import pde_data
from lgno_cli import main


@pytest.fixture
def lgno(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder, and return its status, output and messages."""
    monkeypatch.chdir(tmp_path)
    data = burgers()
    scipy.io.savemat("burgers.mat", {"usol": data.u[0, :, :, 0].T, "x": data.coordinates[0], "t": data.times})

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return (stop.value.code, *capsys.readouterr())

    return run


@pytest.mark.slow
def test_fit_predict_evaluate_explain(lgno, tmp_path):
    status, out, messages = lgno("fit burgers.mat --frames 0:20 --boundary periodic -o m.keras --plot check.png")
    assert status == 0
    equation, advection, viscosity, verdict, check = out.splitlines()[-5:]
    assert equation == "u_t = -1.000 u u_x + 0.1000 u_xx"
    assert re.fullmatch(r" +u u_x +-1 ± \S+", advection) and re.fullmatch(r" +u_xx +0.1 ± \S+", viscosity)
    assert verdict.startswith("Verdict: law. It forecasts")
    assert re.fullmatch(r"Held-out error: \S+e-0\d of the variation \(no law: 0\.\d+\)\.", check)
    assert "96 points" in messages

    assert lgno("predict m.keras burgers.mat --start 19 --steps 21 -o out.nc")[0] == 0
    forecast = pde_data.load("out.nc")
    error = relative_error(forecast.u, burgers().u[:, 19:])
    assert error < 1e-4
    np.testing.assert_allclose(forecast.times, burgers().times[19:])

    figures = json.loads(lgno("evaluate m.keras burgers.mat --start 19 --json --plot error.png")[1])
    assert figures["relative_l2"] == pytest.approx(error, rel=1e-3)
    each = [relative_error(forecast.u[:, frame], burgers().u[:, 19 + frame]) for frame in range(1, 22)]
    assert figures["nrmse"] == pytest.approx(np.mean(each), rel=1e-3)
    assert figures["by_time"][1:] == pytest.approx(each, rel=1e-3)

    assert figures["of_variation"] < 1e-4 < 0.1 < figures["no_law"]

    text = lgno("explain m.keras --plot law.png")[1]
    assert "Mean stencil" in text and verdict in text
    law = json.loads(lgno("explain m.keras --json")[1])
    assert (law["verdict"], law["terms"]["u_t"]["u_xx"]) == ("law", pytest.approx(0.1, rel=1e-4))
    assert r"\frac{\partial}{\partial t} u =" in lgno("explain m.keras --latex")[1]
    assert all((tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in ("error.png", "law.png", "check.png"))


def test_fit_takes_terms_and_a_known_part(lgno):
    out = lgno("fit burgers.mat --frames 0:12 --boundary periodic --terms u*u_x,sin(u) --known 0.1*u_xx -o m.keras")[1]
    assert "u_t = -1.000 u u_x + 0.1000 u_xx" in out
    assert "u_xx " not in out.split("0.1000 u_xx")[1]  # A known term has no error bar.


def test_a_zoo_model_identifies_a_generated_source(lgno):
    assert lgno("generate gpe2d --seed 3 --potential disorder -o field.nc")[0] == 0
    assert lgno("predict gpe2d_lgno12 field.nc -o found.nc")[0] == 0
    assert relative_error(pde_data.load("found.nc").source, pde_data.load("field.nc").source) < 1e-3


def test_an_inferred_forcing_covers_the_chosen_frames_and_never_replaces_the_model(lgno, tmp_path):
    with_equations(burgers(), [{"u u_x": -1.0}], radius=3, integrator="rk4").save("m.keras")
    saved = (tmp_path / "m.keras").read_bytes()
    assert lgno("predict m.keras burgers.mat -o m.keras")[0] == 2
    assert (tmp_path / "m.keras").read_bytes() == saved

    assert lgno("predict m.keras burgers.mat --infer-forcing --start 10 --steps 8 --every 2 -o f.nc")[0] == 0
    found = pde_data.load("f.nc")
    np.testing.assert_allclose(found.times, burgers().times[10:19:2])
    viscous = np.fft.irfft(-0.1 * np.arange(49)[:, None] ** 2 * np.fft.rfft(found.u, axis=2), axis=2)
    assert relative_error(found.forcing, viscous) < 1e-3


def test_a_blow_up_keeps_the_earlier_file_and_the_finite_frames(lgno, tmp_path):
    with_equations(burgers(), [{"u u": 30.0}]).save("bad.keras")
    (tmp_path / "out.nc").write_text("earlier")
    status, _, messages = lgno("predict bad.keras burgers.mat -o out.nc")
    assert status == 2
    assert "blew up at step" in messages
    assert (tmp_path / "out.nc").read_text() == "earlier"
    kept = pde_data.load("out.partial.nc")
    assert 1 < kept.num_frames < 41
    assert np.isfinite(kept.u).all()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit missing.mat -o m.keras", "missing.mat"),
        ("fit burgers.mat -o m.h5", ".keras"),
        ("fit burgers.mat -o nowhere/m.keras", "does not exist"),
        ("fit burgers.mat --boundary sticky -o m.keras", "neumann"),
        ("fit burgers.mat --boundary periodic --terms v_x -o m.keras", "The names are u"),
        ("fit burgers.mat --plot check.xyz -o m.keras", "kind of picture"),
        ("predict missing.keras burgers.mat -o out.nc", "missing.keras"),
        ("predict ns2d_lgno16 burgers.mat -o out.nc", "2D field (u, v)"),
        ("predict diffusion1d_lgno2 burgers.mat -o burgers.mat", "replace the recording"),
        ("evaluate diffusion1d_lgno2 burgers.mat --start 99", "no frame 99"),
        ("evaluate diffusion1d_lgno2 burgers.mat --steps 0", "take more steps"),
        ("evaluate diffusion1d_lgno2 burgers.mat --steps 41", "has 40 frames after"),
        ("predict diffusion1d_lgno2 burgers.mat --steps -1 -o out.nc", "at least 0"),
        ("explain burgers.mat", "not a .keras model"),
        ("explain ns2d_mlpconv16", "Only an LGNO"),
        ("generate heat -o a.nc", "diffusion1d"),
        ("benchmark lgno99", "no benchmark"),
    ],
)
def test_mistakes_get_one_message_and_status_2(lgno, line, message):
    status, out, messages = lgno(line)
    assert (status, out) == (2, "")
    assert messages.count("Error:") == 1
    assert message in messages.splitlines()[-1]


@pytest.mark.slow
def test_benchmark_trains_scores_and_writes_its_page(lgno, tmp_path):
    status, out, _ = lgno("benchmark diffusion1d_lgno2 --seeds 2 -o results")
    assert status == 0
    assert "published: 1.2e-2" in out
    runs = json.loads((tmp_path / "results/results.json").read_text())["diffusion1d_lgno2"]["runs"]
    assert [run["error"] < 1e-4 for run in runs] == [True, True]
    assert "| `diffusion1d_lgno2` | 1.2e-2 (23) |" in (tmp_path / "results/README.md").read_text()


@pytest.mark.parametrize("line", ["--help", "zoo", "generate diffusion1d -o d.nc", "inspect burgers.mat"])
def test_light_commands_import_no_framework(lgno, line):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "lgno_cli", *line.split()],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {entry.rpartition("|")[2].strip() for entry in result.stderr.splitlines()}
    assert "pde_data" in imported
    assert not imported & {"keras", "tensorflow", "jax", "torch"}


@pytest.mark.slow
def test_standard_error_holds_no_framework_chatter(lgno):
    lgno("generate diffusion1d --frames 5 --seed 42 -o d.nc")  # within the training range, so nothing warns
    result = subprocess.run(
        [sys.executable, "-m", "lgno_cli", "evaluate", "diffusion1d_lgno2", "d.nc"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert [line for line in result.stderr.splitlines() if not line.startswith(("Read ", "  ", "Evaluating"))] == []
    assert result.stdout.startswith("relative L2 error")
