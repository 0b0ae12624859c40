"""Measure speed and scaling, and write docs/results/speed.md. Run it while nothing else does.

python tools/speed.py        needs the jax and torch extras, and about ten minutes
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from lgno_keras.benchmarks.page import error_text, markdown_table
from lgno_keras.benchmarks.running import machine
from pde_data.atomic import replacing

TOOLS = Path(__file__).parent
PAGE = TOOLS.parent / "docs" / "results" / "speed.md"
PAPER_BUDGET_FACTOR = 30


def measure(case: str, *arguments: Any, backend: str = "tensorflow") -> dict[str, Any]:
    command = [sys.executable, str(TOOLS / "speed_cases.py"), case, json.dumps(arguments)]
    finished = subprocess.run(
        command, env=os.environ | {"KERAS_BACKEND": backend}, stdout=subprocess.PIPE, text=True, check=True
    )
    print(case, *arguments, backend, finished.stdout.strip(), file=sys.stderr)
    return json.loads(finished.stdout.splitlines()[-1])


def rollout_section() -> list[str]:
    peak, rows = measure("matrix_product"), []
    for backend in ("tensorflow", "jax", "torch"):
        for points, steps in ((32, 1000), (512, 12)):
            result = measure("rollout", points, steps, backend=backend)
            share = peak["per_point"] / result["ours"] / peak["per_ns"]
            times = [f"{result['ours']:.0f}", f"{result['eager']:.0f}", f"**{result['eager'] / result['ours']:.1f}×**"]
            rows.append([backend, f"{points}²", *times, f"{result['compile']:.1f} s", f"{share:.0%}"])
    return [
        "## Rollout",
        "`model.rollout` of `ns2d_lgno16` with forcing, NumPy in and out, against the same weights in plain eager "
        "PyTorch. Times are nanoseconds per point and step, the median of 15 alternating rounds in one process. "
        f"The last column compares with a dense float32 matrix product, "
        f"which reaches {2 * peak['per_ns']:.0f} GFLOP/s here.",
        markdown_table(
            ["Backend", "Grid", "Ours", "Eager PyTorch", "Speed-up", "First call's compile", "Of peak"], rows
        ),
        "The PyTorch backend runs the same loop uncompiled, one small operation at a time, and loses to hand-written "
        "PyTorch. For long forecasts, load the `.keras` file under TensorFlow or JAX.",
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
        ("`fit`, 120 → 1,200 frames of 512 points", "fit_size", (120,), (1200,)),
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


def command_section() -> list[str]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for line in ("--help", "zoo", "generate ns2d -o flow.nc", "inspect flow.nc", "demo"):
            started = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "lgno_cli", *line.split()], cwd=folder, capture_output=True, check=True
            )
            rows.append([f"`lgno {line}`", f"{time.perf_counter() - started:.1f} s"])
    return ["## Commands", markdown_table(["Command", "Time"], rows)]


def main() -> None:
    sections = ["# Speed", f"Written by `python tools/speed.py` on {machine()}, without a GPU."]
    sections += [*rollout_section(), *training_section(), *scaling_section(), *command_section()]
    with replacing(PAGE) as draft:
        draft.write_text("\n\n".join(sections) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
