"""Measure the bands and the reports for docs/reports.md, and take the README's screenshot.

LGNO_PUBLIC_DATA=FOLDER python tools/reports.py bands      FOLDER holds measured/ and public/
python tools/reports.py sizes
python tools/reports.py screenshot                         needs Chromium on the PATH
"""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from half_forecasts import load
from measured import RODS, load_rod, load_streambed

import lgno_keras
from lgno_keras.benchmarks.running import machine
from lgno_keras.forecasting.bands import forecast_points
from pde_data import FieldData
from pde_data.lazy import LazyArray

SCREENSHOT = Path(__file__).parent.parent / "docs" / "report.png"
LEVEL = 0.9
SIZES = [(1_000_000, 8), (2000, 4096), (200, 64, 64), (1000, 1024, 1024), (100, 48, 48, 48), (50, 192, 192, 192)]
"""Frames, and then the grid."""


def band_recordings(folder: Path) -> Iterator[tuple[str, FieldData]]:
    for name in RODS:
        yield name, load_rod(folder, name)
    yield "streambed", load_streambed(folder)
    data = load(folder, "burgers_sine")
    noise = 0.1 * data.u.std() * np.random.default_rng(0).normal(size=data.u.shape)
    yield "burgers_sine with 10% noise", data.replace(u=data.u + noise)


def band_figures(data: FieldData) -> tuple[float, float]:
    """Fit the first half. Of the rest: the share in the band, and its width over the least that would hold `LEVEL`."""
    start = data.num_frames // 2 - 1
    model = lgno_keras.fit(data.frames(0, start + 1))
    edges = lgno_keras.forecast_band(model, data, start, level=LEVEL)
    low, high, readings = (part.u[:, 1:, forecast_points(model, data)] for part in (*edges, data.frames(start)))
    misses = np.abs(2 * readings - low - high) / (high - low)
    return float(np.mean(misses <= 1)), float(1 / np.quantile(misses, LEVEL))


def spreading_spot(frames: int, *grid: int) -> FieldData:
    """u_t = Δu with noise, on unit steps between open sides. It is made as it is read, so it may have any size."""
    shape = (1, frames, *grid, 1)
    return FieldData(LazyArray(partial(_spot, shape), shape, np.float32), 1.0, 0.1, "open")


def _spot(shape: tuple[int, ...], samples: slice, frames: slice) -> np.ndarray:
    grid, numbers = shape[2:-1], np.arange(shape[1])[frames]
    first, ages = (max(grid) / 8) ** 2, 0.1 * numbers.reshape(-1, *(1,) * len(grid))
    u = np.ones((1,) * (len(grid) + 1), dtype=np.float32)
    for x in np.ogrid[tuple(slice(size) for size in grid)]:
        widths = 4 * (first + ages)
        u = u * (np.exp(-((x - x.mean()) ** 2) / widths) * np.sqrt(4 * first / widths)).astype(np.float32)
    noise = np.random.default_rng(numbers[:1]).standard_normal(u.shape, dtype=np.float32)
    return (u + 0.002 * noise)[None, ..., None]


def report_figures(data: FieldData, path: Path) -> tuple[float, float]:
    """Seconds and megabytes."""
    model = lgno_keras.from_equation("u_t = lap(u)", spreading_spot(2, *np.minimum(data.grid, 32).tolist()).loaded())
    started = time.perf_counter()
    lgno_keras.write_report(model, data, path)
    return time.perf_counter() - started, path.stat().st_size / 1e6


def take_screenshot(page: Path) -> None:
    """Of a simulated bleached spot that fills in and fades."""
    from playwright.sync_api import sync_playwright

    x, t = 0.5 * np.arange(40), 0.1 * np.arange(40)[:, None, None]
    squares, widths = (x[:, None] - 9) ** 2 + (x - 11) ** 2, 4 * (2 * t + 2)
    u = np.exp(-0.05 * t) * (1 - 0.8 * 8 / widths * np.exp(-squares / widths))
    u += 0.02 * np.random.default_rng(0).normal(size=u.shape)
    data = FieldData(u[None, ..., None], 0.5, 0.1, "open", units={"x": "µm", "y": "µm", "t": "s"})
    lgno_keras.write_report(lgno_keras.calibrate("u_t = D*lap(u) - k*u", data), data, page)
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        tab.set_viewport_size({"width": 1100, "height": 1184})
        tab.goto(page.as_uri())
        tab.fill("#frame", "3")
        tab.locator("#frame").blur()
        tab.screenshot(path=SCREENSHOT)


def main(task: str = "") -> None:
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder) / "report.html"
        if task == "bands":
            for name, data in band_recordings(Path(os.environ["LGNO_PUBLIC_DATA"])):
                print("| {} | {:.0%} | {:.2f} |".format(name, *band_figures(data)), flush=True)
        elif task == "sizes":
            for frames, *grid in SIZES:
                seconds, megabytes = report_figures(spreading_spot(frames, *grid), page)
                print(
                    f"| {frames:,} | {' × '.join(map(str, grid))} | {seconds:.1f} s | {megabytes:.1f} MB |", flush=True
                )
            print(machine())
        elif task == "screenshot":
            take_screenshot(page)
        else:
            sys.exit(__doc__)


if __name__ == "__main__":
    main(*sys.argv[1:2])
