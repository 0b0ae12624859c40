"""Fitting the constants, the functions and the profiles of the user's own equation."""

from __future__ import annotations

import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from lgno_keras.discretisation.domain import as_recordings
from lgno_keras.discretisation.integrator import Integrator
from lgno_keras.discretisation.refinement import unbounded_ends
from lgno_keras.inference.binning import binned
from lgno_keras.inference.check import checked
from lgno_keras.inference.declaration import Declaration, names_of
from lgno_keras.inference.delivery import checked_dtype, delivered, runnable
from lgno_keras.inference.diagnosis import check_learnable, jump_message, warn_of_wrong_boundary
from lgno_keras.inference.estimate import Budget, Estimate, Estimator, Rejected
from lgno_keras.inference.estimators import estimators_for, finished
from lgno_keras.inference.findings import (
    POOR,
    common_report,
    constants_report,
    numbers_before_the_check,
    quality_report,
)
from lgno_keras.inference.instrument import as_probes
from lgno_keras.inference.integration import is_well_posed
from lgno_keras.inference.readings import Readings
from lgno_keras.inference.shooting.estimator import Shooting
from lgno_keras.inference.split import Split
from lgno_keras.inference.starting_values import Hint, starts
from lgno_keras.inference.walls import with_guessed_walls
from lgno_keras.models import LGNO
from lgno_keras.stepping.projection import best_projection
from pde_data import DataError, DataWarning, FieldData

_SECONDS = 60.0
_MOST_STARTS, _SAME_MISFIT = 5, 1.05


def calibrate(
    equation: str | Sequence[str],
    data: FieldData | Sequence[FieldData],
    *,
    parameters: Mapping[str, float | tuple[float, float]] | None = None,
    separate: Sequence[str] = (),
    functions: Sequence[str] = (),
    profiles: Sequence[str] = (),
    observed: str | Mapping[str, str] | None = None,
    dtype: str | None = None,
) -> LGNO:
    """Fit an equation's constants to a recording, or to several. No term is added or dropped.

    `explain(model)` gives each constant with its standard error and its unit, and says how well the equation fits.

    Args:
        equation: Such as "u_t = D*u_xx - V*u/(K + u)", with one for each field. A name that is no field, no
            conditioning channel and none of x, y, z and t is a constant to fit.
        data: The readings.
        parameters: For any constant a start, or its bounds as `(low, high)`. Neither is needed.
        separate: The constants that get a value for each sample of each recording: "D[0]", "D[1]", ...
        functions: The names of unknown functions, such as g in "u_t = D*u_xx - g(u)". Each is a small network.
        profiles: The names of unknown fields that are fixed in time, such as the shape of a source.
        observed: What the data's channel reads if not a field itself, such as "f + b"; or a dict by channel.
        dtype: The model's precision; Keras's default if None.

    Raises:
        DataError: If the equation is ill-posed at the constants that fit, or if the fit does not converge.
    """
    started, dtype = time.perf_counter(), checked_dtype(dtype)
    declaration = Declaration.of(equation, None, functions, profiles, observed)
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        calibration = Calibration(declaration, prepared_recordings(data), parameters, separate)
        model = calibration.model(calibration.searched(), dtype)
    model.report["seconds"] = round(time.perf_counter() - started, 2)
    if model.report["quality"]["is_poor"]:
        warnings.warn(model.report["quality"]["text"], DataWarning, stacklevel=2)
    return model


def prepared_recordings(data: FieldData | Sequence[FieldData]) -> list[FieldData]:
    recordings = [recording.loaded() for recording in as_recordings(data)]
    check_learnable(recordings, fewest_points=2)
    warn_of_wrong_boundary(recordings[0])
    return binned(recordings)


class Calibration:
    """One equation on some recordings. It is fitted without their sealed frames, checked on those, and fitted again."""

    def __init__(
        self,
        declaration: Declaration,
        recordings: list[FieldData],
        parameters: Mapping[str, Any] | None = None,
        separate: Sequence[str] = (),
    ) -> None:
        if (
            declaration.lines
            and "=" in declaration.lines[0]
            and declaration.prepared(recordings[0]).task != recordings[0].task
        ):
            raise DataError(
                "An equation for u_t or u_tt needs a recording without a source, and one for f needs the source."
            )
        self.declaration, self.split = declaration, Split.of([declaration.prepared(data) for data in recordings])
        self.readings, self.budget = Readings(self.split.searched), Budget(_SECONDS)
        self.declared = declaration.on(self.readings.domain, float(recordings[0].times[0]))
        system = self.declared.system
        system.check()
        if (system.coordinates or system.profiles) and len({(data.grid, data.origin) for data in recordings}) > 1:
            raise DataError("An equation with coordinates or profiles needs all its recordings on the same points.")
        self.hints = _hints(parameters, system.constants)
        self.counts = dict.fromkeys(names_of(separate, "separate"), sum(data.num_samples for data in recordings))
        _check_constants(self.counts, system.constants, "separate")

    def searched(self) -> Estimate:
        """The best estimate from several starts. It stops at one that leaves only noise, or at two that agree."""
        observation = replace(self.readings.observation, mixing=self.declared.mixing)
        guesses = [
            self._equipped(start)
            for start in starts(self.declared, observation, self.readings, self.hints, self.counts)
        ]
        found: list[Estimate] = []
        failures: list[Rejected] = []
        for estimator in self._estimators(self.readings, guesses[0]):
            fits: list[Estimate] = []
            for start in _likeliest_first(estimator, guesses)[:_MOST_STARTS]:
                result = self._converged(estimator, start, self.readings)
                if isinstance(result, Rejected):
                    failures.append(result)
                    continue
                agrees = any(1 / _SAME_MISFIT < fit.unexplained / result.unexplained < _SAME_MISFIT for fit in fits)
                fits.append(result)
                if (
                    result.leaves_only_noise
                    or (agrees and result.unexplained < POOR)
                    or not self.budget.allows(_SECONDS / 2)
                ):
                    break
            found += sorted(fits, key=lambda fit: fit.unexplained)[:1]
            if found:
                return found[0]
        raise DataError(_failure(failures))

    def model(self, searched: Estimate, dtype: str) -> LGNO:
        """Check the estimate on the sealed frames, and then fit it to all of them."""
        split, self.budget.spent = self.split, 0.0
        law = runnable(searched, self.readings)
        check = checked(law, split.unsealed(), split.sealed, estimated=self.readings.stride == 1)
        readings = Readings(split.unsealed())
        start = replace(searched, observation=replace(searched.observation, noise=readings.observation.noise))
        estimator = next(e for e in self._estimators(readings, start, searched.estimator.takes_steps))
        final = self._converged(estimator.like(searched), start, readings)
        if isinstance(final, Rejected):
            raise DataError(_failure([final]))
        if not final.converged:
            raise DataError(
                "The fit does not converge: its constants keep moving. Give starts or bounds in parameters=, or "
                "write a number for a constant that the data cannot tell."
            )
        final = runnable(replace(final, covariance=final.estimator.covariance(final)), readings)
        report = common_report(final, readings, check) | constants_report(final)
        report |= {"choice": f"a given equation, by {estimator.name}", "equations": self.declaration.lines}
        report["quality"] = quality_report(final, check, jump_message(readings))
        model = delivered(final, readings.inputs(final.system.domain.order), report, dtype)
        model.report["held_out"]["numbers"] = numbers_before_the_check(law, model)
        return model

    def _estimators(self, readings: Readings, start: Estimate, needs_solver: bool = False) -> Any:
        system = start.system
        needs_solver = needs_solver or bool(system.integrator.projection or system.conserved)
        return estimators_for(
            readings,
            start.observation,
            system.domain.order,
            self.budget,
            needs_solver=needs_solver,
            thorough=True,
        )

    def _equipped(self, start: Estimate) -> Estimate:
        """With what the recording needs beside the equation: learned sides, a pressure, or the unknowns of probes."""
        readings = self.readings
        start = with_guessed_walls(start, readings)
        if "pressure" in self.declared.extras:
            start = start.changed(
                integrator=Integrator(projection=best_projection(readings.originals[0], readings.domain)[0])
            )
        is_line = readings.evolving and readings.domain.rank == 1 and not start.observation.mixing
        if is_line and (unbounded_ends(readings.domain) or (readings.has_few_sensors and readings.noisy)):
            return as_probes(start, readings)
        return start

    def _converged(self, estimator: Estimator, start: Estimate, readings: Readings) -> Estimate | Rejected:
        law = finished(estimator, start)
        if isinstance(law, Estimate) and not is_well_posed(
            law, readings.inputs(law.system.domain.order), readings.duration
        ):
            return Rejected(law.system, "is ill-posed")
        return law


def _likeliest_first(estimator: Estimator, guesses: list[Estimate]) -> list[Estimate]:
    """One rollout of each tells which starts are near, at a small part of the cost of a fit."""
    if not isinstance(estimator, Shooting):
        return guesses
    return sorted(guesses, key=estimator.first_error)


def _hints(parameters: Mapping[str, Any] | None, constants: Sequence[str]) -> dict[str, Hint]:
    if not isinstance(parameters, Mapping | None):
        raise DataError(f'parameters must be a dict, such as {{"K": 20, "m": (1, 4)}}, not {parameters!r}.')
    _check_constants(parameters or {}, constants, "parameters")
    hints = {}
    for name, given in (parameters or {}).items():
        try:
            values = np.array(given, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.shape == () and np.isfinite(values):
            hints[name] = Hint(float(values))
        elif values.shape == (2,) and values[0] < values[1]:
            hints[name] = Hint(None, *values.tolist())
        else:
            raise DataError(f"{name} needs a finite start, or bounds (low, high) with low < high, and not {given!r}.")
    return hints


def _check_constants(names: Mapping[str, Any], constants: Sequence[str], option: str) -> None:
    if unknown := [name for name in names if name not in constants]:
        raise DataError(
            f"{option} names {unknown[0]!r}, but the equation's constants are {', '.join(constants) or 'none'}."
        )


def _failure(rejections: Sequence[Rejected]) -> str:
    reasons = {rejection.reason for rejection in rejections}
    if "is ill-posed" in reasons:
        return (
            "The equation is ill-posed at the constants that fit: its shortest waves grow fastest, as when heat flows "
            "backwards. Check the sign of its highest derivative and any bounds, and that the frames run forwards."
        )
    if reasons == {"was over budget"}:
        return "The fit does not converge: the equation is too stiff on this grid. Give starts, or fewer points."
    return (
        "The fit does not converge: the equation blows up or is not finite from every start. Check its signs, and give "
        "starts or bounds in parameters=."
    )
