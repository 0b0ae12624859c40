"""The robustness study: LGNO-8 against MLPConv-8 on burgers2d with multiplicative noise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lgno_keras.benchmarks.recipes import RECIPES
from lgno_keras.benchmarks.splits import TEST_SEED, TRAINING_SEED, training_data
from lgno_keras.forecasting.evaluation import evaluate
from pde_data import generate
from pde_data.problems import add_noise

ALPHAS = tuple(step / 100 for step in range(11))
FORMS = {"paper": True, "measurement": False}
"""Whether the source is recomputed from the noisy field."""
MODELS = ("burgers2d_lgno8", "burgers2d_mlpconv8")
_TEST_FIELDS, _ITERATIONS = 5, 100


def noise_error(name: str, alpha: float, form: str) -> float:
    """Train at one noise level, and return the mean error over five test fields at that level."""
    recipe = RECIPES[name]
    recipe = replace(recipe, training={**recipe.training, "iterations": _ITERATIONS})
    noisy = add_noise(training_data("burgers2d"), alpha, seed=TRAINING_SEED, recompute_source=FORMS[form])
    model, _ = recipe.train(data=noisy)
    seeds = range(TEST_SEED, TEST_SEED + _TEST_FIELDS)
    tests = (
        add_noise(generate("burgers2d", seed=seed), alpha, seed=seed, recompute_source=FORMS[form]) for seed in seeds
    )
    return float(np.mean([evaluate(model, data).relative_l2 for data in tests]))


def noise_study(progress: Callable[[str], None]) -> dict[str, dict[str, list[float]]]:
    """The error by form, model and α."""
    result: dict[str, dict[str, list[float]]] = {form: {name: [] for name in MODELS} for form in FORMS}
    for form in FORMS:
        for name in MODELS:
            for alpha in ALPHAS:
                progress(f"noise study, {form} form, {name}, α = {alpha}")
                result[form][name].append(noise_error(name, alpha, form))
    return result
