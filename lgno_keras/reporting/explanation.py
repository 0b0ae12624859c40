"""What a model learned, as text, symbols, tables and pictures."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from lgno_keras.models import LGNO
from lgno_keras.reporting.constants import (
    FittedConstant,
    FittedFunction,
    constant_lines,
    covariance_table,
    doubts,
    sensor_lines,
)
from lgno_keras.reporting.tables import latex_table, rounded
from lgno_keras.reporting.window import window_notation
from lgno_keras.symbolic.dimensions import coefficient_unit
from lgno_keras.symbolic.notation import Notation
from lgno_keras.symbolic.terms import Sum
from lgno_keras.symbolic.text import Named, folded, leading_term, sum_text
from pde_data import DataError

if TYPE_CHECKING:
    import pandas as pd
    import sympy
    from matplotlib.figure import Figure

_OF_THE_FITTED_WEIGHTS = ("verdict", "reason", "uncertainty", "alternatives", "constants", "covariance", "quality")


@dataclass(frozen=True)
class Explanation:
    """What an LGNO learned, in the data's units. `print` it, or `plot` it.

    Attributes:
        terms: For each equation's left side, its terms and their coefficients:
            `{"u_t": {"u u_x": -1.0, "u_xx": 0.1}}`. A constant has the name "1".
        corrections: The same for the terms that are negligible or only correct the grid's truncation error.
        network_share: The RMS of the network's part of the response over that of the whole.
        network_linear: The linear terms that the network acts like on average, shaped like `terms`.
        mean_stencil: The mean weights (response channel, field channel, neighbour), at `model.offsets`.
        uncertainty: One standard error for each coefficient, shaped like `terms`; NaN where no fit measured one. It
            leaves out what is the same in every frame, such as a misplaced sensor, and the choice of the terms.
        alternatives: Other equations that the recording does not rule out.
        verdict: "law", "ambiguous", "approximation" or "nothing"; None for a model that `fit` did not judge,
            or whose weights have changed since. Such a model has no uncertainty and no alternatives either.
        profiles: The steady source and the varying coefficients that the terms name, on the training grid.
        parameters: Each named constant's `value`, standard `error` and `unit`.
        functions: Each unknown function, to call on NumPy arrays. Its `error` gives the standard error there.
    """

    terms: Named
    corrections: Named
    network_share: float
    network_linear: Named
    mean_stencil: np.ndarray
    model: LGNO = field(repr=False)
    uncertainty: Named = field(default_factory=dict)
    alternatives: list[str] = field(default_factory=list)
    verdict: str | None = None
    profiles: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    parameters: dict[str, FittedConstant] = field(default_factory=dict)
    functions: dict[str, FittedFunction] = field(default_factory=dict, repr=False)
    _sum: Sum = field(default=(), repr=False)

    @property
    def equations(self) -> list[str]:
        """One line for each channel, such as `u_t = -1.000 u u_x + 0.1000 u_xx`."""
        lines = []
        for output, (left, terms) in enumerate(self.terms.items()):
            parts = [sum_text(folded(terms, self.model.domain))] * bool(terms) + self._others
            lines.append(f"{left} = {' + '.join(parts) or '0'}" + " - mean" * (output in self._conserved))
        return lines

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the constants, or of the coefficients of a law that `fit` found, by name. Empty if no fit measured it."""
        return covariance_table(current(self.model.report).get("covariance"))

    @property
    def units(self) -> dict[str, dict[str, str]]:
        """Each coefficient's unit, shaped like `terms`; empty text if the recording gave none."""
        domain, notation, lefts = self.model.domain, notation_of(self.model), list(self.terms)
        known = {(lefts[term.output], notation.term(term)): coefficient_unit(term, domain) for _, term in self._sum}
        return {
            left: {name: known.get((left, leading_term(name, domain)), "") for name in terms}
            for left, terms in self.terms.items()
        }

    @property
    def constants(self) -> dict[str, FittedConstant]:
        """The rows of a table: the named constants, or for a law without any the coefficients, by their terms."""
        if self.parameters or self.functions:
            return self.parameters
        units, several = self.units, len(self.terms) > 1
        return {
            f"{name} in {left}" if several else name: FittedConstant(
                value, self.uncertainty.get(left, {}).get(name, np.nan), units[left][name]
            )
            for left, terms in self.terms.items()
            for name, value in terms.items()
        }

    def sympy(self, *, names: bool = False) -> list[sympy.Eq]:
        """One equation for each channel, whose fields are functions of the axes and of t.

        With `names`, named constants stay symbols instead of taking their values.
        """
        from lgno_keras.symbolic.sympy_form import Symbols

        if not self.model.architecture.stencil.differences and self.model.architecture.terms:
            raise DataError("This model reads raw windows, so its terms are no derivatives. Use differences=True.")
        symbols = Symbols(self.model.domain, notation_of(self.model))
        system = self.model.system
        is_as_written = names and self.parameters and not (system.parts or self.model.has_window)
        entries = system.known if is_as_written else self._sum
        return [
            symbols.equation(
                output,
                tuple(entry for entry in entries if entry[1].output == output),
                self._others,
                output in self._conserved,
            )
            for output in range(len(self.terms))
        ]

    def latex(self, *, names: bool = False) -> str:
        from lgno_keras.symbolic.typesetting import latex

        return latex(self.sympy(names=names))

    def latex_table(self) -> str:
        """The `constants` with their standard errors and units, as a `tabular` that needs no package."""
        return latex_table(self.constants, "Constant" if self.parameters else "Term")

    def plot(self, path: str | os.PathLike | None = None) -> Figure:
        """Draw the terms' sizes, any unknown functions, what varies, and the growth rate of each wave."""
        from lgno_keras.reporting.drawing import draw_law

        return draw_law(self.model, self.functions, path)

    def presented(self) -> dict[str, Any]:
        """What a notebook and a report show of the law, as text and as addresses of pictures."""
        from lgno_keras.reporting.markup import typeset
        from lgno_keras.symbolic.typesetting import latex

        report = current(self.model.report)
        try:
            formulas = [typeset(latex([equation])) for equation in self.sympy(names=True)]
        except DataError:
            formulas = []  # The terms of raw windows are no derivatives, and are shown as text alone.
        notes = [*doubts(self.parameters, report)]
        notes += [
            f"{name} is at its bound." for name, entry in report.get("constants", {}).items() if entry["at_bound"]
        ]
        if self.model.has_window and self.model.architecture.hidden:
            notes.append(f"The network gives {self.network_share:.1%} of the response.")
        return {
            "formulas": [formula for formula in formulas if formula],
            "equations": report.get("equations", self.equations)
            if self.parameters or self.functions
            else self.equations,
            "heading": "Constant" if self.parameters else "Term",
            "constants": [(name, *rounded(constant), constant.unit) for name, constant in self.constants.items()],
            "notes": notes,
            "verdict": self.verdict,
            "reason": report.get("reason", ""),
            "quality": report.get("quality"),
            "cautions": self._cautions(),
            "alternatives": self.alternatives,
            "not_tried": report.get("not_tried", []),
        }

    def _repr_html_(self) -> str:
        from lgno_keras.reporting.markup import render

        return render("explanation.html", law=self.presented())

    def summary(self) -> dict[str, Any]:
        """All but the stencil and the profiles, as plain JSON values."""
        errors = {
            left: {name: error if np.isfinite(error) else None for name, error in errors.items()}
            for left, errors in self.uncertainty.items()
        }
        plain = ("equations", "terms", "units", "corrections", "verdict", "alternatives", "network_share")
        report = current(self.model.report)
        return {name: getattr(self, name) for name in plain} | {
            "uncertainty": errors,
            "parameters": {
                name: {"value": value, "error": error if np.isfinite(error) else None, "unit": unit}
                for name, (value, error, unit) in self.parameters.items()
            },
            "quality": report.get("quality"),
            "reason": report.get("reason"),
            "stale": bool(self.model.report.get("stale")),
            "boundary": self.model.domain.boundary,
            "offsets": report.get("offsets"),
        }

    def findings(self) -> list[str]:
        """The lines that say what was found, and how far to trust it."""
        report = self.model.report
        lines = [*self.equations, *self._error_bars()]
        if self.parameters or self.functions:
            lines = [*report.get("equations", self.equations), *["Constants:"] * bool(self.parameters)]
            lines += constant_lines(self.parameters, current(report))
        for name, function in self.functions.items():
            ranges = " and ".join(f"{low:.3g} to {high:.3g}" for low, high in function.ranges)
            lines += [f"{name}: a learned function, seen from {ranges}. The plot shows it."]
        if self.profiles:
            lines += [f"{' and '.join(self.profiles)}: fixed in time, and varying in space. The plot shows how."]
        if report.get("walls"):
            lines += [f"Learned sides: {'; '.join(report['walls'])}."]
        lines += [*sensor_lines(self.model), *report.get("notes", ())]
        if self.model.domain.has_open_side and self.model.holds_equation and self.model.rim_width > 1:
            lines += [f"A forecast takes {self.model.rim_width} rows of data at each open side."]
        if quality := current(report).get("quality"):
            lines += [quality["text"]]
        if self.verdict:
            lines += [f"Verdict: {self.verdict}. {report.get('reason', '')}".strip()]
        lines += self._cautions()
        if self.alternatives:
            lines += ["Not ruled out:", *(f"  {alternative}" for alternative in self.alternatives)]
        if report.get("not_tried"):
            lines += [f"Not tried, for lack of budget: {'; '.join(report['not_tried'])}."]
        return lines

    def __str__(self) -> str:
        domain, lines = self.model.domain, self.findings()
        if any(self.corrections.values()):
            lines += ["", "Set apart as negligible, or as corrections of this grid's truncation error:"]
            lines += [f"  to {left}: {sum_text(terms)}" for left, terms in self.corrections.items() if terms]
        if domain.dt is not None and self.model.integrator.is_forward_difference:
            lines += ["", f"The time derivative here is the forward difference over {domain.dt:g} (an Euler step)."]
        lines += ["", f"Network's share of the response: {self.network_share:.1%}"]
        lines += [f"  on average, in {left}: {sum_text(terms)}" for left, terms in self.network_linear.items() if terms]
        lines += ["", "Mean stencil (offset: weight):"]
        states = [*domain.names, *(f"{name}_t" for name in domain.names)]
        for left, stencils in zip(self.terms, self.mean_stencil, strict=True):
            for name, weights in zip(states, stencils, strict=False):
                entries = [
                    f"{','.join(f'{step:+d}' if step else '0' for step in offset)}: {weight:.4g}"
                    for offset, weight in zip(self.model.offsets, weights, strict=True)
                    if abs(weight) > 1e-6 * np.abs(stencils).max()
                ]
                lines += [f"  {left} from {name}:  {'  '.join(entries)}"] if entries else []
        return "\n".join(lines)

    @property
    def _others(self) -> list[str]:
        present = (self.model.architecture.hidden, self.model.domain.forced, self.model.integrator.projection)
        return list(compress(("network", "forcing", "pressure"), present))

    @property
    def _conserved(self) -> tuple[int, ...]:
        return () if self.model.equation_terms is None else self.model.equation_terms.system.conserved

    def _cautions(self) -> list[str]:
        report, lines = self.model.report, []
        if self.verdict and report.get("adapted"):
            lines += [f"That verdict is from before the model was given another {' and '.join(report['adapted'])}."]
        if report.get("stale") and ("verdict" in report or "quality" in report):
            lines += ["The verdict and the error bars are stale, and left out: the weights have changed since the fit."]
        return lines

    def _error_bars(self) -> list[str]:
        rows = [
            (name, f"{value:.5g} ± {error:.2g} {unit}".strip())
            for name, (value, error, unit) in self.constants.items()
            if error > 0
        ]
        width = max((len(name) for name, _ in rows), default=0)
        return [f"  {name:<{width}}  {value}" for name, value in rows]


def current(report: dict[str, Any]) -> dict[str, Any]:
    """The report without what only held for the weights that were fitted."""
    outdated = _OF_THE_FITTED_WEIGHTS if report.get("stale") else ()
    return {name: value for name, value in report.items() if name not in outdated}


def notation_of(model: LGNO) -> Notation:
    profiles = model.equation_terms.system.notation.profiles if model.equation_terms else ()
    return window_notation(model.window_law, model.domain, profiles)
