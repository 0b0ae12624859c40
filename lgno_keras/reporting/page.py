"""One HTML file that tells a colleague what was found, and how far to trust it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
from threadpoolctl import threadpool_limits

from lgno_keras.discretisation.domain import as_recordings
from lgno_keras.inference.comparison import Comparison
from lgno_keras.inference.noise import noise_sizes
from lgno_keras.models import LGNO, FieldOperator
from lgno_keras.models.arguments import check_model
from lgno_keras.reporting.assumptions import assumptions
from lgno_keras.reporting.check import fit_panels, sealed_panels
from lgno_keras.reporting.drawing import unknowns_panels
from lgno_keras.reporting.excerpts import Excerpt
from lgno_keras.reporting.markup import pictures, render
from lgno_keras.reporting.panels import ImagePanel
from lgno_keras.reporting.reading import explain
from lgno_keras.reporting.replay import replay
from lgno_keras.reporting.residuals import residual_panels, residuals_of
from lgno_keras.reporting.sealed import sealed_block, sealed_forecast, shown_excerpt
from lgno_keras.stepping.checks import RolloutError
from lgno_zoo.version import __version__
from pde_data import DataError, DataWarning, FieldData
from pde_data.atomic import replacing
from pde_data.plots.panels import MOST_CHANNELS, check_page


def write_report(
    model: FieldOperator | Comparison,
    data: FieldData | Sequence[FieldData],
    path: str | os.PathLike[str],
    *,
    command: str | None = None,
) -> None:
    """Write the law, its verdict, its fit, its sealed forecast and its assumptions as one HTML file that opens offline.

    Args:
        model: Any model; or a comparison, whose table is shown with the winner, or with the closest if there is none.
        data: What the model was fitted to, or a recording that begins with those frames.
        path: A name that ends in .html.
        command: What to print as having made the report.
    """
    comparison = model if isinstance(model, Comparison) else None
    if isinstance(model, Comparison):
        model = model.models[model.table.index[0]]
    check_model(model)
    # One recording may lack a boundary and a time step, as it may for a forecast.
    recordings = [data] if isinstance(data, FieldData) else as_recordings(data)
    check_page(path)
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"), warnings.catch_warnings():
        excerpt = shown_excerpt(model, recordings)
        # Each of the forecasts would repeat what matching the model to the recording has just warned of.
        warnings.simplefilter("ignore", DataWarning)
        sections = _fit_sections(excerpt) | _sealed_section(model, excerpt, recordings)
    explanation = explain(model) if isinstance(model, LGNO) else None
    text = render(
        "report.html",
        law=explanation and explanation.presented(),
        kind=f"{type(model).__name__} with {model.count_params():,} parameters",
        unknowns=pictures(list(unknowns_panels(explanation.model, explanation.functions))) if explanation else [],
        is_source=model.domain.task == "source",
        comparison=comparison,
        assumptions=assumptions(model, recordings),
        commands=list(dict.fromkeys(filter(None, (model.report.get("command"), command)))),
        choice=model.report.get("choice"),
        versions=f"lgno-keras {__version__} and Keras {keras.__version__} on {keras.backend.backend()}",
        **sections,
    )
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")


def _fit_sections(excerpt: Excerpt) -> dict[str, Any]:
    replayed, data = replay(excerpt), excerpt.data
    panels = list(fit_panels(replayed))
    is_film = isinstance(panels[0], ImagePanel)
    middle = max(0, (data.num_frames - excerpt.most_frames // 4) // 2)
    noise = noise_sizes(data.frames(middle, data.num_frames - middle))[0]
    noise = np.maximum(noise, excerpt.model.report.get("noise_rms", 0.0))
    residuals = list(residuals_of(replayed, noise * (excerpt.model.domain.task == "evolution")))
    notes = [f"They show the first {MOST_CHANNELS} of {data.channels} channels."] * (data.channels > MOST_CHANNELS)
    return {
        "fit_caption": " ".join([replayed.caption, *excerpt.notes, *notes]),
        "fit": pictures(panels, wide=not is_film),
        "is_wide": not is_film,
        "moments": [view.caption for view in panels[0].views] if isinstance(panels[0], ImagePanel) else [],
        "residual_sentences": [residual.sentence for residual in residuals],
        "residuals": pictures(list(residual_panels(residuals))),
    }


def _sealed_section(model: FieldOperator, excerpt: Excerpt, recordings: list[FieldData]) -> dict[str, Any]:
    block = sealed_block(model, recordings)
    check = model.report["held_out"] if block else {}
    section: dict[str, Any] = {"check": check, "sealed_caption": "", "sealed": []}
    if model.domain.task == "source":
        return section
    try:
        sealed = sealed_forecast(excerpt, block)
    except (DataError, RolloutError) as error:
        return section | {"sealed_caption": f"There is no picture. {error}"}
    return section | {"sealed_caption": sealed.caption, "sealed": pictures(list(sealed_panels(sealed)))}
