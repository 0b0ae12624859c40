"""docs/results/public-benchmarks.md, written from the measured rows."""

from collections.abc import Iterable
from pathlib import Path

from lgno_keras.benchmarks.page import error_text, markdown_table
from pde_data.atomic import replacing
from public_suites.cases import APEBENCH_LIMITS, PDEBENCH, PDEBENCH_START, STEPS, ape_case
from public_suites.records import NETWORK_ROWS, OUR_ROWS, Row, read_rows

_INTRODUCTION = """# APEBench and PDEBench

`lgno_keras.fit` gets a recording, its time step, spacing and boundary, and no keyword. The model then forecasts unseen
starts in float32.

**The comparison favours us.** These equations lie inside our model class, and often so does the solver that made the
data. A tiny error means that `fit` found both. A network assumes less: it needs no short equation to exist. These
figures say little about a field that has none."""

_APEBENCH = f"""`fit` gets the first of APEBench's training trajectories, of 51 frames. The grids are periodic, with
160, 160² or 32³ points. The score is APEBench's: nRMSE, summed over channels and averaged over the test starts, and
then its geometric mean over steps 1 to {STEPS}. *Starts* counts the first so many of APEBench's 30 test trajectories.
*Limit* is the score that we require. *Fit* is elapsed time, and *Memory* the process's peak by the end of the fit."""

_KDV = """`1d_diff_kdv` is APEBench's default, and has no limit. Its solver, exponax 0.1.0, keeps only the real part of
its ETDRK weights. With dispersion those weights are complex, so at one substep a frame the data solve no PDE. A network
does not need them to. `1d_diff_kdv_64` is the same scenario with `num_substeps=64`, which shrinks the
defect. `2d_phy_gs_type` is APEBench's other Gray–Scott scenario. `fit` does not find its law, and it has no limit."""

_PDEBENCH = f"""The recordings were made with PDEBench's generators, and thinned as in its training settings. They are
not in this repository. `fit` gets the first half of a file's samples, and the others are forecast from frame
{PDEBENCH_START}. The score is PDEBench's nRMSE: the relative error of each sample, channel and frame, averaged. The FNO
figures are those that PDEBench published. We did not run that network: it was trained on hundreds to thousands of
samples, and scored on other test samples than ours."""

_COMMANDS = """APEBench is no dependency of this project. Give it an environment of its own.

```sh
python -m venv ape && ape/bin/pip install apebench==0.1.1
ape/bin/python tools/public_benchmarks.py generate --data ape-data
ape/bin/python tools/public_benchmarks.py networks
LGNO_PUBLIC_DATA=FOLDER python tools/public_benchmarks.py fit --data ape-data --models out   # FOLDER holds pdebench/
python tools/public_benchmarks.py page
python tools/public_benchmarks.py zoo --data ape-data --models out
```

Name cases after a step to run only those, as in `fit --data ape-data 2d_phy_gs`. `generate --seed 1` draws other
starts, and `generate` takes APEBench's other scenarios too."""

_CREDIT = """[APEBench](https://github.com/Ceyron/apebench) is by Felix Koehler, Simon Niedermayr, Rüdiger Westermann
and Nils Thuerey (NeurIPS 2024), under the MIT licence. [PDEBench](https://github.com/pdebench/PDEBench) is by Makoto
Takamoto and colleagues (NeurIPS 2022)."""


def write_page(folder: Path) -> None:
    ours, networks = read_rows(folder / OUR_ROWS), list(read_rows(folder / NETWORK_ROWS).values())
    if not ours:
        raise SystemExit(f"{folder / OUR_ROWS} has no rows. Run `fit` first.")
    scenarios = [*APEBENCH_LIMITS, *(name for name in ours if name not in APEBENCH_LIMITS and name not in PDEBENCH)]
    sections = [
        _INTRODUCTION,
        *_apebench_sections(scenarios, ours),
        *_network_sections(scenarios, ours, networks),
        *_pdebench_sections(ours),
        *_law_sections([*scenarios, *PDEBENCH], ours),
        "## Commands and hardware",
        _COMMANDS,
        f"Our fits ran on {_distinct(ours.values(), 'machine')}."
        + (f" The networks were trained on {_distinct(networks, 'machine')}." if networks else ""),
        "## Credit",
        _CREDIT,
    ]
    with replacing(folder / "public-benchmarks.md") as draft:
        draft.write_text("\n\n".join(sections) + "\n", encoding="utf-8")


def _apebench_sections(scenarios: list[str], ours: dict[str, Row]) -> list[str]:
    rows = []
    for name in scenarios:
        row = ours.get(name, {})
        label = f"`{name}`" + (f", seed {row['seed']}" if row.get("seed") else "")
        rows.append([label, str(row.get("test_trajectories", "")), *_our_cells(row, APEBENCH_LIMITS.get(name))])
    header = ["Scenario", "Starts", "Score", "Limit", "Fit", "Memory"]
    return ["## APEBench", _APEBENCH, markdown_table(header, rows), _KDV]


def _network_sections(scenarios: list[str], ours: dict[str, Row], networks: list[Row]) -> list[str]:
    if not networks:
        return []
    trained = {(row["case"], row["network"]): row for row in networks}
    sizes = {row["network"]: row["parameters"] for row in networks}
    rows = [
        [f"`{name}`", _timed(ours.get(name, {})), *(_timed(trained.get((name, network), {})) for network in sizes)]
        for name in scenarios
        if any((name, network) in trained for network in sizes)
    ]
    header = ["Scenario", "Ours", *(f"`{network}`, {size:,} parameters" for network, size in sizes.items())]
    ranks = " and ".join(f"{rank}D" for rank in sorted({ape_case(row["case"]).rank for row in networks}))
    text = (
        f"APEBench's own harness trained each network on its {_distinct(networks, 'trajectories')} trajectories, where "
        "ours had one. Its defaults were kept: one-step training, with the optimiser "
        f"`{_distinct(networks, 'optimiser')}`. A cell gives the score, and the processor seconds of training, summed "
        f"over threads. To save processor time we trained one seed, only in {ranks}, and only the networks shown. "
        "Other seeds, other architectures and unrolled training may do better."
    )
    return ["### Beside APEBench's networks", text, markdown_table(header, rows)]


def _pdebench_sections(ours: dict[str, Row]) -> list[str]:
    rows = []
    for name, case in PDEBENCH.items():
        row = ours.get(name, {})
        samples = f"{row['trajectories']} + {row['test_trajectories']}" if "trajectories" in row else ""
        fno = "not looked up" if case.published_fno is None else error_text(case.published_fno)
        rows.append([f"`{name}`", case.equation, f"`{case.boundary}`", samples, fno, *_our_cells(row, case.limit)])
    header = ["File", "Equation", "Boundary", "Samples", "Published FNO", "Score", "Limit", "Fit", "Memory"]
    return ["## PDEBench", _PDEBENCH, markdown_table(header, rows)]


def _law_sections(names: list[str], ours: dict[str, Row]) -> list[str]:
    rows = [
        [f"`{name}`", row["verdict"] or "", row["choice"], "<br>".join(f"`{line}`" for line in row["equations"])]
        for name in names
        if "choice" in (row := ours.get(name, {}))
    ]
    escaped = [[cell.replace("|", r"\|") for cell in row] for row in rows]
    return [
        "## What `fit` found",
        "The `diff_` scenarios have a domain of length 1 and a time step of 1, which makes their coefficients small.",
        markdown_table(["Case", "Verdict", "Choice", "What `lgno explain` prints"], escaped),
    ]


def _our_cells(row: Row, limit: float | None) -> list[str]:
    limit_text = "none" if limit is None else error_text(limit)
    if "score" not in row:
        return [_score(row), limit_text, "", ""]
    missed = limit is not None and (row["score"] is None or row["score"] > limit)
    return [
        f"**{_score(row)}**",
        limit_text + ", missed" * missed,
        f"{row['seconds']:.0f} s",
        f"{row['peak_gb']:.1f} GB",
    ]


def _score(row: Row) -> str:
    return error_text(row["score"]) if "score" in row else "fails" if row else "not run"


def _timed(row: Row) -> str:
    return _score(row) + (f", {row['processor_seconds']:.0f} s" if "score" in row else "")


def _distinct(rows: Iterable[Row], key: str) -> str:
    return " and ".join(sorted({str(row[key]) for row in rows if key in row}))
