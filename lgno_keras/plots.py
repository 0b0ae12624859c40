"""Pictures of a learned law. Those of recordings and forecasts come from `pde_data.plots`."""

from __future__ import annotations

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lgno_keras.explanation import feature_name, feature_units, left_sides
from lgno_keras.models import LGNO
from lgno_keras.stepping.stability import symbols
from pde_data.plots import animate, plot_comparison, plot_error_against_time, plot_recording
from pde_data.plots.panels import name_panel, new_figure, saved

__all__ = ["animate", "plot_comparison", "plot_error_against_time", "plot_law", "plot_recording"]

_MOST_COEFFICIENTS, _LEAST_SHARE = 4, 3e-4


def plot_law(model: LGNO, path: str | os.PathLike | None = None) -> Figure:
    """The largest coefficients against the state, and the mean linearised law against the wavenumber."""
    law, probes, domain = model.law, model.probes, model.domain
    x, units = probes.features, feature_units(law, domain)
    coefficients = law.coefficients(x)
    shares = probes.rms(coefficients * x[: coefficients.shape[1]])
    largest = [np.unravel_index(index, shares.shape) for index in np.argsort(-shares.ravel())[:_MOST_COEFFICIENTS]]
    largest = [place for place in largest if shares[place] >= _LEAST_SHARE * shares.max()]

    figure = new_figure(max(9.0, 3.2 * len(largest)), 6.4)
    top, bottom = figure.subfigures(2, squeeze=False)[:, 0]
    top.suptitle("Coefficients at a sample of the training states")
    for axes, (channel, row) in zip(top.subplots(1, len(largest), squeeze=False)[0], largest, strict=True):
        values = coefficients[channel, row] * law.response_scales[channel] / units[row]
        state = max(law.architecture.centre_rows, key=lambda centre: _dependence(x[centre], values))
        axes.plot(x[state] * units[state], values, ".", markersize=4)
        axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
        title = f"of {feature_name(law, domain, int(row))} in {left_sides(domain)[channel]}"
        name_panel(axes, feature_name(law, domain, state), "coefficient", title)
    bottom.suptitle("The law linearised about those states, on average")
    _draw_spectrum(model, *bottom.subplots(1, 2))
    return saved(figure, path)


def _dependence(state: np.ndarray, values: np.ndarray) -> float:
    """Larger where the values follow the state more smoothly."""
    return -float(np.abs(np.diff(values[np.argsort(state)])).sum())


def _draw_spectrum(model: LGNO, real: Axes, imaginary: Axes) -> None:
    domain, (weights, offsets) = model.domain, model.linear_stencil()
    angles = np.geomspace(np.pi / max(domain.grid, default=64), np.pi, 300)
    for axis, (name, step) in enumerate(zip(domain.axis_names, domain.spacing, strict=False)):
        rates = np.linalg.eigvals(symbols(weights, offsets, angles[:, None] * np.eye(domain.rank)[axis]))
        real.plot(angles / step, rates.real.max(axis=1), label=f"along {name}")
        frequencies = np.abs(rates.imag).max(axis=1)
        rounding = frequencies < 1e-12 * np.abs(weights).max()
        imaginary.plot(angles / step, np.where(rounding, 0.0, frequencies), label=f"along {name}")
    labels = ("growth rate", "angular frequency") if domain.task == "evolution" else ("real gain", "imaginary gain")
    # The axis is linear up to the longest waves' rates, so that weak growth there shows beside strong damping.
    knee = max(float(np.abs(rates[:30]).max()), 1e-6 * float(np.abs(rates).max()), 1e-300)
    for axes, label in zip((real, imaginary), labels, strict=True):
        axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
        axes.set(xscale="log", xlabel="wavenumber", ylabel=label)
        linear_up_to = 10 ** np.ceil(np.log10(knee))
        axes.set_yscale("symlog", linthresh=linear_up_to)
        if np.abs(axes.dataLim.intervaly).max() < linear_up_to:
            axes.set_ylim(-linear_up_to, linear_up_to)
        for text in axes.legend().get_texts():
            text.set_parse_math(False)
