"""What a model says of itself is true: its LaTeX, its report after `adapted`, and the domain in its file."""

import json
import zipfile

import numpy as np
import pytest

import lgno_keras
from pde_data import DataError, FieldData

X = np.arange(16) * np.pi / 8
D_X = r"\frac{\partial}{\partial x}"


def line(names=("u",), **options):
    u = np.stack([2 + np.sin(X + shift) for shift in range(len(names))], axis=-1)
    return FieldData(u[None, None], X[1], 0.01, names=names, **options)


def latex(equation, names=("u",)):
    return lgno_keras.explain(lgno_keras.from_equation(equation, line(names), substeps=1)).latex()


@pytest.mark.parametrize(
    ("name", "typeset"),
    [("speed", r"\mathrm{speed}"), ("d", "d"), ("local", r"\mathrm{local}"), ("rho", r"\rho"), ("c1", "c_{1}")],
)
def test_latex_keeps_a_fields_name(name, typeset):
    expected = rf"\frac{{\partial}}{{\partial t}} {typeset} = - {typeset} {D_X} {typeset}"
    assert latex(f"{name}_t = -{name}*{name}_x", (name,)) == expected


@pytest.mark.parametrize(
    ("term", "typeset"),
    [
        ("(u*v)_x", rf"{D_X} \left(u v\right)"),
        ("(u^2)_x", rf"{D_X} \left(u^{{2}}\right)"),
        ("u_x*v_x", rf"\left({D_X} u\right) {D_X} v"),
        ("u_x^2", rf"\left({D_X} u\right)^{{2}}"),
    ],
)
def test_latex_shows_what_a_derivative_acts_on(term, typeset):
    assert f"u &= {typeset} \\\\" in latex(f"u_t = {term}; v_t = -v", ("u", "v"))


def test_an_adapted_report_describes_the_adapted_model():
    learned = ({"value": 1.5}, {"transfer": 3.0, "ambient": 0.0})
    model = lgno_keras.from_equation("u_t = 0.1*u_xx", line(boundary=[learned]), substeps=1)
    walls = ["low x: u = 1.5", "high x: ∂u/∂n = -3 (u - 0)"]
    model.report.update(walls=walls, integrator=str(model.integrator), verdict="law")

    moved = model.adapted(boundary=[(learned[0], "dirichlet")], substeps=4)
    findings = lgno_keras.explain(moved).findings()
    assert "Learned sides: low x: u = 1.5." in findings
    assert moved.report["integrator"] == "RK4 with 4 substeps"
    assert "another boundary and integrator" in findings[-1]
    assert model.adapted().report == model.report
    assert model.report["walls"] == walls


@pytest.mark.parametrize(
    ("name", "value"),
    [("dt", -0.01), ("dt", 0), ("dt", np.nan), ("spacing", [-0.4]), ("centering", "edge"), ("low", [9.0])],
)
def test_a_file_with_an_impossible_domain_is_refused(tmp_path, name, value):
    lgno_keras.from_equation("u_t = 0.1*u_xx", line(), substeps=1).save(tmp_path / "sound.keras")
    with zipfile.ZipFile(tmp_path / "sound.keras") as sound, zipfile.ZipFile(tmp_path / "edited.keras", "w") as edited:
        config = json.loads(sound.read("config.json"))
        config["config"]["domain"][name] = value
        for entry in sound.namelist():
            edited.writestr(entry, json.dumps(config) if entry == "config.json" else sound.read(entry))
    with pytest.raises(DataError, match=f"{name} must be"):
        lgno_keras.load_model(tmp_path / "edited.keras")
