"""Measure speed and scaling, and write docs/results/speed.md. Run it while nothing else does.

LGNO_PUBLIC_DATA=FOLDER python tools/speed.py [--exponax PYTHON] [--pysindy PYTHON] [--only SECTION ...]

It needs the jax and torch extras, and about fifteen minutes. FOLDER holds public/, experiments/ and measured/.
exponax and PySINDy may each be installed for another Python.
"""

import argparse
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

from half_forecasts import RECORDINGS
from speed_cases import KS_EQUATIONS
from speed_peers import KS_GRIDS, KS_SCORED_STEPS, KS_STEP, seconds

from lgno_keras.benchmarks.page import error_text, markdown_table
from lgno_keras.benchmarks.running import machine
from pde_data.atomic import replacing

TOOLS = Path(__file__).parent
PAGE = TOOLS.parent / "docs" / "results" / "speed.md"
PAPER_BUDGET_FACTOR = 30
SECTIONS = ("rollout", "equation", "fit", "calibrate", "training", "scaling", "commands")


def measure(case: str, *arguments: Any, backend: str = "tensorflow", peer: str | None = None) -> dict[str, Any]:
    """Run a case of ours, or with `peer` one of another library in that Python."""
    script = TOOLS / ("speed_peers.py" if peer else "speed_cases.py")
    command = [peer or sys.executable, str(script), case, json.dumps(arguments)]
    finished = subprocess.run(
        command, env=os.environ | {"KERAS_BACKEND": backend}, stdout=subprocess.PIPE, text=True, check=True
    )
    print(case, *arguments, backend, finished.stdout.strip(), file=sys.stderr)
    return json.loads(finished.stdout.splitlines()[-1])


def rollout_section() -> list[str]:
    peak, rows = measure("matrix_product"), []
    for backend in ("tensorflow", "jax", "torch"):
        for points, *length in ((32, 1000), (512, 12), (2048, 4, 3)):
            result = measure("rollout", points, *length, backend=backend)
            share = peak["per_point"] / result["ours"] / peak["per_ns"]
            times = [f"{result['ours']:.0f}", f"{result['eager']:.0f}", f"**{result['eager'] / result['ours']:.1f}×**"]
            rows.append([backend, f"{points}²", *times, f"{result['compile']:.1f} s", f"{share:.0%}"])
    return [
        "## Rollout",
        "`model.rollout` of `ns2d_lgno16` with forcing, NumPy in and out, against the same weights in plain eager "
        "PyTorch. Times are nanoseconds per point and step, the median of 15 alternating rounds in one process "
        "(3 at 2048²). "
        f"The last column compares with a dense float32 matrix product, "
        f"which reaches {2 * peak['per_ns']:.0f} GFLOP/s here.",
        markdown_table(
            ["Backend", "Grid", "Ours", "Eager PyTorch", "Speed-up", "First call's compile", "Of peak"], rows
        ),
        "On a CPU, a large grid goes through the network in bands. TensorFlow also cuts it into tiles, one thread for "
        "each core, whose bands fit that core's cache; a projection or an exponential integrator rules that out. "
        "TensorFlow and JAX compile each step. The PyTorch backend compiles nothing, and on a small grid it "
        "plays the recorded operations of one step again and again.",
    ]


def equation_section(python: str, folder: Path) -> list[str]:
    rows = []
    for name, (rank, _) in KS_EQUATIONS.items():
        file = str(folder / f"ks{rank}.npy")
        version = measure("ks_truth", rank, file, peer=python)["version"]
        contenders = {
            "exponax": partial(measure, "exponax_ks", rank, file, peer=python),
            **{backend: partial(measure, "solve_ks", name, file, backend=backend) for backend in ("tensorflow", "jax")},
        }
        rounds = [{solver: work() for solver, work in contenders.items()} for _ in range(3)]
        medians = {s: {key: median(run[s][key] for run in rounds) for key in rounds[0][s]} for s in contenders}
        for solver, result in medians.items():
            times = [f"{result['later'] * 1e3:.0f} ms", f"**{result['later'] / medians['exponax']['later']:.2f}×**"]
            rows.append([name, solver, error_text(result["error"]), *times, f"{result['first']:.1f} s"])
    grids = " and ".join(f"{steps:,} steps on {n}{'²' * (rank - 1)} points" for rank, (n, _, steps) in KS_GRIDS.items())
    return [
        "## An equation against exponax",
        f"Kuramoto–Sivashinsky in float32 by ETDRK4 with steps of {KS_STEP}: {grids}. Our model is from "
        f"`from_equation`, and runs as one from `fit` does. exponax {version} always takes the 1D term as (u²)_x, "
        f"which needs one FFT fewer than u u_x. The error is that of frame {KS_SCORED_STEPS} against exponax in "
        "float64 with an eighth of the step. Times are the medians of three alternating processes.",
        markdown_table(["Equation", "Solver", "Error", "Time", "Of exponax's", "First call"], rows),
    ]


def fit_section(python: str, data: Path, folder: Path) -> list[str]:
    def written(terms: dict[str, float]) -> str:
        return " ".join(f"{value:+.3g} {name}" for name, value in terms.items()) if len(terms) < 7 else "over 6 terms"

    cases = list(product(("burgers", "kdv", "KS"), (0.0, 0.2)))
    ours = [
        measure("fit_half", str(data / RECORDINGS[name].file), str(folder / f"{index}.npz"), noise)
        for index, (name, noise) in enumerate(cases)
    ]
    peer = subprocess.run([python, str(TOOLS / "weak_sindy.py"), str(folder)], check=True, stdout=subprocess.PIPE)
    theirs, rows = list(json.loads(peer.stdout).values()), []
    for (name, noise), mine, other in zip(cases, ours, theirs, strict=True):
        found = [f"{mine['seconds']:.1f} s", written(mine["terms"]), f"{other['seconds']:.1f} s"]
        rows.append([name, f"{noise:.0%}", RECORDINGS[name].equation, *found, written(other["laws"]["0.05"])])
    return [
        "## `fit` beside PySINDy's weak form",
        "The first half of three [recordings](recordings.md), clean and with white noise, in processor time. PySINDy "
        f"{theirs[0]['version']} makes one regression, with the library of `tools/weak_sindy.py` and a threshold of "
        "0.05. `fit` also chooses the discretisation, judges its law by a forecast, and gives a model that runs. "
        "[Laws under noise](noise.md) compares what the two find on many more recordings.",
        markdown_table(["Recording", "Noise", "Truth", "`fit`", "It finds", "PySINDy", "It finds"], rows),
    ]


def calibrate_section(data: Path) -> list[str]:
    results = measure("calibrate_oxygen", str(data))
    ours, rows = results["`calibrate`"]["seconds"], []
    for name, run in results.items():
        constants = ", ".join(f"{value:.4g}" for value in run["constants"])
        rows.append([name, constants, f"{run['seconds']:.2f} s", f"**{ours / run['seconds']:.1f}×**"])
    return [
        "## `calibrate` beside SciPy",
        "The oxygen [job](experiments.md), whose D, V and K are 0.002, 0.4 and 30. SciPy is `least_squares` round "
        "`solve_ivp` on the sensors' grid, from the first frame and from half the true constants: with its defaults, "
        "and with two stiff solvers at `rtol=1e-6`. `calibrate` gets no start, fits twice in order to check its "
        "forecast, and builds the Keras model. Times are the medians of five alternating rounds.",
        markdown_table(["Fit", "D, V, K", "Time", "`calibrate` over it"], rows),
    ]


def training_section() -> list[str]:
    ours = measure("time_to_published_error", "ns2d_lgno16", 300)
    paper = measure("time_to_published_error", "ns2d_lgno16_paper", PAPER_BUDGET_FACTOR * ours["seconds"])
    rows = [
        [name, f"{run['seconds']:.1f} s" + (", stopped short of it" * (not run["reached"])), error_text(run["error"])]
        for name, run in (("Gauss–Newton on differences", ours), ("The paper's recipe", paper))
    ]
    bound = "" if paper["reached"] else "more than "
    return [
        "## Time to the paper's Navier–Stokes error",
        "Training time until the 1,000-frame rollout is within 8.14e-3, with the clock stopped for scoring. "
        f"Gauss–Newton gets there {bound}**{paper['seconds'] / ours['seconds']:.0f}×** sooner.",
        markdown_table(["Trainer", "Time", "Best error by then"], rows),
    ]


def scaling_section() -> list[str]:
    cases: list[tuple[str, str, tuple, tuple]] = [
        ("`fit` by shooting, 120 → 1,200 frames of 512 points", "fit_size", (120, 512, 0), (1200, 512, 0)),
        ("`fit` by shooting, 120 frames of 512 → 5,120 points", "fit_size", (120, 512, 0), (120, 5120, 0)),
        ("`fit` with the field, 120 → 1,200 noisy frames", "fit_size", (120, 512, 0.1), (1200, 512, 0.1)),
        ("`fit` with the field, 512 → 5,120 noisy points", "fit_size", (120, 512, 0.1), (120, 5120, 0.1)),
        ("rollout, 648² → 2048²", "rollout_size", ("ns2d_lgno16", 648, 4), ("ns2d_lgno16", 2048, 4)),
        ("rollout, 60³ → 128³", "rollout_size", ("se3d_lgno16", 60, 4), ("se3d_lgno16", 128, 4)),
        (
            "128², last frame only, 400 → 4,000 steps",
            "rollout_size",
            ("ns2d_lgno16", 128, 400, 400),
            ("ns2d_lgno16", 128, 4000, 4000),
        ),
        (
            "128² streamed to a file, 2,000 → 20,000 steps",
            "rollout_size",
            ("ns2d_lgno16", 128, 2000, 1, True),
            ("ns2d_lgno16", 128, 20000, 1, True),
        ),
    ]
    rows = []
    for title, case, *sizes in cases:
        small, large = (measure(case, *arguments) for arguments in sizes)
        times = f"{small['seconds']:.2f} → {large['seconds']:.2f} s ({large['seconds'] / small['seconds']:.1f}×)"
        rows.append([title, times, f"{small['megabytes']:.0f} → {large['megabytes']:.0f} MB"])
    big = measure("fit_from_large_file")
    return [
        "## Ten times the size",
        markdown_table(["Work", "Time", "Growth of peak memory"], rows),
        f"Fitting two samples of a 4 GB PDEBench-style file takes {big['seconds']:.0f} s, "
        f"and the whole process peaks at {big['megabytes']:.0f} MB.",
    ]


def command_section(data: Path) -> list[str]:
    rod = "'brass 30s.csv' --sensors 'thermistor_*' --spacing 5mm --boundary open"
    lines = ["--help", "zoo", "generate ns2d -o flow.nc", "inspect flow.nc", "demo"]
    lines += [f"fit {rod} -o rod.keras", f"report rod.keras {rod} -o rod.html"]
    commands = {'python -c "import keras"': ["-c", "import keras"]}
    commands |= {f"lgno {line}": ["-m", "lgno_cli", *shlex.split(line)] for line in lines}
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(data / "measured" / "brass 30s.csv", folder)
        run = partial(subprocess.run, cwd=folder, capture_output=True, check=True)
        rounds = [[seconds(partial(run, [sys.executable, *words])) for words in commands.values()] for _ in range(3)]
    times = [median(column) for column in zip(*rounds, strict=True)]
    rows = [
        [f"`{line}`", f"{taken:.1f} s", f"{taken / times[0]:.2f}×"] for line, taken in zip(commands, times, strict=True)
    ]
    return [
        "## Commands",
        "The medians of three rounds. A command pauses Python's garbage collector while it imports Keras.",
        markdown_table(["Command", "Time", "Over that import"], rows),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS, help="keep the page's other sections")
    for peer in ("exponax", "pysindy"):
        parser.add_argument(f"--{peer}", default=sys.executable, metavar="PYTHON", help=f"a Python that has {peer}")
    options = parser.parse_args()
    if {"fit", "calibrate", "commands"} & set(options.only) and "LGNO_PUBLIC_DATA" not in os.environ:
        parser.error("Set LGNO_PUBLIC_DATA to the folder that holds public/, experiments/ and measured/.")
    data = Path(os.environ.get("LGNO_PUBLIC_DATA", "")).resolve()
    sections = dict(zip(SECTIONS, re.split(r"\n\n(?=## )", PAGE.read_text(encoding="utf-8").strip())[1:], strict=True))
    with tempfile.TemporaryDirectory() as folder:
        # The peers come first, so that a missing one is found out at once.
        measurements = {
            "fit": lambda: fit_section(options.pysindy, data, Path(folder)),
            "calibrate": lambda: calibrate_section(data),
            "equation": lambda: equation_section(options.exponax, Path(folder)),
            "rollout": rollout_section,
            "training": training_section,
            "scaling": scaling_section,
            "commands": lambda: command_section(data),
        }
        sections |= {name: "\n\n".join(run()) for name, run in measurements.items() if name in options.only}
    heading = ["# Speed", f"Written by `python tools/speed.py` on {machine()}, without a GPU."]
    with replacing(PAGE) as draft:
        draft.write_text("\n\n".join([*heading, *sections.values()]) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
