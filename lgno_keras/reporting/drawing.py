"""The picture of a learned law."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lgno_keras.discretisation.domain import Domain
from lgno_keras.models import LGNO
from lgno_keras.reporting.window import feature_name, feature_units
from lgno_keras.stepping.linearisation import coefficients
from lgno_keras.stepping.stability import symbols
from lgno_keras.symbolic.parameters import OFFSETS, Parameters
from lgno_keras.symbolic.system import System
from lgno_keras.symbolic.terms import Factor, Term
from lgno_keras.symbolic.text import left_sides
from pde_data import DataError
from pde_data.plots.panels import name_panel, new_figure, saved

_MOST_COEFFICIENTS, _LEAST_SHARE = 4, 3e-4


class _Coefficient(NamedTuple):
    """A coefficient's values at the probes, beside the states there. `share` is its term's size in the response."""

    title: str
    values: np.ndarray
    states: dict[str, np.ndarray]
    share: float


def plot_law(model: LGNO, path: str | os.PathLike | None = None) -> Figure:
    """The largest coefficients against the state, what varies in space, and the mean linearised law."""
    if not isinstance(model, LGNO):
        raise DataError(f"Only an LGNO has a law to draw, not a {type(model).__name__}. Get one from lgno_keras.fit.")
    system, parameters, domain = model.system, model.numbers, model.domain
    entries = [*(_of_window(model) if model.has_window else ()), *_of_equation(system, parameters)]
    entries = sorted(entries, key=lambda entry: -entry.share)[:_MOST_COEFFICIENTS]
    entries = [entry for entry in entries if entry.share >= _LEAST_SHARE * entries[0].share]
    fields = dict(_varying_in_space(system, parameters))

    count = 1 + bool(entries) + bool(fields)
    figure = new_figure(max(9.0, 3.2 * max(len(entries), len(fields))), 3.2 * count)
    rows = list(figure.subfigures(count, squeeze=False)[:, 0])
    if fields:
        rows[0].suptitle("What varies in space")
        for axes, (title, values) in zip(
            rows.pop(0).subplots(1, len(fields), squeeze=False)[0], fields.items(), strict=True
        ):
            _draw_field(axes, title, values, domain)
    if entries:
        rows[0].suptitle("Coefficients at a sample of the training states")
        for axes, entry in zip(rows[0].subplots(1, len(entries), squeeze=False)[0], entries, strict=True):
            name = max(entry.states, key=lambda name: _dependence(entry.states[name], entry.values))
            axes.plot(entry.states[name], entry.values, ".", markersize=4)
            axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
            name_panel(axes, name, "coefficient", entry.title)
    rows[-1].suptitle("The law linearised about those states, on average")
    _draw_spectrum(model, *rows[-1].subplots(1, 2))
    return saved(figure, path)


def _of_window(model: LGNO) -> Iterator[_Coefficient]:
    law, domain, x = model.window_law, model.domain, model.probes.features
    units, scaled = feature_units(law, domain), law.coefficients(x)
    states = {feature_name(law, domain, row): x[row] * units[row] for row in law.architecture.centre_rows}
    for channel, row in np.ndindex(scaled.shape[:2]):
        title = f"of {feature_name(law, domain, row)} in {left_sides(domain)[channel]}"
        values = scaled[channel, row] * law.response_scales[channel] / units[row]
        yield _Coefficient(title, values, states, float(model.probes.rms(scaled[channel, row] * x[row])))


def _of_equation(system: System, parameters: Parameters) -> Iterator[_Coefficient]:
    assert system.probes is not None
    domain, notation, at = system.domain, system.notation, system.states(parameters)
    lowest = min((sum(factor.orders) for factor in system.factors), default=0)
    states = {notation.factor(factor): at[factor] for factor in system.factors if sum(factor.orders) == lowest}
    weights = coefficients(system.right_side(parameters), domain, at)
    sizes = {key: float(system.probes.rms(values * at[key[1]])) for key, values in weights.items()}
    for (output, factor), values in weights.items():
        share = sizes[output, factor] / (max(size for key, size in sizes.items() if key[0] == output) or 1.0)
        yield _Coefficient(f"of {notation.factor(factor)} in {left_sides(domain)[output]}", values, states, share)


def _varying_in_space(system: System, parameters: Parameters) -> Iterator[tuple[str, np.ndarray]]:
    """Each term that a profile multiplies, with the constant part of its coefficient added, and the offsets."""
    domain, notation, terms = system.domain, system.notation, system.right_side(parameters)
    constants, first = {term: c for c, term in terms}, len(notation.channels) - len(notation.profiles)
    for index, profile in enumerate(system.profiles):
        value, array = Factor(first + index, (0,) * domain.rank), parameters[profile.name].array
        if (entry := next((entry for entry in terms if value in entry[1].factors), None)) is None:
            yield profile.name, array
            continue
        weight, term = entry
        rest = Term(tuple(factor for factor in term.factors if factor != value), term.outer, term.output)
        what = f"coefficient of {notation.term(rest)}" if rest.factors else "steady source"
        yield f"{what} in {left_sides(domain)[term.output]}", weight * array + constants.get(rest, 0.0)
    for name, offsets in zip(domain.names, parameters[OFFSETS].array if OFFSETS in parameters else (), strict=False):
        yield f"sensor offsets of {name}", offsets


def _draw_field(axes: Axes, title: str, values: np.ndarray, domain: Domain) -> None:
    points = domain.points
    values = values if domain.mask is None else np.where(domain.mask, values, np.nan)
    if domain.rank == 1:
        axes.plot(points[0], values)
        name_panel(axes, domain.axis_names[0], "", title)
        return
    plane = values if domain.rank == 2 else values[:, :, values.shape[2] // 2]
    axes.figure.colorbar(axes.pcolormesh(points[0], points[1], plane.T), ax=axes)
    name_panel(axes, domain.axis_names[0], domain.axis_names[1], title + ", middle plane" * (domain.rank == 3))


def _dependence(state: np.ndarray, values: np.ndarray) -> float:
    """Larger where the values follow the state more smoothly."""
    return -float(np.abs(np.diff(values[np.argsort(state)])).sum())


def _draw_spectrum(model: LGNO, real: Axes, imaginary: Axes) -> None:
    domain, (weights, offsets) = model.domain, model.linear_stencil()
    angles = np.geomspace(np.pi / max(domain.grid, default=64), np.pi, 300)
    for axis, (name, step) in enumerate(zip(domain.axis_names, domain.spacing, strict=False)):
        matrices = symbols(weights, offsets, angles[:, None] * np.eye(domain.rank)[axis])
        # The rows that make a second-order law one of first order: du/dt is the velocity.
        moving = np.eye(domain.state_channels - domain.channels, domain.state_channels, domain.channels)
        rates = np.linalg.eigvals(np.concatenate([np.broadcast_to(moving, (len(angles), *moving.shape)), matrices], 1))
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
