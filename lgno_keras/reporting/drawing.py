"""The picture of a learned law."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lgno_keras.discretisation.domain import Domain
from lgno_keras.inference.readings import FEW_SENSORS
from lgno_keras.models import LGNO
from lgno_keras.reporting.constants import FittedFunction
from lgno_keras.reporting.panels import Panel, figure_of
from lgno_keras.reporting.window import feature_name, feature_units
from lgno_keras.stepping.linearisation import coefficients
from lgno_keras.stepping.probing import without_corrections
from lgno_keras.stepping.stability import symbols
from lgno_keras.symbolic.evaluation import value_at
from lgno_keras.symbolic.parameters import OFFSETS, Parameters
from lgno_keras.symbolic.system import System
from lgno_keras.symbolic.terms import Factor, Learned, Term, atoms_in, expanded
from lgno_keras.symbolic.text import left_sides, sum_text
from pde_data.plots.panels import PLAIN, add_colour_bar, colour_scale, name_panel, saved, with_unit
from pde_data.plots.probes import add_legend

_MOST_COEFFICIENTS, _MOST_TERMS, _LEAST_SHARE = 4, 10, 3e-4
_CURVE_POINTS = 200


class _Coefficient(NamedTuple):
    """A coefficient's values at the probes, beside the states there. `share` is its term's size in the response."""

    title: str
    values: np.ndarray
    states: dict[str, np.ndarray]
    share: float


def draw_law(model: LGNO, functions: Mapping[str, FittedFunction], path: str | os.PathLike | None) -> Figure:
    """The terms' sizes, what has no formula, the coefficients that follow the state, and the mean linearised law."""
    entries = [*(_of_window(model) if model.has_window else ()), *_of_equation(model.system, model.numbers)]
    entries = sorted(entries, key=lambda entry: -entry.share)
    entries = [entry for entry in entries if entry.share >= _LEAST_SHARE * entries[0].share]
    varying = [entry for entry in entries if np.ptp(entry.values) > _LEAST_SHARE * np.abs(entry.values).max()]
    sizes = _term_sizes(model)
    panels = [Panel("The terms", partial(_draw_sizes, sizes=sizes))] * bool(sizes)
    panels += unknowns_panels(model, functions)
    panels += _offset_panels(model)
    panels += [Panel(entry.title, partial(_draw_coefficient, entry=entry)) for entry in varying[:_MOST_COEFFICIENTS]]
    waves = [Panel("Waves", partial(_draw_spectrum, model=model, part=part)) for part in (0, 1)]
    groups = {"The law at a sample of the training states": panels, "Linearised about those, on average": waves}
    return saved(figure_of(groups), path)


def unknowns_panels(model: LGNO, functions: Mapping[str, FittedFunction]) -> Iterator[Panel]:
    """The unknown functions with their bands, and what varies in space."""
    system = model.system
    atoms = [atom for _, term in system.known for atom in atoms_in(term) if isinstance(atom, Learned)]
    for name, function in functions.items():
        sums = next(atom.arguments for atom in atoms if atom.name == name)
        arguments = [system.notation.sum(argument, lambda value: f"{value:.4g}", bare_ones=True) for argument in sums]
        title = f"{name}({', '.join(arguments)})"
        labels = [with_unit(argument, system.domain.units.get(argument)) for argument in arguments]
        for index in range(len(arguments)):
            yield Panel(title, partial(_draw_function, function=function, index=index, across=labels[index], up=title))
    for title, values in _varying_in_space(system, model.numbers):
        yield Panel(title, partial(_draw_field, title=title, values=values, domain=model.domain))


def _offset_panels(model: LGNO) -> Iterator[Panel]:
    if OFFSETS in model.numbers:
        for name, offsets in zip(model.domain.names, model.numbers[OFFSETS].array, strict=True):
            title = with_unit(f"Sensor offsets of {name}", model.domain.units.get(name))
            yield Panel(title, partial(_draw_field, title=title, values=offsets, domain=model.domain))


def _draw_function(axes: Axes, function: FittedFunction, index: int, across: str, up: str) -> None:
    """Along one argument, over the range that the fit saw, with any others at the middle of theirs."""
    arguments = [np.full(_CURVE_POINTS, np.mean(span)) for span in function.ranges]
    arguments[index] = points = np.linspace(*function.ranges[index], _CURVE_POINTS)
    values, errors = function(*arguments), function.error(*arguments)
    (line,) = axes.plot(points, values)
    name_panel(axes, across, up, "Other arguments at mid-range" if len(arguments) > 1 else "")
    if np.isfinite(errors).any():
        band = axes.fill_between(points, values - 2 * errors, values + 2 * errors, alpha=0.25, linewidth=0)
        add_legend(axes, [line, band], ["fitted", "± 2 standard errors"])


def _term_sizes(model: LGNO) -> dict[str, float]:
    """The RMS of each of an equation's largest terms, over that of the largest for the same field."""
    if not model.holds_equation:
        return {}
    system, parameters = without_corrections(model.system, model.numbers)
    assert system.probes is not None
    at, lefts, sizes = system.states(parameters), left_sides(system.domain), {}
    for coefficient, term in system.right_side(parameters):
        values = value_at(expanded(((coefficient, term),)), at) + np.zeros(system.probes.features.shape[1])
        text = sum_text({system.notation.term(term, lambda value: f"{value:.4g}"): coefficient})
        sizes[term.output, text + f" in {lefts[term.output]}" * (len(lefts) > 1)] = float(system.probes.rms(values))
    largest = {output: max(size for key, size in sizes.items() if key[0] == output) for output, _ in sizes}
    shares = {text: size / (largest[output] or 1.0) for (output, text), size in sizes.items()}
    return dict(sorted(shares.items(), key=lambda entry: -entry[1])[:_MOST_TERMS])


def _draw_sizes(axes: Axes, sizes: dict[str, float]) -> None:
    axes.barh(range(len(sizes)), list(sizes.values()), height=0.5)
    name_panel(axes, "RMS over the largest term's", "", "Size of each term")
    axes.set_yticks(range(len(sizes)), list(sizes), **PLAIN)
    axes.set_ylim(max(len(sizes), 3) - 0.5, -0.5)


def _draw_coefficient(axes: Axes, entry: _Coefficient) -> None:
    name = max(entry.states, key=lambda name: _dependence(entry.states[name], entry.values))
    axes.plot(entry.states[name], entry.values, ".", markersize=4)
    axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    name_panel(axes, name, "coefficient", f"Coefficient {entry.title}")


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
    """Each term that a profile multiplies, with the constant part of its coefficient added."""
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


def _draw_field(axes: Axes, title: str, values: np.ndarray, domain: Domain) -> None:
    points, labels = domain.points, [with_unit(name, domain.units.get(name)) for name in domain.axis_names]
    values = values if domain.mask is None else np.where(domain.mask, values, np.nan)
    if domain.rank == 1:
        axes.plot(points[0], values, "o-" if len(values) < FEW_SENSORS else "-")
        name_panel(axes, labels[0], "", title)
        return
    plane = values if domain.rank == 2 else values[:, :, values.shape[2] // 2]
    mesh = axes.pcolormesh(points[0], points[1], plane.T, rasterized=True, **colour_scale([plane]))
    if 1 / 3 < np.ptp(points[0]) / np.ptp(points[1]) < 3:
        axes.set_aspect("equal")
    add_colour_bar(axes.figure, mesh, axes, "")
    name_panel(axes, labels[0], labels[1], title + ", middle plane" * (domain.rank == 3))


def _dependence(state: np.ndarray, values: np.ndarray) -> float:
    """Larger where the values follow the state more smoothly."""
    return -float(np.abs(np.diff(values[np.argsort(state)])).sum())


def _draw_spectrum(axes: Axes, model: LGNO, part: int) -> None:
    """The real part of each wave's rate, or with `part` 1 the imaginary one."""
    domain, (weights, offsets) = model.domain, model.linear_stencil()
    angles, lines = np.geomspace(np.pi / max(domain.grid, default=64), np.pi, 300), []
    for axis, step in enumerate(domain.spacing):
        matrices = symbols(weights, offsets, angles[:, None] * np.eye(domain.rank)[axis])
        # The rows that make a second-order law one of first order: du/dt is the velocity.
        moving = np.eye(domain.state_channels - domain.channels, domain.state_channels, domain.channels)
        rates = np.linalg.eigvals(np.concatenate([np.broadcast_to(moving, (len(angles), *moving.shape)), matrices], 1))
        frequencies = np.abs(rates.imag).max(axis=1)
        frequencies = np.where(frequencies < 1e-12 * np.abs(weights).max(), 0.0, frequencies)
        lines += axes.plot(angles / step, frequencies if part else rates.real.max(axis=1))

    def per(quantity: str, name: str) -> str:
        return with_unit(quantity, domain.units.get(name) and f"1/{domain.units[name]}")

    if domain.task == "evolution":
        quantity = per(("growth rate", "angular frequency")[part], domain.time_name)
    else:
        quantity = ("real gain", "imaginary gain")[part]
    name_panel(axes, per("wavenumber", domain.axis_names[0]), quantity, "")
    axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    # The axis is linear up to the longest waves' rates, so that weak growth there shows beside strong damping.
    knee = max(float(np.abs(rates[:30]).max()), 1e-6 * float(np.abs(rates).max())) or 1.0
    linear_up_to = 10 ** np.ceil(np.log10(knee))
    axes.set_xscale("log")
    if np.abs(axes.dataLim.intervaly).max() > 10 * linear_up_to:
        axes.set_yscale("symlog", linthresh=linear_up_to)
    add_legend(axes, lines, [f"along {name}" for name in domain.axis_names[: domain.rank]])
