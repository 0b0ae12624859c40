"""The base of the local models, whose response at a point depends on its stencil alone."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np
from keras import ops

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.discretisation.domain import Domain, as_recordings
from lgno_keras.discretisation.integrator import Integrator, Method
from lgno_keras.discretisation.learned.architecture import Architecture
from lgno_keras.discretisation.learned.law import NEAR_LINEAR_GAINS, Law
from lgno_keras.discretisation.learned.sampling import Probes, Survey
from lgno_keras.layers import StencilPatches, SymmetryFold
from lgno_keras.layers.local_law import LocalLaw
from lgno_keras.layers.scales import Scales
from lgno_keras.models.adaptation import respaced
from lgno_keras.models.field_operator import FieldOperator
from lgno_keras.models.frozen import frozen_response
from lgno_keras.stepping.bands import in_bands, wants_bands
from lgno_keras.stepping.namespaces import forecast_ops
from lgno_keras.stepping.projection import best_projection
from lgno_keras.stepping.stability import Spectrum, mean_linear_stencil, wall_stiffness
from lgno_keras.stepping.stepper import LinearStencil, Stepper
from pde_data import DataError, FieldData
from pde_data.symmetry import check_symmetry

Respond = TypeVar("Respond", bound=Callable[..., Tensor])


def _start_gains(architecture: Architecture) -> tuple[float, float]:
    """Factors on the first and the last layer's Glorot weights.

    Gauss–Newton converges best from a nearly linear law. LGNO's last bias is one; a direct network gets there
    through its layers, and stalls if the last is small too. Raw windows start as the paper's do.
    """
    if not architecture.stencil.differences:
        return 1.0, 1.0
    return (0.05, 1.0) if architecture.direct else NEAR_LINEAR_GAINS


def known_law(respond: Respond) -> Respond:
    """Marks a `respond` that is wholly described by the model's law, so that a forecast may run a faster twin."""
    respond.is_known_law = True  # type: ignore[attr-defined]
    return respond


class StencilOperator(FieldOperator):
    """A model made of `StencilPatches` and a pointwise law, optionally inside a `SymmetryFold`.

    Args:
        architecture: The stencil, and the shapes of the polynomial and the network.
        feature_scales: What each feature is divided by.
        response_scales: What each output is multiplied by.
        probes: A sample of the training states.
    """

    def __init__(
        self,
        domain: Domain | Mapping[str, Any],
        architecture: Architecture | Mapping[str, Any],
        feature_scales: Sequence[float] | np.ndarray,
        response_scales: Sequence[float] | np.ndarray,
        probes: Mapping[str, Any],
        **kwargs: Any,
    ) -> None:
        super().__init__(domain, **kwargs)
        self.architecture = architecture = Architecture.from_config(architecture)
        check_symmetry(architecture.symmetry, self.domain.spacing, self.domain.walls, self.domain.channels)
        self.feature_scaling = Scales(feature_scales, dtype=self.dtype_policy, name="feature_scales")
        self.response_scaling = Scales(response_scales, dtype=self.dtype_policy, name="response_scales")
        self.probes = Probes(np.array(probes["features"]), np.array(probes["weights"]))
        stencil = architecture.stencil
        self.rim_width = stencil.rim_width
        shared: dict[str, Any] = {
            "radius": stencil.radius,
            "footprint": stencil.footprint,
            "differences": stencil.differences,
        }
        self.patches = StencilPatches(
            **shared,
            boundary=self.domain.boundary,
            spacing=self.domain.spacing,
            centering=self.domain.centering,
            one_sided=stencil.one_sided,
            dtype=self.dtype_policy,
            name="patches",
        )
        self.fold = SymmetryFold(
            LocalLaw(architecture, dtype=self.dtype_policy, name="law"),
            architecture.symmetry,
            **shared,
            channels=architecture.channels,
            scalar_windows=architecture.fold.scalar_windows,
            dtype=self.dtype_policy,
            name="fold",
        )
        self.patches.build((*self.field_shape[:-1], architecture.channels))
        self.fold.build((*self.field_shape[:-1], len(architecture.layout)))

    @classmethod
    def from_law(cls, law: Law, probes: Probes, domain: Domain, **kwargs: Any) -> Self:
        model = cls(domain, law.architecture, law.feature_scales, law.response_scales, probes.config(), **kwargs)
        model.fold.layer.set_parameters(law.parameters)
        return model.described()

    @classmethod
    def from_architecture(
        cls,
        data: FieldData | Sequence[FieldData],
        architecture: Architecture,
        *,
        integrator: Method = "euler",
        substeps: int = 1,
        incompressible: bool = False,
        seed: int = 0,
        **kwargs: Any,
    ) -> Self:
        """An untrained model with its scales adapted to the data."""
        recordings = as_recordings(data)
        domain = Domain.of(recordings)
        check_symmetry(architecture.symmetry, domain.spacing, domain.walls, domain.channels)
        projection = best_projection(recordings[0], domain)[0] if incompressible else None
        survey = Survey.of(recordings, architecture, domain)
        law = survey.law.with_terms(architecture.terms, np.zeros(len(architecture.terms)))
        law = law.with_network(architecture, seed, _start_gains(architecture))
        return cls.from_law(
            law, survey.probes, domain, integrator=Integrator(integrator, substeps, projection), **kwargs
        )

    @property
    def reach(self) -> int:
        return self.architecture.stencil.radius

    @property
    def takes_bands(self) -> bool:
        return bool(self.architecture.hidden) and not self._has_its_own_response

    @property
    def feature_scales(self) -> np.ndarray:
        return self.feature_scaling.values

    @property
    def response_scales(self) -> np.ndarray:
        return self.response_scaling.values

    @property
    def law(self) -> Any:
        """The float64 twin of the whole model: its `parameters` as one vector, and `respond` in NumPy."""
        return self.window_law

    @property
    def window_law(self) -> Law:
        """The float64 twin of the stencil's polynomial and network, with the present weights."""
        return Law(self.architecture, self.feature_scales, self.response_scales, self.fold.layer.get_parameters())

    def set_parameters(self, parameters: np.ndarray) -> None:
        """Assign all the parameters from one vector, in the order of `law.parameters`."""
        if np.shape(parameters) != (count := len(self.law.parameters),):
            raise DataError(
                f"This model has {count} parameters, but received the shape {np.shape(parameters)}. "
                "Give a vector like model.law.parameters."
            )
        self._assign_vector(np.asarray(parameters))

    @known_law
    def respond(self, z: Tensor) -> Tensor:
        if self.architecture.hidden and wants_bands(z):
            return in_bands(forecast_ops(), self._of_features, z, self.architecture, self.domain)
        channels = self.domain.channels
        x = self.patches.planar(z[:channels])
        if self.domain.conditioning_channels:
            x = ops.concatenate([x, self.architecture.conditioning_features(ops, z[channels:], self.domain)], axis=0)
        y = self._of_features(ops.reshape(x, (len(self.architecture.layout), -1)))
        return ops.reshape(y, (channels, *ops.shape(z)[1:]))

    def linear_stencil(self) -> LinearStencil:
        return mean_linear_stencil(self.window_law, self.probes)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {
            "architecture": self.architecture.config(),
            "feature_scales": self.feature_scaling.given.tolist(),
            "response_scales": self.response_scaling.given.tolist(),
            "probes": self.probes.config(),
        }

    def spectrum(self, domain: Domain | None = None) -> Spectrum:
        """The law's rates at the training states, which decide how it can be stepped."""
        return Spectrum.of_network(self.window_law, self.probes, domain or self.domain)

    @property
    def _has_its_own_response(self) -> bool:
        """Whether a user's subclass has replaced `respond`."""
        return not getattr(type(self).respond, "is_known_law", False)

    def _assign_vector(self, parameters: np.ndarray) -> None:
        self.fold.layer.set_parameters(parameters)

    def _frozen(self, stepper: Stepper) -> Stepper:
        if self._has_its_own_response:
            return stepper
        return replace(stepper, respond=self._frozen_response(stepper.xp))

    def _frozen_response(self, xp: Namespace) -> Callable[[Tensor], Tensor]:
        return frozen_response(xp, self.window_law, self.domain, self.compute_dtype)

    def _of_features(self, x: Tensor) -> Tensor:
        return self.response_scaling.multiply(self.fold.planar(self.feature_scaling.divide(x)))

    def _moved_to(self, domain: Domain, method: Method | None) -> Self:
        model, present = self._copied_to(domain), self.integrator
        is_alike = self._what_sets_the_step(domain) == self._what_sets_the_step(self.domain)
        if domain.dt is not None and not (is_alike and method in (None, present.method)):
            present = self._integrator_for(model, method)
        model.integrator = present
        return model

    def _what_sets_the_step(self, domain: Domain) -> tuple:
        place = (domain.origin, domain.grid) if None not in self.field_shape[1:] else None
        sides = (domain.periodic, wall_stiffness(domain))
        return domain.spacing, domain.dt, domain.positions, domain.regular, sides, place

    def _copied_to(self, domain: Domain, **kwargs: Any) -> Self:
        """The same law in another domain, with no integrator chosen yet."""
        law = self.window_law
        if len(law.parameters):
            domain.require_regular("A network")
        if domain.spacing != self.domain.spacing and len(law.parameters):
            check_symmetry(self.architecture.symmetry, domain.spacing, domain.walls, domain.channels)
            law = respaced(law, self.probes, self.domain.spacing, domain.spacing)
        shared = {"report": self.report, "name": self.name, "dtype": self.dtype_policy.name}
        return self.from_law(law, self.probes, domain, **shared, **kwargs)

    def _integrator_for(self, moved: Self, method: Method | None) -> Integrator:
        """A stable integrator whose substeps are no longer than the present ones, which were found accurate."""
        present, domain = self.integrator, moved.domain
        as_short = self._substeps_for(domain)
        if method in (None, "euler") and present.method == "euler":
            at_old_step = moved.spectrum(replace(domain, dt=self.domain.dt))
            if at_old_step.stable("euler").substeps <= self.spectrum().stable("euler").substeps:
                return replace(present, substeps=as_short)
        transformable = domain.periodic and domain.regular
        # A limited flux needs its own integrator, and an equation's exponential one is exact in its linear terms.
        if method is None and present.method == "ssprk3":
            method = "ssprk3"
        elif method is None and present.is_exponential and self.stepper().spectral and transformable:
            method = "etdrk4"
        spectrum = moved.spectrum()
        if method is None:
            chosen = spectrum.cheapest(transformable, present.projection, rkc=present.method == "rkc")
        else:
            chosen = spectrum.stable(method, present.projection)
        if chosen.is_exponential and not self.stepper().spectral:
            chosen = replace(chosen, substeps=max(2, chosen.substeps))
        alike = chosen.method == present.method or (chosen.is_exponential and present.is_exponential)
        return replace(chosen, substeps=max(chosen.substeps, as_short)) if alike else chosen
