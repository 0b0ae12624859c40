"""The results page's pictures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import lgno_zoo
from lgno_keras.benchmarks.noise_study import ALPHAS, MODELS
from lgno_keras.benchmarks.published import NOISE, PUBLISHED
from lgno_keras.benchmarks.recipes import RECIPES
from lgno_keras.benchmarks.splits import test_data
from lgno_keras.forecasting.evaluation import evaluate
from lgno_keras.models import LGNO
from lgno_keras.models.loading import load_model
from pde_data.plots import plot_comparison
from pde_data.plots.panels import new_figure, saved

Results = Mapping[str, Any]
_FAMILIES = ("LGNO", "MLPConv", "LOINN", "DeepONet", "FNO", "CNO", "GNO", "LGNO, paper's recipe")


def size_against_error(results: Results, path: Path) -> None:
    figure, panels = _by_problem(results, "parameters", "relative L² error")
    for name, result in results.items():
        axes, error = panels[RECIPES[name].problem], result["runs"][0]["error"]
        if error is not None and RECIPES[name].variant != "closed":
            axes.plot(result["parameters"], error, "o", **_style(name))
        published, size = PUBLISHED.get(name, (None, 0))
        if published is not None:
            axes.plot(size, published, "x", color=_style(name)["color"])
    next(iter(panels.values())).plot([], [], "x", color="0.3", label="as published")
    _finish(figure, path)


def loss_curves(results: Results, path: Path) -> None:
    figure, panels = _by_problem(results, "processor seconds", "training loss")
    for name, result in results.items():
        panels[RECIPES[name].problem].plot(
            result["curve"]["seconds"], result["curve"]["loss"], linewidth=1.2, **_style(name)
        )
    _finish(figure, path)


def error_against_noise(errors: Results, path: Path) -> None:
    figure = new_figure(9, 3.6)
    titles = {"paper": "source recomputed from the noisy field", "measurement": "noisy field, clean source"}
    for axes, (form, title) in zip(figure.subplots(1, 2, sharey=True), titles.items(), strict=True):
        for name in MODELS:
            axes.semilogy(ALPHAS, errors[form][name], "o-", **_style(name))
            if form == "paper":
                axes.semilogy(
                    ALPHAS, NOISE[name], "x--", color=_style(name)["color"], label=f"{_style(name)['label']}, published"
                )
        axes.set(title=title, xlabel="α", ylabel="relative L² error")
    _finish(figure, path)


def comparison(names: Sequence[str], folder: Path, file: str) -> str | None:
    """Draw the widest plain LGNO among `names`, from the folder or else the zoo, and return its name."""
    plain = [name for name in names if RECIPES[name].model is LGNO and not RECIPES[name].variant]
    if not plain:
        return None
    name = plain[-1]
    checkpoint = folder / f"{name}.keras"
    if not checkpoint.exists() and name not in lgno_zoo.manifest():
        return None
    result = evaluate(
        load_model(checkpoint if checkpoint.exists() else name),
        next(iter(test_data(RECIPES[name].problem).values())).samples(0, 1),
    )
    plot_comparison(result.truth, result.prediction, folder / file, title=name)
    return name


def _style(name: str) -> dict[str, Any]:
    recipe = RECIPES[name]
    family = _FAMILIES[-1] if recipe.variant == "paper" else recipe.model.__name__
    return {"color": f"C{_FAMILIES.index(family)}", "label": family}


def _by_problem(results: Results, across: str, up: str) -> tuple[Figure, dict[str, Axes]]:
    problems = list(dict.fromkeys(RECIPES[name].problem for name in results))
    figure = new_figure(max(7.0, 2.6 * len(problems)), 3.8)
    panels = dict(zip(problems, figure.subplots(1, len(problems), sharey=True, squeeze=False)[0], strict=True))
    for problem, axes in panels.items():
        axes.set(title=problem, xscale="log", yscale="log", xlabel=across)
        axes.tick_params(which="minor", labelbottom=False)
    figure.axes[0].set_ylabel(up)
    return figure, panels


def _finish(figure: Figure, path: Path) -> None:
    handles = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=5, frameon=False)
    saved(figure, path)
