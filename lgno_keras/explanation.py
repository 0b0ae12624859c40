"""A learned law in words: its equation, its network's share and its mean stencil."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from lgno_keras.models import LGNO, FieldOperator
from lgno_keras.numerics.architecture import Term
from lgno_keras.numerics.domain import Domain
from lgno_keras.numerics.law import Law
from lgno_keras.numerics.terms import correcting_terms, derivative_counts, term_shares
from pde_data import DataError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_SHARE = 1e-3


@dataclass(frozen=True)
class Explanation:
    """What an LGNO learned, in the data's units. `print` it, or `plot` it.

    Attributes:
        terms: For each equation's left side, the polynomial's terms and their coefficients:
            `{"u_t": {"u u_x": -1.0, "u_xx": 0.1}}`. A constant has the name "1".
        corrections: The same for the terms that are negligible or only correct the grid's truncation error.
        network_share: The RMS of the network's part of the response over that of the whole.
        network_linear: The linear terms that the network acts like on average, shaped like `terms`.
        mean_stencil: The mean weights (response channel, field channel, neighbour), at `model.offsets`.
    """

    terms: dict[str, dict[str, float]]
    corrections: dict[str, dict[str, float]]
    network_share: float
    network_linear: dict[str, dict[str, float]]
    mean_stencil: np.ndarray
    model: LGNO = field(repr=False)

    @property
    def equations(self) -> list[str]:
        """One line for each channel, such as `u_t = -1.000 u u_x + 0.1000 u_xx`."""
        rest = ["network"] * bool(self.model.architecture.hidden)
        rest += ["forcing"] * self.model.domain.forced
        rest += ["pressure"] * bool(self.model.integrator.projection)
        return [
            f"{left} = {' + '.join([_sum(terms)] * bool(terms) + rest) or '0'}" for left, terms in self.terms.items()
        ]

    def plot(self, path: str | os.PathLike | None = None) -> Figure:
        """Draw how the coefficients vary with the state, and the growth rate against the wavenumber."""
        from lgno_keras.plots import plot_law

        return plot_law(self.model, path)

    def __str__(self) -> str:
        domain, lines = self.model.domain, list(self.equations)
        if any(self.corrections.values()):
            lines += ["", "Set apart as negligible, or as corrections of this grid's truncation error:"]
            lines += [f"  to {left}: {_sum(terms)}" for left, terms in self.corrections.items() if terms]
        if domain.dt is not None and self.model.integrator.is_forward_difference:
            lines += ["", f"The time derivative here is the forward difference over {domain.dt:g} (an Euler step)."]
        lines += ["", f"Network's share of the response: {self.network_share:.1%}"]
        lines += [f"  on average, in {left}: {_sum(terms)}" for left, terms in self.network_linear.items() if terms]
        lines += ["", "Mean stencil (offset: weight):"]
        for left, stencils in zip(self.terms, self.mean_stencil, strict=True):
            for name, weights in zip(domain.names, stencils, strict=True):
                entries = [
                    f"{','.join(f'{step:+d}' if step else '0' for step in offset)}: {weight:.4g}"
                    for offset, weight in zip(self.model.offsets, weights, strict=True)
                    if abs(weight) > 1e-6 * np.abs(stencils).max()
                ]
                lines += [f"  {left} from {name}:  {'  '.join(entries)}"] if entries else []
        return "\n".join(lines)


def explain(model: FieldOperator) -> Explanation:
    """Read an LGNO's law. Averages are over the sample of training states that the model carries."""
    if not isinstance(model, LGNO):
        raise DataError(
            f"Only an LGNO has stencil coefficients to explain, and this model is a {type(model).__name__}."
        )
    law, probes, domain = model.law, model.probes, model.domain
    x, size = probes.features, len(law.term_weights)
    network = replace(law, parameters=np.concatenate([np.zeros(size), law.parameters[size:]]))
    plain = _unfolded_polynomial(law)
    correcting = correcting_terms(plain, probes)
    slopes = probes.mean(network.sensitivities(x))
    linear = plain.with_terms(tuple((int(c), (int(row),)) for c, row in np.ndindex(slopes.shape)), slopes.ravel())
    return Explanation(
        terms=_named(plain, ~correcting, domain),
        corrections=_named(plain, correcting, domain),
        network_share=float(np.linalg.norm(probes.rms(network(x))) / (np.linalg.norm(probes.rms(law(x))) or 1.0)),
        network_linear=_named(linear, term_shares(linear, probes) > 10 * _SHOWN_SHARE, domain),
        mean_stencil=law.neighbour_weights(probes.mean(law.coefficients(x))),
        model=model,
    )


def left_sides(domain: Domain) -> list[str]:
    if domain.task == "evolution":
        return [f"{name}_t" for name in domain.names]
    return ["f"] if domain.channels == 1 else [f"f[{name}]" for name in domain.names]


def feature_name(law: Law, domain: Domain, row: int) -> str:
    channel, index = law.architecture.layout[row]
    name, stencil = (domain.names + domain.conditioning_names)[channel], law.architecture.stencil
    if index == stencil.centre:
        return name
    if not stencil.differences:
        return f"{name}[{','.join(f'{step:+d}' for step in stencil.offsets[index])}]"
    axes = domain.axis_names if all(len(axis) == 1 for axis in domain.axis_names) else "xyz"
    return f"{name}_{''.join(axis * order for axis, order in zip(axes, stencil.orders[index], strict=False))}"


def feature_units(law: Law, domain: Domain) -> np.ndarray:
    """The physical derivative that a scaled feature of 1 stands for."""
    stencil = law.architecture.stencil
    orders = np.array([stencil.orders[index] for _, index in law.architecture.layout]) * stencil.differences
    return law.feature_scales / np.prod(np.array(domain.spacing) ** orders, axis=1)


def _unfolded_polynomial(law: Law) -> Law:
    """The polynomial alone, with the terms that folding implies written out for every channel."""
    fold = law.architecture.fold
    weights: dict[Term, float] = {}
    for (output, factors), weight in zip(law.architecture.terms, law.term_weights, strict=True):
        for channel, element in np.argwhere(fold.merging[:, output]):
            rows, signs = fold.actions[element]
            term = (int(channel), tuple(sorted(rows[row] for row in factors)))
            share = fold.merging[channel, output, element] * np.prod([signs[row] for row in factors])
            weights[term] = weights.get(term, 0.0) + share * weight
    weights = {term: weight for term, weight in weights.items() if weight}
    architecture = replace(law.architecture, terms=tuple(weights), hidden=(), symmetry=())
    return replace(law, architecture=architecture, parameters=np.array(list(weights.values())))


def _named(law: Law, chosen: np.ndarray, domain: Domain) -> dict[str, dict[str, float]]:
    architecture, units, lefts = law.architecture, feature_units(law, domain), left_sides(domain)
    result: dict[str, dict[str, float]] = {left: {} for left in lefts}
    derivatives = derivative_counts(architecture)

    def reading_order(index: int) -> tuple:
        factors = architecture.terms[index][1]
        return (derivatives[index], len(factors), factors)

    for index in sorted(np.flatnonzero(chosen).tolist(), key=reading_order):
        output, factors = architecture.terms[index]
        powers = Counter(sorted(factors, key=architecture.order))
        name = " ".join(feature_name(law, domain, row) + f"^{power}" * (power > 1) for row, power in powers.items())
        value = law.term_weights[index] * law.response_scales[output] / np.prod(units[list(factors)])
        result[lefts[output]][name or "1"] = float(value)
    return result


def _sum(terms: dict[str, float]) -> str:
    parts = [
        f"{'-' if value < 0 else '+'} {abs(value):#.4g}".rstrip(".") + f" {name}" * (name != "1")
        for name, value in terms.items()
    ]
    text = " ".join(parts)
    return text[2:] if text.startswith("+") else "-" + text[2:]
