"""The one cost by which laws are chosen: the misfit, plus a price for each thing that is assumed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from lgno_keras.discretisation.derivatives import Derivatives
from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.regression import complexity_of, size_of
from lgno_keras.symbolic.parameters import GAINS, OFFSETS

Entry = TypeVar("Entry")

NEGLIGIBLE = 3e-5**2
"""No term is worth less. Below this misfit, it would only mimic the recording's own solver."""

DETAIL = 0.2
"""What a choice that adds no term costs beside one that does: a scheme, a wall's form, offsets or gains."""

_ROUNDING = 5e-7**2
_SIZE_OF_A_PROFILE, _SIZE_OF_A_NETWORK = 2.0, 6.0


class Standing(NamedTuple):
    """What the choice knows of a law.

    Attributes:
        size: Its terms, profiles and networks, in plain terms.
        details: How many choices it makes that add no term.
        price: What a term must gain near this law: more than noise gives by chance, and than what is systematic.
        complexity: Breaks a tie.
    """

    size: float
    details: int
    misfit: float
    price: float
    complexity: float = 0.0

    def cost(self, price: float) -> float:
        return self.misfit + max(price, NEGLIGIBLE) * self.size + max(DETAIL * price, _ROUNDING) * self.details


def standing_of(law: Estimate, general: Derivatives) -> Standing:
    """`general` is the plain way to take derivatives on the sensors' grid."""
    system, parameters = law.system, law.parameters
    size = sum(map(size_of, system.parts)) + _SIZE_OF_A_PROFILE * len(system.profiles)
    size += _SIZE_OF_A_NETWORK * system.domain.channels * (system.network is not None)
    # Euler's steps put their own error into the coefficients, as a term would.
    size += system.copies_steps and system.integrator.method == "euler"
    details = (
        int(system.derivatives != general or system.copies_steps) + (OFFSETS in parameters) + (GAINS in parameters)
    )
    details += sum(wall.kind == "transfer" for wall in system.walls)
    complexity = sum(map(complexity_of, system.parts)) + (system.network.law.parameters.size if system.network else 0)
    return Standing(size, details, law.misfit, law.price(), complexity)


def beats(rival: Standing, law: Standing) -> bool:
    """Whether it costs less, at the price of whichever fits more closely, since that one shows what the errors are."""
    price = min(rival, law, key=lambda standing: standing.misfit).price
    return rival.cost(price) + 1e-3 * price * rival.complexity < law.cost(price) + 1e-3 * price * law.complexity


def chosen(entries: Sequence[Entry], standing: Callable[[Entry], Standing]) -> Entry:
    """The simplest entry that no closer one beats."""
    pairs = sorted(((standing(entry), index) for index, entry in enumerate(entries)), key=lambda pair: pair[0][:3])
    # Only an entry that fits more closely than all simpler ones can win.
    front: list[tuple[Standing, int]] = []
    for pair in pairs:
        if not front or pair[0].misfit < front[-1][0].misfit:
            front.append(pair)
    for place, (law, _) in enumerate(front):
        if not any(beats(rival, law) for rival, _ in front[place + 1 :]):
            alike = [pair for pair in pairs if pair[0][:2] == law[:2] and not beats(law, pair[0])]
            return entries[min(alike, key=lambda pair: pair[0].complexity)[1]]
    raise ValueError("There is nothing to choose from.")
