"""Measure how often `fit` finds the true terms under noise, and write docs/results/noise.md with its picture.

LGNO_PUBLIC_DATA=FOLDER python tools/noise_trial.py --pysindy PYTHON [--first 200] [--seeds 3]

PYTHON is that of an environment with pysindy, and FOLDER holds public/.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from half_forecasts import load
from noisy_recordings import FAMILIES, FRAMES, POINTS, Law, recording, with_noise

import lgno_keras
from lgno_keras.benchmarks.page import markdown_table
from lgno_keras.benchmarks.running import machine
from pde_data import FieldData
from pde_data.atomic import replacing
from pde_data.plots.panels import new_figure, saved

RESULTS = Path(__file__).parent.parent / "docs" / "results"
LEVELS, TOLERANCE = (0.0, 0.05, 0.2, 0.5), 0.1
BURGERS, KURAMOTO = {"u u_x": -1.0, "u_xx": 0.1}, {"u u_x": -1.0, "u_xx": -1.0, "u_xxxx": -1.0}
PUBLISHED = {
    "burgers": BURGERS,
    "burgers_sine": BURGERS,
    "KdV_sine": {"u u_x": -1.0, "u_xxx": -1.0},
    "KS": KURAMOTO,
    "kuramoto_sivishinky": KURAMOTO,
}


def worst_miss(found: Law, truth: Law) -> float:
    """The largest relative error of a coefficient; infinite if the terms are others."""
    return max(abs(found[term] / truth[term] - 1) for term in truth) if found.keys() == truth.keys() else np.inf


def trial(seeds: range, folder: Path) -> tuple[pd.DataFrame, dict[str, Law]]:
    """A row for each recording, and the true laws of those that have one. The arrays are left in the folder."""
    rows, truths = {}, {}
    for (number, family), seed in product(enumerate(FAMILIES.values()), seeds):
        clean, x, t, truth = recording(family, seed)
        for level in LEVELS:
            u, name, started = with_noise(clean, level, seed), f"{number}-{seed}-{level}", time.process_time()
            law = lgno_keras.explain(lgno_keras.fit(FieldData(u[None, ..., None], x[1], t[1], "periodic")))
            is_true = not family.hidden and worst_miss(law.terms.get("u_t", {}), truth) <= TOLERANCE
            rows[name] = (level, not family.hidden, is_true, law.verdict == "law", time.process_time() - started)
            print(name, is_true, law.verdict, *law.equations, file=sys.stderr)
            if not family.hidden:
                truths[name] = truth
                np.savez(folder / name, u=u, x=x, t=t)
    return pd.DataFrame.from_dict(rows, "index", columns=["noise", "has_law", "true", "law", "seconds"]), truths


def rates(ours: pd.DataFrame, truths: dict[str, Law], theirs: dict) -> pd.DataFrame:
    """By noise. PySINDy gets, for each recording, whichever of its thresholds does best."""
    peer = {
        name: min(worst_miss(law, truth) for law in theirs[name]["laws"].values()) <= TOLERANCE
        for name, truth in truths.items()
    }
    lawful = ours[ours.has_law].assign(peer=pd.Series(peer), both=lambda rows: rows.true & rows.law).groupby("noise")
    everything = ours.assign(false=ours.law & ~ours.true).groupby("noise")
    return lawful[["true", "both", "peer"]].mean().join(everything[["false", "law"]].sum())


def draw(table: pd.DataFrame) -> None:
    figure = new_figure(9.0, 3.2, title="Finding the law under white noise")
    right, wrong = figure.subplots(1, 2, sharey=True)
    noise = 100 * table.index
    right.plot(noise, 100 * table.true, "o-", label="fit")
    right.plot(noise, 100 * table.both, "o:", color="C0", label="fit, and it says law")
    right.plot(noise, 100 * table.peer, "s-", color="C1", label="PySINDy, weak form")
    wrong.plot(noise, 100 * table.false / table.law.clip(lower=1), "o-", label="fit, among its laws")
    wrong.plot(noise, 100 * (1 - table.peer), "s-", color="C1", label="PySINDy, which has no verdict")
    for axes, title in ((right, "True terms (%)"), (wrong, "False equations (%)")):
        axes.set(title=title, xlabel="Noise (% of the field's deviation)", ylim=(-4, 104))
        axes.legend()
    saved(figure, RESULTS / "laws-under-noise.png")


def noisy_published(folder: Path, name: str, level: float, share: float = 1.0) -> lgno_keras.Explanation:
    """The law from this share of a recording's readings, with white noise of `level` times their RMS."""
    data, generator = load(folder, name), np.random.default_rng(0)
    u = data.u + level * np.sqrt(np.mean(data.u**2)) * generator.normal(size=data.u.shape)
    return lgno_keras.explain(lgno_keras.fit(data.replace(u=np.where(generator.random(u.shape) < share, u, np.nan))))


def published_row(folder: Path, name: str, level: float, share: float = 1.0) -> list[str]:
    law = noisy_published(folder, name, level, share)
    miss = worst_miss(law.terms.get("u_t", {}), PUBLISHED[name])
    cells = [f"`{law.equations[0]}`", f"{miss:.1%}" if miss < np.inf else "other terms", str(law.verdict)]
    return [name, f"{level:.0%}", f"{share:.0%}", *cells, f"{law.model.report['seconds']:.0f} s"]


def main() -> None:
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--pysindy", default=sys.executable, metavar="PYTHON")
    parser.add_argument("--first", type=int, default=200, help="the first seed")
    parser.add_argument("--seeds", type=int, default=3)
    options, public = parser.parse_args(), Path(os.environ["LGNO_PUBLIC_DATA"])
    with tempfile.TemporaryDirectory() as folder:
        ours, truths = trial(range(options.first, options.first + options.seeds), Path(folder))
        peer = [options.pysindy, str(Path(__file__).with_name("weak_sindy.py")), folder]
        theirs = json.loads(subprocess.run(peer, check=True, stdout=subprocess.PIPE).stdout)
    draw(table := rates(ours, truths, theirs))
    rows = [
        [f"{row.Index:.0%}", f"**{row.true:.0%}**", f"{row.both:.0%}", f"{row.false} of {row.law}", f"{row.peer:.0%}"]
        for row in table.itertuples()
    ]
    published = [published_row(public, name, 0.5) for name in PUBLISHED]
    published.append(published_row(public, "burgers_sine", 0.05, 0.05))
    sections = [
        "# Laws under noise",
        f"Written by `LGNO_PUBLIC_DATA=FOLDER python tools/noise_trial.py --pysindy PYTHON` on {machine()}.",
        "## Random recordings",
        f"Each has {FRAMES} frames of {POINTS} points on a ring, with random coefficients and start. There are "
        f"{options.seeds} of each family at each level of white noise: {', '.join(FAMILIES)}. The last has no "
        "polynomial law, and counts only towards false laws. *True terms* are exactly the true ones, each within "
        f"{TOLERANCE:.0%}. Any other equation with the verdict `law` is false. One recording is "
        f"{100 / (len(truths) / len(LEVELS)):.0f} points of a rate, so small differences mean nothing. "
        "`--first` draws other seeds.",
        "![The rates of true terms and of false equations against the noise](laws-under-noise.png)",
        markdown_table(["Noise", "True terms", "True, and `law`", "False among `law`", "PySINDy's true terms"], rows),
        f"PySINDy {next(iter(theirs.values()))['version']} gets the same arrays, and the library and windows of "
        "`tools/weak_sindy.py`. For each recording it is credited with the best of four thresholds, which a user could "
        "not know. Other optimisers and windows may do better. The median processor time is "
        f"{ours.seconds.median():.1f} s for `fit`, and {np.median([run['seconds'] for run in theirs.values()]):.1f} s "
        "for PySINDy with one threshold.",
        "## Published recordings",
        "These are [Maziar Raissi's](recordings.md), with one draw of white noise relative to their RMS. *Miss* is the "
        "largest error of a coefficient.",
        markdown_table(["File", "Noise", "Readings kept", "Learned", "Miss", "Verdict", "Fit time"], published),
    ]
    with replacing(RESULTS / "noise.md") as draft:
        draft.write_text("\n\n".join(sections) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
