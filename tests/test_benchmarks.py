"""The comparisons are fair: the controls are sound, and each recorded run says how it ended."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson

import lgno_zoo
from lgno_keras import MLPConv
from lgno_keras.benchmarks import RECIPES, control_tasks, splits
from lgno_keras.benchmarks.controls import CONTROLS, PEER, control_errors
from lgno_keras.benchmarks.running import measure
from lgno_keras.benchmarks.scoring import label

RESULTS = json.loads((Path(__file__).parents[1] / "docs/results/results.json").read_text(encoding="utf-8"))
pytestmark = pytest.mark.filterwarnings("ignore::pde_data.DataWarning")


def median(name, key="error"):
    return np.median([run[key] for run in RESULTS[name]["runs"]])


def test_the_burgers_task_is_cole_and_hopfs_solution():
    data = control_tasks.burgers(2, 10, seed=0)
    convection, viscosity = 1.5 / 160, 1.5 / (2 * 160**2)
    x, y = np.arange(160) / 160, np.linspace(-0.5, 1.5, 8001)
    k = 2j * np.pi * np.arange(1, 6)
    for u in data.u[..., 0]:
        potential = (2 * np.exp(y[:, None] * k) @ (np.fft.rfft(u[0])[1:6] / 160 / k)).real
        speed = (x[:, None] - y) / 10
        exponent = -(convection * potential + 10 * speed**2 / 2) / (2 * viscosity)
        weight = np.exp(exponent - exponent.max(axis=1, keepdims=True))
        np.testing.assert_allclose(u[10], (weight * speed).sum(axis=1) / weight.sum(axis=1) / convection, atol=2e-3)


def test_the_antiderivative_task_holds_the_integral():
    data = control_tasks.antiderivative(3, seed=0)
    np.testing.assert_allclose(cumulative_simpson(data.u, dx=1 / 64, axis=2, initial=0), data.source, atol=1e-4)
    assert control_errors(np.zeros_like, data) == {"error": pytest.approx(1)}


def test_our_fno_is_as_good_as_neuraloperators_at_its_size():
    assert RESULTS["control_fno"]["parameters"] <= RESULTS[PEER]["parameters"]
    for key in ("error", "rollout_error"):
        assert median("control_fno", key) < 1.5 * median(PEER, key)


@pytest.mark.parametrize("name", [name for name in CONTROLS if name in RESULTS])
def test_each_neural_operator_solved_its_control(name):
    assert median(name) < 0.1


@pytest.mark.parametrize("problem", ["diffusion1d", "ns2d", "gpe2d"])
def test_validation_reads_no_test_field(problem):
    tests = [*splits.test_data(problem, 2 if problem != "gpe2d" else None).values(), *splits.unseen_flows(2)]
    starts = {start.tobytes() for data in tests for start in data.u[:, 0]}
    assert not starts & {start.tobytes() for start in splits.validation_data(problem).u[:, 0]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("budget", "rate", "stopped"),
    [(1e-3, 1e-3, "out of time"), (600, 1e-5, "levelled off"), (600, 10.0, "never improved")],
)
def test_a_run_says_why_it_ended(budget, rate, stopped, monkeypatch):
    monkeypatch.setattr("lgno_keras.benchmarks.running.score", lambda model, problem: {})
    recipe = replace(RECIPES["diffusion1d_fno4"], model=MLPConv).with_budget(budget)
    recipe = replace(recipe, training={**recipe.training, "validate_every": 1, "patience": 2, "learning_rate": rate})
    (run,) = measure(recipe, 1, lambda text: None)[1]["runs"]
    assert (run["stopped"], len(run["validation_errors"])) == (stopped, run["epochs"])


@pytest.mark.parametrize("name", [name for name, recipe in RECIPES.items() if recipe.variant == "paper"])
def test_the_papers_recipe_gets_half_an_hour_and_its_rows_say_how_they_ended(name):
    assert RECIPES[name].training["budget"] == 1800
    assert RESULTS[name]["runs"][0]["stopped"] in ("levelled off", "out of time")


def test_a_checkpoint_that_diverges_is_labelled():
    assert label({"error": 1e-3, "rollout_error": None}) == "diverges"
    assert (label({"error": 0.5, "unseen_error": 1.5}), label({"error": 0.5})) == ("no better than zero", None)
    for name, entry in lgno_zoo.manifest().items():
        if "credit" in entry:
            continue
        run = RESULTS[name]["runs"][0]
        assert (entry["label"], entry["stopped"], entry["error"]) == (label(run), run["stopped"], run["error"]), name
