"""The rules for running a model in another setting than it was fitted in."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lgno_keras.discretisation.domain import Domain, layout_of
from lgno_keras.discretisation.integrator import Integrator
from lgno_keras.discretisation.learned.law import Law
from lgno_keras.discretisation.learned.polynomials import correcting_terms, derivative_counts
from lgno_keras.discretisation.learned.sampling import Probes
from lgno_keras.stepping.linearisation import nearest_stencils
from lgno_keras.stepping.probing import without_corrections
from lgno_keras.stepping.projection import check_projection
from lgno_keras.symbolic.geometry import check_sides
from lgno_keras.symbolic.parameters import OFFSETS, Parameters
from lgno_keras.symbolic.system import System
from pde_data import DataError, DataWarning, FieldData
from pde_data.boundaries import BoundarySpec

_SAME = 1e-5


def check_integrator(integrator: Integrator, domain: Domain) -> None:
    if integrator.is_exponential:
        name = integrator.method.upper()
        if not domain.periodic:
            raise DataError(f"{name} needs a periodic grid, but the boundary is {domain.boundary!r}. Use rk4 or rkc.")
        domain.require_regular(name)
    if integrator.projection:
        check_projection(domain)


def check_geometry(domain: Domain, data: FieldData) -> None:
    if domain.geometry != data.geometry:
        raise DataError(
            f"The model is for the {domain.geometry} geometry, but the data are {data.geometry}, and Δ differs between "
            "them. Load the data with the model's geometry=, or give its equation and these data to from_equation."
        )


def adapted_domain(
    domain: Domain,
    spacing: float | Sequence[float] | None,
    dt: float | None,
    boundary: BoundarySpec | None,
    centering: str | None,
    layout: FieldData | None = None,
) -> Domain:
    """The domain with the given changes. A spacing or time step that only differs by rounding stays as it is."""
    old = domain
    if layout is not None:
        check_geometry(domain, layout)
        domain, spacing = replace(domain, grid=layout.grid, origin=layout.origin, **layout_of(layout)), layout.spacing
    if spacing is not None:
        steps = np.asarray(spacing, dtype=float).ravel()
        if steps.size not in (1, domain.rank) or not (np.isfinite(steps) & (steps > 0)).all():
            raise DataError(f"This model is {domain.rank}D and needs {domain.rank} positive spacing(s), not {spacing}.")
        if not np.allclose(steps, domain.spacing, rtol=_SAME, atol=0):
            if domain.positions and layout is None:
                raise DataError("This model's points are uneven. Give a recording with the new ones as layout=.")
            domain = replace(domain, spacing=tuple(np.broadcast_to(steps, domain.rank).tolist()))
    if dt is not None and domain.dt is not None and not np.isclose(dt, domain.dt, rtol=_SAME, atol=0):
        if not (np.isfinite(dt) and dt > 0):
            raise DataError(f"dt must be positive and finite, not {dt}.")
        domain = replace(domain, dt=float(dt))
    if centering not in (None, "cell", "node"):
        raise DataError(f'centering must be "cell" or "node", not {centering!r}.')
    domain = replace(domain, boundary=boundary or domain.boundary, centering=centering or domain.centering)
    return domain if layout is not None else _from_the_same_side(domain, old)


def _from_the_same_side(domain: Domain, old: Domain) -> Domain:
    """With the low side of each axis where it was, as a law that reads the coordinates needs."""
    if domain.positions or not old.origin or (domain.spacing, domain.centering) == (old.spacing, old.centering):
        return domain
    old_margin, margin = (np.array(d.spacing) * (d.centering == "cell") / 2 for d in (old, domain))
    shifts = np.where([sides is None for sides in domain.walls], 0.0, margin - old_margin)
    return replace(domain, origin=tuple((old.origin + shifts).tolist()))


def warn_of_other_steps(integrator: Integrator, domain: Domain, method: str, lengths: float | np.ndarray) -> None:
    """A law that was fitted for Euler steps has absorbed their time error, and is only right with those steps."""
    if integrator.method != "euler" or domain.dt is None:
        return
    fitted = domain.dt / integrator.substeps
    if method != "euler" or not np.allclose(lengths, fitted, rtol=1e-3, atol=0):
        _warn(
            f"This model was fitted for Euler steps of {fitted:g} and holds their time error, so other steps are less "
            'accurate. For a law that suits any step, fit with quadrature="simpson".'
        )


def warn_of_forward_differences(integrator: Integrator, domain: Domain) -> None:
    if domain.task == "evolution" and not integrator.is_forward_difference:
        _warn(
            f"This model advances by {integrator}, but one-step pairs hold forward differences, which would teach it "
            "the time error of one Euler step. Train it with lgno_keras.train_rollout, unless your targets are "
            "the true du/dt."
        )


def respaced(law: Law, probes: Probes, old: Sequence[float], new: Sequence[float]) -> Law:
    """The law on another grid: the same derivatives, without the terms that only corrected the old grid."""
    architecture, stencil = law.architecture, law.architecture.stencil
    if not stencil.differences:
        raise DataError("A model that reads raw windows is tied to its spacing. Fit it again on the new grid.")
    ratios = np.divide(new, old)
    if architecture.hidden:
        _warn(
            f"The network was trained at the spacing {tuple(old)} and keeps that grid's truncation error. "
            "Check it on a recording at the new spacing."
        )
    elif ratios.max() > 1:
        _warn_of_coarser(ratios.max())
    # A central difference errs by higher derivatives only, so a small term with fewer is real.
    law = law.keeping(~correcting_terms(law, probes) | (derivative_counts(architecture) < 3))
    factors = [np.prod(ratios ** stencil.orders[index]) for _, index in architecture.layout]
    return replace(law, feature_scales=architecture.fold.share(law.feature_scales * factors))


def moved_system(system: System, parameters: Parameters, new: Domain) -> tuple[System, Parameters]:
    """The equation in another domain, without what belonged to the old points."""
    old = system.domain
    if new.walls != old.walls:
        check_sides(new, system.factors)
    if _points(new) != _points(old):
        if system.profiles:
            raise DataError(
                f"This law has a source or coefficients that are given at its own {old.grid} points with the spacing "
                f"{old.spacing}, so it runs on no others. Fit it again on the new grid."
            )
        if OFFSETS in parameters:
            _warn("The sensor offsets belong to the training points, and are left out on these.")
        parameters = parameters.without(OFFSETS)
    if new.spacing != old.spacing:
        if (ratio := np.divide(new.spacing, old.spacing).max()) > 1:
            _warn_of_coarser(ratio)
        system, parameters = without_corrections(system, parameters)
    derivatives = system.derivatives
    if not (new.periodic and new.regular):
        derivatives = replace(nearest_stencils(system), dealias=None)
    if not new.regular:
        derivatives = replace(derivatives, kind="stencil", accuracy=2 if new.packed_mask else derivatives.accuracy)
    return replace(system, domain=new, derivatives=derivatives, probes=_moved_probes(system, new)), parameters


def _moved_probes(system: System, new: Domain) -> Probes:
    """The probes with their coordinates spread over the new grid, where a coefficient such as x² may be larger."""
    assert system.probes is not None
    features = system.probes.features.copy()
    for coordinate in system.coordinates:
        row = system.variables.index(coordinate)
        old_ends, new_ends = (domain.points[coordinate.axis][[0, -1]] for domain in (system.domain, new))
        features[row] = np.interp(features[row], old_ends, new_ends)
    return replace(system.probes, features=features)


def moved_observation(observation: Mapping[str, Any] | None, old: Domain, new: Domain) -> Mapping[str, Any] | None:
    """The instrument in another domain. Gains and offsets belong to their sensors."""
    if observation is None:
        return None
    if observation["sensors"] is not None and replace(new, dt=old.dt) != old:
        raise DataError(
            "This model runs on a grid of its own beyond its probes, whose points and sides cannot be changed. Give "
            "its equation and constants to from_equation with the new recording."
        )
    return observation if _points(new) == _points(old) else {**observation, "gains": None, "offsets": None}


def _points(domain: Domain) -> tuple:
    return domain.spacing, domain.grid, domain.positions, domain.packed_mask


def _warn_of_coarser(ratio: float) -> None:
    _warn(f"The new grid is {ratio:.3g} times coarser than the training grid, so expect larger errors.")


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=4)
