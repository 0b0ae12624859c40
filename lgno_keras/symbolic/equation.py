"""An equation without its weights: its terms, and how their derivatives are taken."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from lgno_keras.discretisation.derivatives import Derivatives
from lgno_keras.discretisation.domain import Domain
from lgno_keras.symbolic.notation import Notation
from lgno_keras.symbolic.parser import parse_sum
from lgno_keras.symbolic.terms import Factor, Sum, Term, collected, expanded, factors_in, scaled
from pde_data import DataError


@dataclass(frozen=True)
class Equation:
    """The response Σ weightᵢ · partᵢ + known.

    Attributes:
        parts: What each weight multiplies: mostly one term, or the terms that a symmetry or the user ties together.
        known: The terms that have no weight.
        conserved: The channels whose response has its mean removed.
        sizes: Each channel's magnitude, by which it is divided so that products stay within float32.
        profiles: How many fixed functions of the position the terms read.
        corrections: The parts that are negligible, or only correct the training grid's truncation error.
    """

    parts: tuple[Sum, ...]
    known: Sum = ()
    conserved: tuple[int, ...] = ()
    derivatives: Derivatives = field(default_factory=Derivatives)
    sizes: tuple[float, ...] = ()
    profiles: int = 0
    corrections: tuple[int, ...] = ()

    @classmethod
    def from_config(cls, config: Equation | Mapping[str, Any], domain: Domain) -> Equation:
        if isinstance(config, Equation):
            return config
        notation = Notation.stored(domain, config["profiles"])

        def read(entries: Sequence[Sequence[Any]]) -> Sum:
            return tuple(entry for output, text in entries for entry in parse_sum(text, notation, output))

        return cls(
            tuple(map(read, config["parts"])),
            read(config["known"]),
            tuple(config["conserved"]),
            Derivatives(**config["derivatives"]),
            tuple(config["sizes"]),
            config["profiles"],
            tuple(config["corrections"]),
        )

    def config(self, domain: Domain) -> dict[str, Any]:
        notation = Notation.stored(domain, self.profiles)

        def written(entries: Sum) -> list[list[Any]]:
            return [[term.output, notation.sum(((value, term),))] for value, term in entries]

        return {
            "parts": [written(part) for part in self.parts],
            "known": written(self.known),
            "conserved": list(self.conserved),
            "derivatives": asdict(self.derivatives),
            "sizes": list(self.sizes),
            "profiles": self.profiles,
            "corrections": list(self.corrections),
        }

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return tuple(term for part in (*self.parts, self.known) for _, term in part)

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        """All that the response depends on at a point, once its outer derivatives are taken."""
        terms = (inner for term in self.terms for _, inner in expanded(((1.0, term),)))
        return tuple(sorted({factor for term in terms for factor in factors_in(term)}))

    @cached_property
    def is_spectral(self) -> bool:
        """Whether it takes an FFT to evaluate."""
        return self.derivatives.kind == "fourier" or any(factor.potential for factor in self.factors)

    def weighted(self, weights: Sequence[float] | Any) -> Sum:
        """The whole right side as one sum."""
        parts = (scaled(part, weight) for part, weight in zip(self.parts, weights, strict=True))
        return collected(entry for part in (*parts, self.known) for entry in part)

    def check(self, domain: Domain) -> None:
        """Refuse a grid that the terms or their derivatives cannot run on."""
        first_velocity = domain.channels + domain.conditioning_channels
        if domain.order == 1 and any(0 <= f.channel - first_velocity < domain.channels for f in self.factors):
            raise DataError("A velocity such as u_t can only be a term of a second-order law, u_tt = ...")
        if self.is_spectral or self.conserved or self.derivatives.kind == "flux":
            domain.require_regular("A law with Δ⁻¹, a conserved mean, Fourier derivatives or limited fluxes")
        if self.is_spectral and not domain.periodic:
            raise DataError(f"Δ⁻¹ and Fourier derivatives need a periodic grid, not the boundary {domain.boundary!r}.")
        if domain.packed_mask and any(max(factor.orders) > 2 for factor in self.factors):
            raise DataError("A mask's edge only has a condition for two derivatives along an axis. Use lower ones.")
        for name, steps, sides in zip(domain.axis_names, domain.steps, domain.walls, strict=False):
            if sides is None and not isinstance(steps, float):
                raise DataError(
                    f"The axis {name} is periodic and uneven, so the step from its last point to its first is not "
                    'known. Give it the boundary "open", or resample it.'
                )
