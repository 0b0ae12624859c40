"""A model from an equation that is already known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lgno_keras.discretisation.derivatives import Derivatives, general_derivatives
from lgno_keras.discretisation.domain import Domain, as_recordings
from lgno_keras.models import LGNO
from lgno_keras.stepping.fitted_equation import FittedEquation, sampled_states, surveyed_inputs
from lgno_keras.stepping.integrators import Integrator, Method
from lgno_keras.stepping.projection import best_projection
from lgno_keras.stepping.stability import Spectrum
from lgno_keras.stepping.step_size import accurate_for_its_frames
from lgno_keras.symbolic.equation import Equation
from lgno_keras.symbolic.notation import Notation
from lgno_keras.symbolic.parser import Statement, parse_statement
from pde_data import DataError, FieldData


def from_equation(
    equation: str | Sequence[str],
    data: FieldData,
    *,
    derivatives: Derivatives | None = None,
    integrator: Method | None = None,
    substeps: int | None = None,
    dtype: str | None = None,
) -> LGNO:
    """A model that solves an equation on a recording's grid, with no fit. Its coefficients can still be trained.

    Args:
        equation: Such as "u_t = -u*u_x + 0.1*u_xx", or what `explain` prints. Each channel has one, in a list or
            separated by ";" or by lines. The left side is `u_t`, `u_tt`, or `f` for a source.
        data: Gives the names, the grid, the time step and the boundary. Its frames, of which one is enough, are the
            states for which the integrator is made stable and accurate.
        derivatives: How to take them; by default as accurately as the grid allows.
        integrator: Pins the method.
        substeps: Pins its steps per frame.
        dtype: The model's precision; Keras's default if None.
    """
    lines = [line for text in np.atleast_1d(equation).tolist() for line in str(text).replace(";", "\n").splitlines()]
    if not isinstance(data, FieldData):
        raise DataError(f"from_equation needs one pde_data.FieldData for its grid, not a {type(data).__name__}.")
    statements = _statements([line for line in lines if line.strip()], data)
    order, extras = statements[0].order, {extra for statement in statements for extra in statement.extras}
    if "network" in extras:
        raise DataError("A network cannot be written down. Load the model that holds it, or leave '+ network' out.")
    data = (
        data.replace(source=None) if order else data.replace(source=np.zeros((1, 1, *data.u.shape[2:])), forcing=None)
    )
    domain = replace(Domain.of(as_recordings(data)), order=max(order, 1))
    domain = replace(domain, forced=domain.forced or "forcing" in extras)
    entries = [entry for statement in statements for entry in statement.terms]
    form = Equation(
        tuple(((1.0, term),) for _, term in entries),
        conserved=tuple(statement.output for statement in statements if "mean" in statement.extras),
        derivatives=derivatives or general_derivatives(domain),
        sizes=domain.sizes,
    )
    form.check(domain)
    inputs = surveyed_inputs(data, domain)
    fitted = FittedEquation(form, np.array([weight for weight, _ in entries]), sampled_states(form, domain, inputs))
    stepping = Integrator()
    if order:
        projection = best_projection(data, domain)[0] if "pressure" in extras else None
        stepping = Spectrum.of_equation(fitted, domain).general(domain, form.derivatives, integrator, projection)
        if substeps is None:
            stepping = accurate_for_its_frames(fitted, domain, stepping, inputs)
        else:
            stepping = replace(stepping, substeps=substeps)
    report = {"choice": f"a given equation with {form.derivatives}", "parameters": len(entries)}
    return LGNO.from_fitted_equation(fitted, domain, integrator=stepping, report=report, dtype=dtype)


def _statements(lines: Sequence[str], data: FieldData) -> list[Statement]:
    names = Domain(data.spacing, data.names, conditioning_names=data.conditioning_names, axis_names=data.axis_names)
    statements = [parse_statement(line, Notation.of(names)) for line in lines]
    if sorted(statement.output for statement in statements) != list(range(data.channels)):
        raise DataError(f"Give one equation for each of {', '.join(data.names)}, in a list or separated by ';'.")
    if len({statement.order for statement in statements}) > 1:
        raise DataError("All the left sides must be of one kind: u_t, u_tt or f.")
    return statements
