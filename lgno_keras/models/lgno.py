"""The local gradient neural operator."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, Self

import keras
import numpy as np

from lgno_keras.discretisation import Namespace, Tensor, host
from lgno_keras.discretisation.arrays import to_planar
from lgno_keras.discretisation.domain import Domain, as_recordings
from lgno_keras.discretisation.learned.architecture import Architecture, hidden_widths
from lgno_keras.discretisation.learned.law import Law
from lgno_keras.discretisation.learned.polynomials import polynomial_terms
from lgno_keras.discretisation.learned.sampling import Probes
from lgno_keras.discretisation.learned.stencil import Footprint, Stencil
from lgno_keras.layers.equation_terms import EquationTerms, equation_config
from lgno_keras.models.adaptation import moved_equation
from lgno_keras.models.stencil_operator import StencilOperator
from lgno_keras.models.whole_law import WholeLaw
from lgno_keras.stepping.backend import on_host
from lgno_keras.stepping.fitted_equation import FactorReader, FittedEquation
from lgno_keras.stepping.linearisation import coefficients, footprint, neighbour_weights
from lgno_keras.stepping.stability import Spectrum, mean_equation_stencil
from lgno_keras.stepping.stepper import LinearStencil, LinearTerms, SpectralLaw, Stepper
from pde_data import FieldData
from pde_data.symmetry import SymmetrySpec, symmetry_names


def default_footprint(rank: int) -> Footprint:
    return "cross" if rank == 3 else "box"


@keras.saving.register_keras_serializable("lgno_keras")
class LGNO(StencilOperator):
    """The response Σⱼ Gⱼ(z) uⱼ over each point's stencil, where G is a polynomial plus a small network.

    A zero field gives a zero response unless the model has a zero-state offset. It runs on a grid of any size.
    Get a trained one from `lgno_keras.fit`, or an untrained one from `from_data`.

    Args:
        equation: A sum of terms that is added to that response, with a discretisation of its own. A law that is
            only an equation has an empty stencil. Profiles, sensor offsets, uneven points or a mask fix the grid.
    """

    def __init__(self, *args: Any, equation: Mapping[str, Any] | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.equation_terms = None
        if equation is not None:
            self.equation_terms = terms = EquationTerms(self.domain, equation, dtype=self.dtype_policy, name="equation")
            self.rim_width, self.holds_equation = 1, True
            self.is_local = not (terms.stencils is None or terms.equation.conserved or self._is_tied_to_its_grid)
        self.build(self.field_shape)

    @classmethod
    def from_law(
        cls, law: Law, probes: Probes, domain: Domain, *, equation: FittedEquation | None = None, **kwargs: Any
    ) -> Self:
        if isinstance(law, WholeLaw):
            equation, law = equation or law.equation, law.window
        if equation is None:
            return super().from_law(law, probes, domain, **kwargs)
        config = equation_config(equation, domain)
        whole = WholeLaw.of(law, equation, np.array(config["scales"]))
        return super().from_law(whole, probes, domain, equation=config, **kwargs)

    @classmethod
    def from_fitted_equation(cls, equation: FittedEquation, domain: Domain, **kwargs: Any) -> Self:
        empty = Architecture(Stencil(domain.rank, radius=0), domain.channels, domain.conditioning_channels)
        law = Law(empty, np.ones(len(empty.layout)), np.ones(domain.channels), np.zeros(0))
        return cls.from_law(
            law, Probes(np.zeros((len(empty.layout), 1)), np.ones(1)), domain, equation=equation, **kwargs
        )

    @classmethod
    def from_data(
        cls,
        data: FieldData | Sequence[FieldData],
        hidden: int | Sequence[int] | None = 16,
        *,
        radius: int = 1,
        footprint: Footprint | None = None,
        degree: int | None = None,
        offset: bool = False,
        differences: bool = True,
        symmetry: SymmetrySpec | None = None,
        window_channels: Sequence[int] | None = None,
        modulus: bool = False,
        conditioning_window: bool = False,
        **kwargs: Any,
    ) -> Self:
        """An untrained model with its scales adapted to the data.

        Args:
            data: The training recordings.
            hidden: The width of the two hidden layers, or each layer's width; 0 for no network.
            radius: How far the stencil reaches.
            footprint: "box" (the default in 1D and 2D) or "cross" (the default in 3D).
            degree: Add a polynomial of this degree in the point's own values to the coefficients.
            offset: Learn the response to a zero field (zero-point calibration).
            differences: Read derivatives; False reads the paper's raw window.
            symmetry: Fold the model by this symmetry or these; see `pde_data.symmetry`.
            window_channels: The channels whose stencils the network reads; all by default.
            modulus: Give the network the sum of the squared channels, such as |ψ|².
            conditioning_window: Read the conditioning's derivatives too.
            **kwargs: `integrator`, `substeps`, `incompressible`, `seed`, and Keras's `name` and `dtype`.
        """
        first = as_recordings(data)[0]
        architecture = Architecture(
            Stencil(first.rank, radius, footprint or default_footprint(first.rank), differences),
            first.channels,
            first.conditioning_channels,
            hidden=hidden_widths(hidden),
            conditioning_window=conditioning_window,
            symmetry=symmetry_names(symmetry),
            window_channels=None if window_channels is None else tuple(window_channels),
            modulus=modulus,
        )
        terms = polynomial_terms(architecture, degree, offset=offset)
        return cls.from_architecture(data, replace(architecture, terms=terms), **kwargs)

    @property
    def equation(self) -> FittedEquation | None:
        """The float64 twin of the model's equation, with the present weights, if it has one."""
        return None if self.equation_terms is None else self.equation_terms.fitted

    @property
    def law(self) -> Law:
        terms = self.equation_terms
        return self.window_law if terms is None else WholeLaw.of(self.window_law, terms.fitted, terms.scales)

    def set_parameters(self, parameters: np.ndarray) -> None:
        super().set_parameters(parameters)
        if self.equation_terms is not None and isinstance(law := self.law, WholeLaw):
            self.equation_terms.assign(replace(law, parameters=np.asarray(parameters, dtype=np.float64)).equation)

    @property
    def reach(self) -> int:
        stencils = self.equation_terms and self.equation_terms.stencils
        return max(super().reach, stencils.reach if stencils else 0)

    @property
    def field_shape(self) -> tuple[int | None, ...]:
        free = super().field_shape
        return (None, *self.domain.grid, free[-1]) if self._is_tied_to_its_grid else free

    @property
    def offsets(self) -> np.ndarray:
        """Where each neighbour lies, in grid steps: `(neighbours, rank)`."""
        own = self.architecture.stencil.offsets
        if self.equation_terms is None:
            return np.array(own)
        return np.array(sorted({*own, *footprint(self.equation_terms.equation, self.domain.rank)}))

    def coefficients(self, z: Any) -> np.ndarray:
        """Each point's stencil in the data's units: `(batch, *grid, response channel, field channel, neighbour)`.

        The response is the sum of these weights times the field at `offsets`, plus the terms in which the field is
        no factor. Fourier derivatives, fluxes and uneven points are shown as the nearest even stencils.
        """
        z = np.asarray(on_host(z), dtype=np.float64)
        self._check_shape(z.shape)
        inputs, domain, fitted = to_planar(host, z), self.domain, self.equation
        if fitted is not None and fitted.offsets is not None:
            inputs = np.concatenate([inputs[: domain.channels] - fitted.offsets[:, None], inputs[domain.channels :]])
        parts = []
        if self.has_window:
            law = self.window_law
            weights = law.neighbour_weights(law.coefficients(law.scaled_features(inputs, domain)))
            parts.append(LinearStencil(weights, self.architecture.stencil.offsets))
        if fitted is not None:
            read = FactorReader(fitted.equation.factors, fitted.equation, domain, inputs, fitted.profiles)
            states = {factor: read(factor).ravel() for factor in fitted.equation.factors}
            weights = neighbour_weights(
                coefficients(fitted.terms, domain, states), fitted.equation, domain, self.offsets
            )
            weights = np.broadcast_to(weights.reshape(*weights.shape[:3], -1), (*weights.shape[:3], inputs[0].size))
            parts.append(LinearStencil(weights, self.offsets.tolist()))
        weights = reduce(LinearStencil.plus, parts).weights
        return np.moveaxis(weights, -1, 0).reshape(*z.shape[:-1], *weights.shape[:-1])

    def respond(self, z: Tensor) -> Tensor:
        if self.equation_terms is None:
            return super().respond(z)
        z = self.equation_terms.without_offsets(z)
        response = self.equation_terms.planar(z)
        return response + super().respond(z) if self.has_window else response

    def linear_stencil(self) -> LinearStencil:
        parts = [super().linear_stencil()] if self.has_window else []
        parts += [] if (fitted := self.equation) is None else [mean_equation_stencil(fitted, self.domain)]
        return reduce(LinearStencil.plus, parts)

    def spectrum(self, domain: Domain | None = None) -> Spectrum:
        if self.has_window:
            return Spectrum.of_network(self.window_law, self.probes, domain or self.domain, self.equation)
        assert self.equation is not None
        return Spectrum.of_equation(self.equation, domain or self.domain)

    def stepper(self) -> Stepper:
        return replace(super().stepper(), spectral=self._spectral_law())

    def get_config(self) -> dict[str, Any]:
        terms = self.equation_terms
        return super().get_config() | ({} if terms is None else {"equation": terms.config()})

    @classmethod
    def from_config(cls, config: dict[str, Any], custom_objects: Any = None) -> Self:
        if equation := config.get("equation"):
            # A file that names no wave speed was saved when there was only this one.
            form = equation["form"] | {"derivatives": {"wave_speed": "row_sums"} | equation["form"]["derivatives"]}
            config = config | {"equation": equation | {"form": form}}
        return super().from_config(config, custom_objects)

    @property
    def has_window(self) -> bool:
        """Whether the stencil's own polynomial or network is part of the response."""
        return self.equation_terms is None or bool(self.architecture.num_parameters)

    @property
    def _is_tied_to_its_grid(self) -> bool:
        terms = getattr(self, "equation_terms", None)
        return not self.domain.regular or bool(terms and (terms.profiles is not None or terms.offsets is not None))

    def _frozen(self, stepper: Stepper) -> Stepper:
        if stepper.spectral is not None and self.equation_terms is not None:
            values = self.equation_terms.frozen_values()
            stepper = replace(stepper, spectral=stepper.spectral._replace(values=lambda: values))
        return super()._frozen(stepper)

    def _frozen_response(self, xp: Namespace) -> Callable[[Tensor], Tensor]:
        window, terms = super()._frozen_response(xp), self.equation_terms
        if terms is None:
            return window
        values = terms.frozen_values()

        def respond(z: Tensor) -> Tensor:
            response = terms.planar(z := terms.without_offsets(z), xp, values)
            return response + window(z) if self.has_window else response

        return respond

    def _spectral_law(self) -> SpectralLaw | None:
        terms = self.equation_terms
        if self.has_window or terms is None or terms.spectral is None:
            return None
        if terms.stencils is not None and not self.integrator.is_exponential:
            return None
        return SpectralLaw(terms.spectral, terms.values, terms.without_offsets)

    def _linear_part(self) -> LinearStencil | LinearTerms:
        if self.equation_terms is None or (law := self._spectral_law()) is None:
            return self.linear_stencil()
        return LinearTerms(self.equation_terms.scaled_weights, law.response)

    def _copied_to(self, domain: Domain, **kwargs: Any) -> Self:
        fitted = self.equation
        return super()._copied_to(domain, equation=fitted and moved_equation(fitted, self.domain, domain), **kwargs)
