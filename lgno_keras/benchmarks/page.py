"""The results page, written from measured figures."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lgno_keras.benchmarks import pictures
from lgno_keras.benchmarks.controls import BATCH_SIZE, CONTROLS, EPOCHS, PEER
from lgno_keras.benchmarks.noise_study import ALPHAS, FORMS, MODELS
from lgno_keras.benchmarks.published import BY_POTENTIAL, NOISE, published
from lgno_keras.benchmarks.recipes import NOISE_STUDY, PAPER_VARIANTS, RECIPES
from lgno_keras.models import LGNO
from pde_data.atomic import replacing

Results = Mapping[str, Any]

_SCORES = {
    "diffusion1d": "The 300-frame rollout of six unseen starts.",
    "burgers2d": "The source of four unseen 512² fields.",
    "ns2d": "The 1,000-frame rollout, with the true forcing, of the flow whose first 20 frames trained the model. "
    "*Unseen flows* is the median over five others. The `closed` model projects out the pressure and gets no forcing; "
    "its error is that median.",
    "gpe2d": "The source under four unseen kinds of potential, pooled.",
    "se3d": "The error of ψ_t along the 5,000 true frames, the first 1,000 of which trained the model. *Rollout* "
    "forecasts them all from the first.",
}
_FURTHER = {"ns2d": ("unseen_error", "Unseen flows"), "se3d": ("rollout_error", "Rollout")}
_NOT_RUN = "not run"
_INTRODUCTION = """# Benchmark results

Written by `lgno benchmark`. The manual's page on the zoo gives the recipes, and where they differ from the paper's.

Errors are ‖prediction − truth‖₂ / ‖truth‖₂ in float32. Where there are several training seeds, a cell gives their
median and range. Times are processor seconds summed over threads, on {machines}.

*Ended* says why the first seed's training stopped. A run that *levelled off* met its stopping rule. One that ran *out
of time* or *out of steps* shows what that budget buys, and not the best that the model can do. One that *never
improved* on its validation error kept its untrained weights."""
_PAPER = """Beside each `paper` row stand two runs that change one ingredient. `paper_differences` gives the same Adam
differences in place of the raw window, and `paper_newton` trains the same raw network by Gauss–Newton. *Training error*
is the root of the `paper` row's last loss."""
_CONTROLS = f"""The benchmarks above give one trajectory or one field, which is too little for most neural operators.
Here each gets 2,500 pairs and {EPOCHS} epochs of Adam in batches of {BATCH_SIZE}, with a cosine decay and no choice of
weights. `burgers` is 1D Burgers on 160 points with APEBench's constants: 50 trajectories of 50 steps to train, and 30
of 100 steps to test. `antiderivative` integrates a smooth random field. *Error* is that of the response, on which a
model of zero scores 1."""


def error_text(error: float | None) -> str:
    return (
        "diverges"
        if error is None or not np.isfinite(error)
        else f"{error:.1e}".replace("e-0", "e-").replace("e+0", "e")
    )


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def write_page(results: Results, folder: Path) -> None:
    machines = " and ".join(sorted({result["machine"] for result in results.values()}))
    sections = [_INTRODUCTION.format(machines=machines)]
    entries = {name: result for name, result in results.items() if name in RECIPES}
    # The two changes to the paper's recipe have a table of their own.
    entries = {name: result for name, result in entries.items() if RECIPES[name].variant not in PAPER_VARIANTS[1:]}
    if entries:
        pictures.size_against_error(entries, folder / "size.png")
        pictures.loss_curves(entries, folder / "loss.png")
        sections += ["![Error against parameter count](size.png)", "![Training loss against time](loss.png)"]
    for problem in _SCORES:
        if of_problem := {name: result for name, result in entries.items() if RECIPES[name].problem == problem}:
            sections += _problem_sections(problem, of_problem, folder)
    sections += _paper_sections(results) + _control_sections(results)
    if NOISE_STUDY in results:
        sections += _noise_sections(results[NOISE_STUDY]["errors"], folder)
    with replacing(folder / "README.md") as draft:
        draft.write_text("\n\n".join(sections) + "\n", encoding="utf-8")


def _errors(result: Results, key: str = "error") -> np.ndarray:
    return np.array([np.inf if run[key] is None else run[key] for run in result["runs"]])


def _spread(result: Results, key: str = "error") -> str:
    if key not in result["runs"][0]:
        return ""
    errors = _errors(result, key)
    extent = f" ({error_text(errors.min())} to {error_text(errors.max())})" if len(errors) > 1 else ""
    return error_text(float(np.median(errors))) + extent


def _seconds(result: Results) -> str:
    return f"{np.median([run['seconds'] for run in result['runs']]):.1f} s"


def _problem_sections(problem: str, results: Results, folder: Path) -> list[str]:
    further = [_FURTHER[problem]] if problem in _FURTHER else []
    rows = []
    for name, result in results.items():
        paper, trainer = published(name), "Adam" if RECIPES[name].trainer == "adam" else "Gauss–Newton"
        trainer += " with validation" * ("validation_errors" in result["runs"][0])
        rows.append(
            [
                f"`{name}`",
                "" if paper is None else f"{error_text(paper[0])} ({paper[1]:,})",
                _spread(result),
                *(_spread(result, key) for key, _ in further),
                f"{result['parameters']:,}",
                f"{trainer}, {_seconds(result)}",
                result["runs"][0].get("stopped", ""),
            ]
        )
    header = ["Entry", "Published (parameters)", "Error", *(title for _, title in further), "Parameters", "Training"]
    sections = [f"## {problem}", _SCORES[problem], markdown_table([*header, "Ended"], rows), *_upsets(results)]
    folded = {name: result for name, result in results.items() if name in ("gpe2d_lgno12", "gpe2d_lgno12_unfolded")}
    if folded:
        header = ["Potential, real / imaginary part", "Published", *(f"`{name}`" for name in folded)]
        rows = [
            [
                potential,
                *(
                    " / ".join(map(error_text, errors))
                    for errors in (
                        paper_errors,
                        *(result["runs"][0]["by_potential"][potential] for result in folded.values()),
                    )
                ),
            ]
            for potential, paper_errors in BY_POTENTIAL.items()
        ]
        sections.append(markdown_table(header, rows))
    if drawn := pictures.comparison(list(results), folder, f"{problem}.png"):
        sections.append(f"![Truth, prediction and error of {drawn}]({problem}.png)")
    return sections


def _upsets(results: Results) -> list[str]:
    """Name every baseline that beats an LGNO of ours."""
    medians = {name: float(np.median(_errors(result))) for name, result in results.items()}
    baselines = [name for name in results if RECIPES[name].model is not LGNO]
    lines = []
    for name in results:
        better = [f"`{other}`" for other in baselines if medians[other] < medians[name]]
        if better and name not in baselines and RECIPES[name].variant in ("", "unfolded"):
            lines.append(f"`{name}` is beaten by {', '.join(better)}.")
    return [" ".join(lines)] if lines else []


def _paper_sections(results: Results) -> list[str]:
    rows = []
    for name, recipe in RECIPES.items():
        if recipe.variant != "paper":
            continue
        plain, *changed = (results.get(name.replace("paper", variant)) for variant in PAPER_VARIANTS)
        if plain and (paper := published(name)):
            ending = [f"{plain['runs'][0]['epochs']:,}", error_text(plain["curve"]["loss"][-1] ** 0.5)]
            others = [f"{_spread(other)} in {_seconds(other)}" if other else _NOT_RUN for other in changed]
            rows.append([recipe.problem, error_text(paper[0]), _spread(plain), *ending, *others])
    header = ["Problem", "Published", "`paper`", "Epochs", "Training error"]
    header += [f"`{variant}`" for variant in PAPER_VARIANTS[1:]]
    return ["## The paper's recipe", _PAPER, markdown_table(header, rows)] if rows else []


def _control_sections(results: Results) -> list[str]:
    tasks = {name: control.task for name, control in CONTROLS.items()} | {PEER: CONTROLS["control_fno"].task}
    rows = [
        [
            f"`{name}`",
            task,
            _spread(entry),
            _spread(entry, "rollout_error"),
            f"{entry['parameters']:,}",
            _seconds(entry),
        ]
        if (entry := results.get(name))
        else [f"`{name}`", task, _NOT_RUN, "", "", ""]
        for name, task in tasks.items()
    ]
    header = ["Entry", "Task", "Error", "Rollout", "Parameters", "Training"]
    sections = ["## Controls", _CONTROLS, markdown_table(header, rows)] if tasks.keys() & results else []
    if PEER in results:
        sections.append(
            f"`{PEER}` is the FNO of the `neuraloperator` package, version {results[PEER]['version']}, with the width, "
            "wavenumbers, scaling and training of `control_fno`. `python tools/compare_fno.py` measures it."
        )
    return sections


def _noise_sections(errors: Results, folder: Path) -> list[str]:
    pictures.error_against_noise(errors, folder / "noise.png")
    columns = [NOISE[name] for name in MODELS] + [errors[form][name] for form in FORMS for name in MODELS]
    titles = [
        f"{form}, {RECIPES[name].model.__name__}-8"
        for form in ("Published", "Paper's form", "Measurement")
        for name in MODELS
    ]
    rows = [[f"{alpha:.2f}", *(error_text(column[index]) for column in columns)] for index, alpha in enumerate(ALPHAS)]
    return [
        "## Noise",
        "One model for each α on burgers2d with ũ = u(1 + αη), scored by its mean error on five fields. In the paper's "
        "form the source is recomputed from ũ, which tests rough inputs. In the measurement form ũ is paired with the "
        "clean source, and a 3×3 stencil has little room to average the noise out of a second derivative.",
        markdown_table(["α", *titles], rows),
        "![Error against noise](noise.png)",
    ]
