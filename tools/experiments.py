"""Run the simulated laboratory jobs and the real rods, and write docs/results/experiments.md.

LGNO_PUBLIC_DATA=FOLDER python tools/experiments.py [JOB ...]        FOLDER holds experiments/ and measured/

With names, it prints those rows and leaves the page alone.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from measured import RODS, load_rod
from speed_peers import peak_megabytes

import lgno_keras
import pde_data
from lgno_keras.benchmarks.page import markdown_table
from lgno_keras.benchmarks.running import machine
from pde_data import FieldData
from pde_data.atomic import replacing

PAGE = Path(__file__).parent.parent / "docs" / "results" / "experiments.md"
Loader = Callable[[Path], FieldData]


class Job(NamedTuple):
    """`truth` has each constant's value and the share by which it may miss. Without an equation, `fit` finds one."""

    load: Loader
    equation: str | None
    truth: dict[str, tuple[float, float]]
    options: dict[str, Any] = {}  # noqa: RUF012


def arrays(name: str, boundary: Any, first: int = 0, **options: Any) -> Loader:
    def load(folder: Path) -> FieldData:
        with np.load(folder / "experiments" / f"{name}.npz") as stored:
            u, known = stored["u"][..., None], {}
            if "T" in stored:
                known = _conditioning(stored["T"].reshape(-1, 1, 1, 1) + 0 * u[:, :1], "T")
            if "flow" in stored:
                known = _conditioning(stored["flow"][None, None], "a", "b")
            if "shutter" in stored and not first:
                known = _conditioning(stored["shutter"].reshape(1, -1, 1, 1, 1) + 0 * u, "shutter")
            positions = [stored["x"]] * (u.ndim - 3)
            data = FieldData(u, positions=positions, times=stored["t"], boundary=boundary, **known, **options)
        return data.frames(first)

    return load


def _conditioning(values: np.ndarray, *names: str) -> dict[str, Any]:
    return {"conditioning": values, "conditioning_names": list(names)}


def column(probes: int) -> Loader:
    return lambda folder: pde_data.load(folder / f"experiments/column_{probes}.csv", boundary=("open", "unbounded"))


def frap(folder: Path) -> FieldData:
    return pde_data.load(folder / "experiments/frap.tif", reference=slice(0, 5), divide=True, dark=8, boundary="open")


def rod(name: str) -> Loader:
    return lambda folder: load_rod(folder, name)


TRACER = "u_t = -v*u_x + D*u_xx"
JOBS = {
    "oxygen": Job(
        arrays("oxygen", ("neumann", {"value": 200})),
        "u_t = D*u_xx - V*u/(K + u)",
        {"D": (0.002, 0.05), "V": (0.4, 0.05), "K": (30, 0.05)},
    ),
    "wetting": Job(arrays("wetting", "neumann"), "u_t = (D*u^m*u_x)_x", {"D": (0.01, 0.05), "m": (2.5, 0.05)}),
    "capillary": Job(
        arrays("capillary", "neumann"), "u_t = D*exp(-E*(1/T - 1/298))*u_xx", {"D": (5e-4, 0.03), "E": (3007, 0.03)}
    ),
    "scratch": Job(
        arrays("scratch", "neumann"), "u_t = D*(u*u_x)_x + r*u*(1 - u)", {"D": (2500, 0.15), "r": (0.05, 0.1)}
    ),
    "plate": Job(
        arrays("plate", "neumann"),
        "u_t = a*lap(u) - k*(u - T0) + q*shutter",
        {"a": (4, 0.02), "k": (0.03, 0.05)},
        {"profiles": ["q"]},
    ),
    "column_2": Job(column(2), TRACER, {"v": (0.5, 0.02), "D": (0.4, 0.1)}),
    "column_4": Job(column(4), TRACER, {"v": (0.5, 0.02), "D": (0.4, 0.1)}),
    "binding_stripe": Job(
        arrays("binding_stripe", "open"),
        "f_t = D*f_xx - on*f + off*b; b_t = on*f - off*b",
        {"D": (2, 0.3), "on": (1, 0.6), "off": (1, 0.2)},
        {"observed": "f + b"},
    ),
    "cantilever": Job(
        arrays("cantilever", ("clamped", "free")), "u_tt = -B*u_xxxx - g*u_t", {"B": (8.6, 0.02), "g": (6, 0.25)}
    ),
    "dye": Job(arrays("dye", "neumann", blur=0.0785), "u_t = -a*u_x - b*u_y + D*lap(u)", {"D": (0.02, 0.07)}),
    **{name: Job(rod(name), "u_t = D*u_xx", {"D": (32.5, 2.5 / 32.5)}) for name in RODS},
    "frap": Job(frap, None, {"Δu": (2, 0.05)}),
    "plate, cooling": Job(arrays("plate", "neumann", first=41), None, {"Δu": (4, 0.03)}),
    "column_8": Job(column(8), None, {"u_x": (-0.5, 0.1), "u_xx": (0.4, 0.1)}),
    "bead": Job(arrays("bead", ("neumann", {"value": 1}), geometry="spherical"), None, {"Δu": (100, 0.03)}),
    "disc": Job(arrays("disc", "open", geometry="cylindrical"), None, {"Δu": (100, 0.03)}),
    "fading_stripe": Job(arrays("fading_stripe", "open"), None, {"u_xx": (2, 0.05), "u": (-0.03, 0.05)}),
}


def run(folder: Path, job: Job) -> lgno_keras.Explanation:
    data = job.load(folder)
    model = lgno_keras.calibrate(job.equation, data, **job.options) if job.equation else lgno_keras.fit(data)
    return lgno_keras.explain(model)


def found(law: lgno_keras.Explanation, name: str) -> tuple[float, float]:
    """A constant or a term's coefficient, with its standard error; NaN if the law lacks it."""
    if name in law.constants:
        return law.constants[name][:2]
    coefficient = law.constants.get("u_xx") if name == "Δu" else None
    return coefficient[:2] if coefficient else (np.nan, np.nan)


def misses(law: lgno_keras.Explanation, job: Job) -> list[str]:
    """The constants that lie outside their limits."""
    return [name for name, (value, share) in job.truth.items() if not abs(found(law, name)[0] / value - 1) <= share]


def row(folder: Path, name: str) -> list[str]:
    warnings.simplefilter("ignore", pde_data.DataWarning)
    job, started = JOBS[name], time.process_time()
    law = run(folder, job)
    results = ["{} = {:.4g} ± {:.2g}".format(constant, *found(law, constant)) for constant in job.truth]
    truths = [f"{value:g} ± {share:.0%}" for value, share in job.truth.values()]
    equation = f"`{job.equation}`" if job.equation else f"found, `{law.verdict}`: `{law.equations[0]}`"
    outcome = f"misses {', '.join(missed)}" if (missed := misses(law, job)) else "holds"
    cells = [name, equation, "<br>".join(results), "<br>".join(truths), outcome]
    cells += [f"{time.process_time() - started:.0f} s", f"{peak_megabytes() / 1e3:.2f} GB"]
    print(*cells, sep=" | ", file=sys.stderr)
    return cells


def main() -> None:
    folder = Path(os.environ["LGNO_PUBLIC_DATA"])
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        rows = list(pool.map(partial(row, folder), sys.argv[1:] or JOBS))
    sections = [
        "# Laboratory jobs",
        f"Written by `LGNO_PUBLIC_DATA=FOLDER python tools/experiments.py` on {machine()}. The recordings are not in "
        "this repository. The brass rods are [measured](measured.md), and their limit is the usual range for brass. "
        "The others were solved on a finer grid, and then read as an instrument would: with pixel averaging, blur, "
        "noise and rounding. All were in view while the estimators were written.",
        "`calibrate` gets the equation and no starting values. Where the table says *found*, `fit` gets no equation. "
        "± is one standard error, and the time is the processor's. Each job has a process of its own, whose peak "
        "memory includes about 0.85 GB for importing Keras beside JAX.",
        markdown_table(["Job", "Equation", "Result", "Truth and limit", "Outcome", "Time", "Memory"], rows),
    ]
    if not sys.argv[1:]:
        with replacing(PAGE) as draft:
            draft.write_text("\n\n".join(sections) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
