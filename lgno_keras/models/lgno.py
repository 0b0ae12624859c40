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
from lgno_keras.discretisation.domain import Domain, as_recordings, from_config
from lgno_keras.discretisation.integrator import Integrator
from lgno_keras.discretisation.learned.architecture import Architecture, hidden_widths
from lgno_keras.discretisation.learned.law import Law
from lgno_keras.discretisation.learned.polynomials import polynomial_terms
from lgno_keras.discretisation.learned.sampling import Probes
from lgno_keras.discretisation.learned.stencil import Footprint, Stencil
from lgno_keras.layers.equation_terms import EquationTerms, equation_config
from lgno_keras.models.adaptation import moved_observation, moved_system
from lgno_keras.models.law_vector import LawVector
from lgno_keras.models.stencil_operator import StencilOperator, known_law
from lgno_keras.stepping.backend import on_host
from lgno_keras.stepping.linearisation import coefficients, footprint, neighbour_weights
from lgno_keras.stepping.probing import FactorValues, without_offsets
from lgno_keras.stepping.stability import Spectrum, mean_equation_stencil
from lgno_keras.stepping.stepper import LinearStencil, LinearTerms, SpectralLaw, Stepper
from lgno_keras.symbolic.parameters import NETWORK, Block, Parameters
from lgno_keras.symbolic.system import Network, System
from pde_data import DataError, FieldData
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
            only an equation has an empty stencil. Profiles, coordinates, sensor offsets, uneven points or a mask
            fix the grid.
        observation: What lies between the field and the readings, for `forecast`.
    """

    def __init__(
        self,
        *args: Any,
        equation: Mapping[str, Any] | None = None,
        observation: Mapping[str, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self._plain.values["observation"] = observation
        self.equation_terms = None
        if equation is not None:
            self.equation_terms = terms = EquationTerms(self.domain, equation, dtype=self.dtype_policy, name="equation")
            self.rim_width, self.holds_equation = terms.system.rim_width, True
            self.is_local = not (terms.stencils is None or terms.system.conserved or self._is_tied_to_its_grid)
        self.build(self.field_shape)

    @classmethod
    def from_law(cls, law: Law | LawVector, probes: Probes, domain: Domain, **kwargs: Any) -> Self:
        """The model of another's `law`, which takes Euler steps unless it is given an `integrator`."""
        if isinstance(law, Law):
            return super().from_law(law, probes, domain, **kwargs)
        system, parameters = moved_system(law.system, law.numbers, domain)
        integrator = from_config(Integrator, kwargs.pop("integrator", None) or {})
        return cls.from_system(replace(system, integrator=integrator), parameters, **kwargs)

    @classmethod
    def from_system(cls, system: System, parameters: Parameters, **kwargs: Any) -> Self:
        """The model of a system that has its probes."""
        domain = system.sides(parameters)
        if system.network is None:
            empty = Architecture(Stencil(domain.rank, radius=0), domain.channels, domain.conditioning_channels)
            law = Law(empty, np.ones(len(empty.layout)), np.ones(domain.channels), np.zeros(0))
            probes = Probes(np.zeros((len(empty.layout), 1)), np.ones(1))
        else:
            law, probes = system.network_law(parameters), system.network.probes
        equation = equation_config(system, parameters) if system.terms or system.network is None else None
        model = cls.from_law(law, probes, domain, equation=equation, integrator=system.integrator, **kwargs)
        model.assign(system, parameters)
        return model.described()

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
    def system(self) -> System:
        """The model's law, which with `numbers` is its float64 twin on the host."""
        terms, none = self.equation_terms, Probes(np.zeros((0, 1)), np.ones(1))
        system = System(self.domain, probes=none, rim_rows=self.rim_width) if terms is None else terms.system
        network = Network(self.window_law, self.probes) if self.has_window else None
        return replace(system, integrator=self.integrator, network=network)

    @property
    def numbers(self) -> Parameters:
        """The present weights, by name and in the data's units."""
        parameters = Parameters() if self.equation_terms is None else self.equation_terms.get_parameters()
        return Parameters({NETWORK: Block(self.window_law.parameters), **parameters}) if self.has_window else parameters

    @property
    def law(self) -> Law | LawVector:
        return self.window_law if self.equation_terms is None else LawVector.of(self.system, self.numbers)

    @property
    def observation(self) -> Mapping[str, Any] | None:
        """The stored form of the instrument that the model was fitted through, if its readings are not its state."""
        return self._plain.values["observation"]

    def assign(self, system: System, parameters: Parameters) -> None:
        """Set the weights to the parameters of a system like the model's own."""
        if self.equation_terms is not None:
            self.equation_terms.set_parameters(system, parameters)
        if system.network is not None:
            self.fold.layer.set_parameters(system.network_law(parameters).parameters)

    def for_sample(self, index: int) -> Self:
        """A copy with one sample's values of the constants that `calibrate` fitted separately."""
        found = self.report.get("constants", {})
        chosen = {name: found[key] for name in self.system.constants if (key := f"{name}[{index}]") in found}
        if not chosen:
            raise DataError(f"This model has no constants of a sample {index}. They come from calibrate(separate=).")
        blocks = {name: Block(np.array([entry["value"]])) for name, entry in chosen.items()}
        shared = {"observation": self.observation, "name": self.name, "dtype": self.dtype_policy.name}
        return self.from_system(self.system, self.numbers.with_blocks(blocks), **shared)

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
        window = self.architecture.stencil.offsets
        if self.equation_terms is None:
            return np.array(window)
        return np.array(sorted({*window, *footprint(self.equation_terms.system)}))

    def coefficients(self, z: Any) -> np.ndarray:
        """Each point's stencil in the data's units: `(batch, *grid, response channel, field channel, neighbour)`.

        The response is the sum of these weights times the field at `offsets`, plus the terms in which the field is
        no factor. Fourier derivatives, fluxes and uneven points are shown as the nearest even stencils.
        """
        z = np.asarray(on_host(z), dtype=np.float64)
        self._check_shape(z.shape)
        domain, system, parameters = self.domain, self.system, self.numbers
        inputs = without_offsets(parameters, to_planar(host, z))
        parts = []
        if self.has_window:
            law = self.window_law
            weights = law.neighbour_weights(law.coefficients(law.scaled_features(inputs, domain)))
            parts.append(LinearStencil(weights, self.architecture.stencil.offsets))
        if self.equation_terms is not None:
            states = FactorValues.of(system, parameters, inputs)
            by_factor = coefficients(system.right_side(parameters), domain, states)
            weights = neighbour_weights(by_factor, system, self.offsets)
            weights = np.broadcast_to(weights.reshape(*weights.shape[:3], -1), (*weights.shape[:3], inputs[0].size))
            parts.append(LinearStencil(weights, self.offsets.tolist()))
        weights = reduce(LinearStencil.plus, parts).weights
        return np.moveaxis(weights, -1, 0).reshape(*z.shape[:-1], *weights.shape[:-1])

    @known_law
    def respond(self, z: Tensor) -> Tensor:
        if self.equation_terms is None:
            return super().respond(z)
        z = self.equation_terms.without_offsets(z)
        response = self.equation_terms.planar(z)
        return response + super().respond(z) if self.has_window else response

    def linear_stencil(self) -> LinearStencil:
        parts = [super().linear_stencil()] if self.has_window else []
        parts += [] if self.equation_terms is None else [mean_equation_stencil(self.system, self.numbers)]
        return reduce(LinearStencil.plus, parts)

    def spectrum(self, domain: Domain | None = None) -> Spectrum:
        return Spectrum.of(replace(self.system, domain=domain or self.domain), self.numbers)

    def stepper(self) -> Stepper:
        return replace(super().stepper(), spectral=self._spectral_law())

    def get_config(self) -> dict[str, Any]:
        terms = self.equation_terms
        extras = {"equation": terms and terms.config(), "observation": self.observation}
        return super().get_config() | {name: value for name, value in extras.items() if value}

    @property
    def has_window(self) -> bool:
        """Whether the stencil's own polynomial or network is part of the response."""
        return self.equation_terms is None or bool(self.architecture.num_parameters)

    @property
    def _is_tied_to_its_grid(self) -> bool:
        terms = getattr(self, "equation_terms", None)
        by_place = terms and (terms.system.profiles or terms.system.coordinates or terms.offsets is not None)
        return not self.domain.regular or bool(by_place)

    def _assign_vector(self, parameters: np.ndarray) -> None:
        law = replace(self.law, parameters=parameters)
        if isinstance(law, Law):
            super()._assign_vector(parameters)
        else:
            self.assign(law.system, law.numbers)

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
        return LinearTerms(self.equation_terms.plain_values(), law.response)

    def _copied_to(self, domain: Domain, **kwargs: Any) -> Self:
        if self.equation_terms is None:
            return super()._copied_to(domain, **kwargs)
        system, parameters = moved_system(self.equation_terms.system, self.equation_terms.get_parameters(), domain)
        observation = moved_observation(self.observation, self.domain, domain)
        model = super()._copied_to(domain, equation=equation_config(system, parameters), observation=observation)
        model.assign(system, parameters)
        return model.described()
