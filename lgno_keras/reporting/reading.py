"""Reading an `Explanation` off a model: its equation, its network's share and its mean stencil."""

from __future__ import annotations

import os
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from lgno_keras.models import LGNO, FieldOperator
from lgno_keras.reporting.constants import (
    FittedFunction,
    constants_of,
)
from lgno_keras.reporting.explanation import Explanation, current, notation_of
from lgno_keras.reporting.window import Window, read_window
from lgno_keras.stepping.linearisation import coefficients, neighbour_weights
from lgno_keras.stepping.probing import without_corrections
from lgno_keras.stepping.stepper import LinearStencil
from lgno_keras.symbolic.terms import collected, scaled
from lgno_keras.symbolic.text import folded, leading_term, named
from pde_data import DataError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def explain(model: FieldOperator) -> Explanation:
    """Read an LGNO's law. Averages are over the sample of training states that the model carries."""
    if not isinstance(model, LGNO):
        raise DataError(
            f"Only an LGNO has stencil coefficients to explain, and this model is a {type(model).__name__}."
        )
    domain, system, parameters, report = model.domain, model.system, model.numbers, current(model.report)
    notation = notation_of(model)
    window = read_window(model.window_law, model.probes, domain) if model.has_window else Window()
    main, minor, stencils = window.terms, window.corrections, [window.mean_stencil] * model.has_window
    if model.holds_equation:
        assert system.probes is not None
        shorter, kept = without_corrections(system, parameters)
        main = collected((*main, *shorter.right_side(kept)))
        corrections = (scaled(system.parts[index], parameters.coefficients[index]) for index in system.corrections)
        minor = collected(entry for part in (minor, *corrections) for entry in part)
        weights = coefficients(system.right_side(parameters), domain, system.states(parameters))
        means = {key: system.probes.mean(values) for key, values in weights.items()}
        stencils.append(LinearStencil(neighbour_weights(means, system, model.offsets), model.offsets.tolist()))
    terms, errors = named(main, domain, notation), report.get("uncertainty", {})
    if domain.curvature:
        terms = {left: folded(right, domain) for left, right in terms.items()}
    return Explanation(
        terms=terms,
        corrections=named(minor, domain, notation),
        network_share=window.network_share,
        network_linear=named(window.network_linear, domain, notation),
        mean_stencil=reduce(LinearStencil.plus, stencils).weights,
        model=model,
        uncertainty={
            left: {name: errors.get(left, {}).get(leading_term(name, domain), np.nan) for name in terms[left]}
            for left in terms
        },
        alternatives=list(report.get("alternatives", ())),
        verdict=report.get("verdict"),
        profiles={name: parameters[name].array for name in notation.profiles},
        parameters=constants_of(model, report),
        functions={
            f.name: FittedFunction(f, parameters[f.name].array, report.get("covariance")) for f in system.functions
        },
        _sum=main,
    )


def plot_law(model: LGNO, path: str | os.PathLike | None = None) -> Figure:
    """Draw a law, as `explain(model).plot(path)` does."""
    if not isinstance(model, LGNO):
        raise DataError(f"Only an LGNO has a law to draw, not a {type(model).__name__}. Get one from lgno_keras.fit.")
    return explain(model).plot(path)
