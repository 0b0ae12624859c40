"""The float64 twin of an LGNO that holds an equation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from lgno_keras.discretisation import host
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.learned.law import Law
from lgno_keras.stepping.fitted_equation import FittedEquation
from lgno_keras.stepping.integrators import Integrator
from lgno_keras.stepping.response import Values
from lgno_keras.stepping.step_size import equation_stepper
from lgno_keras.stepping.stepper import LinearStencil, Stepper


@dataclass(frozen=True)
class WholeLaw(Law):
    """A `Law` plus an equation. Methods that take scaled features give the stencil's part alone.

    `parameters` go on after the stencil's: the equation's weights over their `scales`, its profiles, its offsets.
    """

    like: FittedEquation
    scales: np.ndarray

    @classmethod
    def of(cls, window: Law, fitted: FittedEquation, scales: np.ndarray) -> WholeLaw:
        fixed = [array.ravel() for array in (fitted.profiles, fitted.offsets) if array is not None]
        parameters = np.concatenate([window.parameters, fitted.weights / scales, *fixed])
        return cls(window.architecture, window.feature_scales, window.response_scales, parameters, fitted, scales)

    @property
    def trainable(self) -> int:
        """How many of the parameters train."""
        return self.architecture.num_parameters + len(self.scales)

    @cached_property
    def window(self) -> Law:
        own = self.parameters[: self.architecture.num_parameters]
        return Law(self.architecture, self.feature_scales, self.response_scales, own)

    @cached_property
    def equation(self) -> FittedEquation:
        weights = self.parameters[self.architecture.num_parameters : self.trainable] * self.scales
        fixed: dict[str, Any] = {}
        rest = self.parameters[self.trainable :]
        for name in ("profiles", "offsets"):
            if (array := getattr(self.like, name)) is not None:
                fixed[name], rest = rest[: array.size].reshape(array.shape), rest[array.size :]
        return replace(self.like, weights=weights, **fixed)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self.window.jacobian(x)

    def respond(self, z: np.ndarray, domain: Domain) -> np.ndarray:
        return self.stepper(domain, Integrator()).respond(z)

    def stepper(self, domain: Domain, integrator: Integrator, linear: LinearStencil | None = None) -> Stepper:
        """The host's step. With a network, an exponential integrator needs the `linear` part that it takes exactly."""
        fitted, has_window = self.equation, bool(self.architecture.num_parameters)
        values = Values(list(fitted.weights), None if fitted.profiles is None else fitted.profiles[:, None])
        alone = equation_stepper(fitted.equation, values, domain, Integrator() if has_window else integrator)
        state = partial(_without, fitted.offsets)

        def respond(z: np.ndarray) -> np.ndarray:
            response = alone.respond(z := state(z))
            return response + self.window.respond(z, domain) if has_window else response

        if has_window:
            return Stepper(host, respond, lambda: linear, domain, integrator, alone.rim_width)
        return replace(alone, respond=respond, spectral=alone.spectral and alone.spectral._replace(state=state))


def _without(offsets: np.ndarray | None, z: np.ndarray) -> np.ndarray:
    return z if offsets is None else np.concatenate([z[: len(offsets)] - offsets[:, None], z[len(offsets) :]])
