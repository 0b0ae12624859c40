"""Fit the real measurements and the harder laws, and write docs/results/measured.md and docs/rod.png.

LGNO_PUBLIC_DATA=FOLDER python tools/measured.py        FOLDER holds measured/ and harder/
"""

import os
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from half_forecasts import half_forecast, load, noisy_half

import lgno_keras
import pde_data
from lgno_keras.benchmarks.page import error_text, markdown_table
from lgno_keras.benchmarks.running import machine
from pde_data import FieldData
from pde_data.atomic import replacing
from pde_data.plots.comparison import Comparison
from pde_data.plots.panels import View, new_figure, saved
from pde_data.plots.probes import draw_probes

DOCS = Path(__file__).parent.parent / "docs"
RODS, STREAMBED = {"brass 10s": 0.056, "brass 30s": 0.021, "brass 60s": 0.013}, 0.037
"""The score of u_t = D u_xx with an offset for each sensor, when a prototype was told that law."""
NOISE, NOISY_SEEDS, VISCOSITY = 0.05, 20, 0.1


class Harder(NamedTuple):
    equation: str
    boundary: str
    limit: float
    told: str
    choices: dict[str, Any]


HARDER = {
    "pendulum_chain": Harder("u_tt = 0.64 u_xx − sin u", "periodic", 1e-2, "periodic", {}),
    "cooling_fin": Harder("u_t = 0.05 u_xx − 0.3 u; u = 1.5, ∂u/∂n = −3 (u − 0.2)", "learned", 5e-3, '`"learned"`', {}),
    "graded_wall": Harder(
        "u_t = (K u_x)_x, K = 0.02 + 0.012 cos 2πx", "neumann", 2e-2, "no flux, `varying`", {"varying": True}
    ),
    "plate_with_hole": Harder("u_t = 0.01 Δu − 0.5 u", "neumann", 1e-3, "no flux, `mask`", {}),
}
PENDULUM_TERMS = ["u_xx", "u", "sin(u)", "u*u_x"]


def load_rod(folder: Path, name: str) -> FieldData:
    rod = pde_data.load(folder / "measured" / f"{name}.csv", sensors="thermistor_*", spacing=5, boundary="open")
    return rod.replace(units={**rod.units, rod.axis_names[0]: "mm"})


def load_streambed(folder: Path) -> FieldData:
    with np.load(folder / "measured" / "streambed.npz") as arrays:
        return FieldData(arrays["u"][None, ..., None], positions=[arrays["x"]], times=arrays["t"], boundary="open")


def load_sea(folder: Path) -> FieldData:
    return pde_data.load(folder / "measured" / "ostia_monthly.nc", mask="gaps", boundary=["periodic", "open"])


def load_harder(folder: Path, name: str) -> FieldData:
    with np.load(folder / "harder" / f"{name}.npz") as arrays:
        u, spacing, dt = arrays["u"], arrays["spacing"].tolist(), float(arrays["dt"])
    inside = np.isfinite(u[0, ..., 0])
    return FieldData(u[None], spacing, dt, HARDER[name].boundary, mask=None if inside.all() else inside)


def viscosities(folder: Path, seeds: int = NOISY_SEEDS) -> list[tuple[set[str], float, float]]:
    """For each draw of noise on burgers.mat: the terms, the viscosity and its standard error."""
    data, draws = load(folder, "burgers"), []
    for seed in range(seeds):
        law = lgno_keras.explain(lgno_keras.fit(noisy_half(data, NOISE, seed)))
        terms = law.terms["u_t"]
        draws.append((set(terms), terms.get("u_xx", np.nan), law.uncertainty["u_t"].get("u_xx", np.nan)))
    return draws


def draw_rod(model: lgno_keras.LGNO, result: lgno_keras.Evaluation) -> None:
    law = lgno_keras.explain(model)
    value, error, unit = (table["u_t"]["u_xx"] for table in (law.terms, law.uncertainty, law.units))
    figure = new_figure(9.0, 3.2, title=f"A brass rod, measured:  u_t = ({value:.1f} ± {error:.1f} {unit}) u_xx")
    truth, forecast, _ = Comparison.of(result.truth, result.prediction).triples()[0]
    view = View(result.truth, None, (0,))
    title = (
        f"The unseen half (pale) and its forecast (thin). Error {result.of_variation:.2g}; no law, {result.no_law:.2g}"
    )
    draw_probes(figure.subplots(), result.truth, view.cut(truth), truth.label, title, view.cut(forecast))
    saved(figure, DOCS / "rod.png")


def cells(model: lgno_keras.LGNO) -> list[str]:
    law = lgno_keras.explain(model)
    text = "<br>".join([*(f"`{line}`" for line in law.equations), *model.report["walls"]])
    print(text, file=sys.stderr)
    return [text, str(law.verdict), f"{model.report['seconds']:.0f} s"]


def main() -> None:
    warnings.simplefilter("ignore", pde_data.DataWarning)
    folder, measured, harder = Path(os.environ["LGNO_PUBLIC_DATA"]), [], []
    for name, baseline in (RODS | {"streambed": STREAMBED}).items():
        model, result = half_forecast(load_rod(folder, name) if name in RODS else load_streambed(folder))
        error = lgno_keras.explain(model).uncertainty["u_t"].get("u_xx", np.nan)
        scores = [f"{result.no_law:.2f}", f"{baseline:g}", f"**{result.of_variation:.3f}**"]
        measured.append([name, *scores, f"{error:.1f}", *cells(model)])
        if name == "brass 30s":
            draw_rod(model, result)
    model, result = half_forecast(load_sea(folder))
    measured.append(
        ["ostia_monthly", f"{result.no_law:.2f}", "0.23", f"**{result.of_variation:.2f}**", "", *cells(model)]
    )
    runs = [(name, case, case.told, case.choices) for name, case in HARDER.items()]
    runs.insert(1, ("pendulum_chain", HARDER["pendulum_chain"], f"`terms={PENDULUM_TERMS}`", {"terms": PENDULUM_TERMS}))
    for name, case, told, choices in runs:
        model, result = half_forecast(load_harder(folder, name), **choices)
        harder.append(
            [name, case.equation, told, f"**{error_text(result.relative_l2)}**", error_text(case.limit), *cells(model)]
        )
    terms, values, errors = zip(*viscosities(folder), strict=True)

    sections = [
        "# Measurements and harder laws",
        f"Written by `LGNO_PUBLIC_DATA=FOLDER python tools/measured.py` on {machine()}. The recordings are not in this "
        "repository. `fit` sees the first half of the frames, and the model forecasts the second half from their last.",
        "## Real measurements",
        "The rod is heated and cooled at one end, and read by eight thermistors 5 mm apart. The streambed is "
        "the temperature of a river and at four depths below it. OSTIA is monthly "
        "sea-surface temperature with its land masked. The rim (the end sensors, or the outer latitudes) is given at "
        "every frame. A score is the error over the variation, `Evaluation.of_variation`. *Baseline* is the heat "
        "equation with sensor offsets, fitted by a prototype that was told that law; it is quoted, and not run here. "
        "± is the standard error of the diffusivity: in mm²/s, or for the streambed in cm²/h.",
        markdown_table(["File", "No law", "Baseline", "Ours", "±", "Learned", "Verdict", "Fit time"], measured),
        "OSTIA has no local law at this resolution, and `fit` says so. Its model then keeps the start frame, which is "
        "worse than interpolating the rims.",
        "The rod's files are from FrankHeJiale/Dive-into-Deep-Learning-Projects, © 2025 FrankHeJiale, under the MIT "
        "licence. The streambed is point 34 of flipoyo/MOLONARI1D, under the Eclipse Public License 2.0. "
        "OSTIA is from the Met Office, through SciTools/iris-sample-data, © British Crown copyright 2018. It "
        "contains public sector information licensed under the Open Government Licence.",
        "## Harder laws",
        "Solved by py-pde on a finer grid, and the plate by finite volumes. The error is the relative L² error.",
        markdown_table(
            ["File", "True law", "`fit` is told", "Error", "Limit", "Learned", "Verdict", "Fit time"], harder
        ),
        "## Do the error bars hold?",
        f"On the first half of burgers.mat with {NOISE:.0%} noise, {terms.count({'u u_x', 'u_xx'})} of "
        f"{NOISY_SEEDS} draws give exactly the true two terms. The viscosity lies within two standard errors in "
        f"{np.sum(np.abs(np.subtract(values, VISCOSITY)) <= 2 * np.array(errors))}, and the largest standard error is "
        f"{max(errors) / VISCOSITY:.1%}.",
    ]
    with replacing(DOCS / "results" / "measured.md") as draft:
        draft.write_text("\n\n".join(sections) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
