"""A model from an equation that is already known."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lgno_keras.discretisation.derivatives import Derivatives
from lgno_keras.discretisation.domain import Domain, as_recordings
from lgno_keras.discretisation.integrator import Integrator, Method
from lgno_keras.discretisation.refinement import unbounded_ends
from lgno_keras.inference.declaration import Declaration, names_of
from lgno_keras.inference.delivery import delivered
from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.instrument import on_fine_grid
from lgno_keras.inference.integration import Pins, state_inputs, with_stable_steps
from lgno_keras.inference.observation import Observation
from lgno_keras.models import LGNO
from lgno_keras.stepping.host_stepper import with_accurate_steps
from lgno_keras.stepping.probing import surveyed_inputs
from lgno_keras.stepping.projection import best_projection
from lgno_keras.stepping.stability import Spectrum
from lgno_keras.symbolic.parameters import Block, Parameters
from lgno_keras.symbolic.terms import Constant, atoms_in
from pde_data import DataError, FieldData
from pde_data.arguments import finite_number
from pde_data.field_data import check_recording


def from_equation(
    equation: str | Sequence[str],
    data: FieldData,
    *,
    parameters: Mapping[str, float] | None = None,
    derivatives: Derivatives | None = None,
    integrator: Method | None = None,
    substeps: int | None = None,
    dtype: str | None = None,
) -> LGNO:
    """A model that solves an equation on a recording's grid, with no fit. Its numbers can still be trained.

    Args:
        equation: Such as "u_t = -u*u_x + 0.1*u_xx", or what `explain` prints. Each channel has one, in a list or
            separated by ";" or by lines. The left side is `u_t`, `u_tt`, or `f` for a source.
        data: Gives the names, the grid, the time step and the boundary. Its frames, of which one is enough, are the
            states for which the integrator is made stable and accurate.
        parameters: The value of each named constant, as in `{"K": 30}`.
        derivatives: How to take them; by default as accurately as the grid allows.
        integrator: Pins the method.
        substeps: Pins its steps per frame.
        dtype: The model's precision; Keras's default if None.
    """
    check_recording(data)
    if not isinstance(derivatives, Derivatives | None):
        raise DataError(f'derivatives must be such as lgno_keras.Derivatives("flux"), not {derivatives!r}.')
    if not isinstance(parameters, Mapping | None):
        raise DataError(f'parameters must give each constant a value, as in {{"K": 30}}, not {parameters!r}.')
    values = {name: finite_number(name, value) for name, value in (parameters or {}).items()}
    declaration = Declaration.of(equation, names_of(list(values), "The keys of parameters"))
    data = declaration.prepared(data)
    sensors = Domain.of(as_recordings(data))
    system, _, _, extras = declaration.on(sensors, float(data.times[0]))
    if unused := set(values) - set(system.constants):
        raise DataError(f"The equation has no constant {min(unused)!r}. Check its spelling, or leave it out.")
    projection = best_projection(data, system.domain)[0] if "pressure" in extras and data.source is None else None
    # A term without a named constant trains by its number.
    named = tuple(entry for entry in system.known if any(isinstance(a, Constant) for a in atoms_in(entry[1])))
    plain = [entry for entry in system.known if entry not in named]
    system = replace(
        system, known=named, derivatives=derivatives or system.derivatives, integrator=Integrator(projection=projection)
    )
    blocks = Parameters({name: Block(np.array([value])) for name, value in values.items()})
    law = Estimate(system, blocks, Observation(sensors, (0.0,) * sensors.channels, blur=data.blur))
    law = law.with_parts([((1.0, term),) for _, term in plain], [weight for weight, _ in plain])
    law = on_fine_grid(law) if unbounded_ends(sensors) else law
    law.system.check()
    inputs = surveyed_inputs(data, replace(sensors, order=system.domain.order))
    law = with_stable_steps(law, inputs, Pins(integrator if integrator != "euler" else None))
    if data.source is None:
        if integrator == "euler":
            law = law.changed(integrator=Spectrum.of(law.system, law.parameters).stable("euler", projection))
        if substeps is None:
            z = state_inputs(inputs, law.observation, system.domain.order, law.system.domain.grid)
            law = replace(law, system=with_accurate_steps(law.system, law.parameters, z))
        else:
            law = law.changed(integrator=replace(law.system.integrator, substeps=substeps))
    report = {"choice": f"a given equation with {law.system.derivatives}", "parameters": len(plain) + len(values)}
    if values:
        report["equations"] = declaration.lines
    return delivered(law, inputs, report, dtype)
