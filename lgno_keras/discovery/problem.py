"""What is settled before any law is tried: the readings, the user's choices, the library and the budget."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from lgno_keras.discovery.choices import Choices
from lgno_keras.discovery.library import centred, known_terms, library, required_parts
from lgno_keras.discovery.selection import Standing, standing_of
from lgno_keras.discretisation.derivatives import Derivatives, general_derivatives
from lgno_keras.discretisation.integrator import Integrator
from lgno_keras.discretisation.learned.sampling import TooLittleData
from lgno_keras.discretisation.refinement import unbounded_ends
from lgno_keras.inference.estimate import Budget, Estimate, Estimator
from lgno_keras.inference.instrument import as_probes
from lgno_keras.inference.integration import Pins, is_well_posed
from lgno_keras.inference.quadrature import FRAMES, Scheme
from lgno_keras.inference.readings import Readings
from lgno_keras.inference.walls import with_guessed_walls
from lgno_keras.stepping.projection import best_projection
from lgno_keras.symbolic.geometry import check_centre
from lgno_keras.symbolic.parameters import Parameters
from lgno_keras.symbolic.system import System
from lgno_keras.symbolic.terms import Sum
from pde_data import DataError, FieldData

Listener = Callable[[str, dict[str, float]], None]
"""Hears what a fit is doing, and the figures that go with it."""

_SECONDS_BY_VALUES = {2_000: 14.0, 25_000: 55.0, 100_000: 60.0}
_SECONDS_FOR_COSTLY_FITS = 40.0
"""The least for a noisy picture, and beside an unbounded side, where each rollout runs through all the frames."""
_SMOOTHED_FRAMES = {1: 4, 2: 2, 3: 1}
_CONSERVED = 1e-4


class Problem:
    """Recordings without their sealed frames, and what may be tried on them.

    Attributes:
        general: The plain way to take derivatives.
        may_be_patterned: Whether the choices leave room for sensor offsets or a steady source.
        needs_solver: Whether they ask for something that only rollouts can fit.
    """

    def __init__(self, recordings: Sequence[FieldData], choices: Choices, listener: Listener) -> None:
        self.choices, self.listener = choices, listener
        self.readings = readings = readings_for(recordings, choices)
        self.domain = domain = readings.domain
        check_centre(domain)
        one_grid = all(data.grid == domain.grid for data in recordings)
        if choices.varying and not one_grid:
            raise DataError("varying=True gives a coefficient for each point, so all recordings need the same grid.")
        if readings.timeline.longest < 1 + readings.evolving:
            raise TooLittleData(
                "Too few frames have enough of their values. Mask the points outside the domain (mask=, or "
                "--mask gaps), or fill some gaps."
            )
        free = choices.offset is not False and not (choices.symmetry or choices.augment or choices.needs_network)
        self.may_be_patterned = readings.evolving and one_grid and free and not unbounded_ends(domain)
        self.pins = pins_for(readings, choices)
        self.needs_solver = choices.needs_network or choices.incompressible or self.pins.method == "euler"
        self.known = known_terms(choices.known, domain)
        self.projection: str | None = None
        self.divergence = 0.0
        if choices.incompressible:
            self.projection, self.divergence = best_projection(recordings[0], domain)
        pinned = (
            None if choices.radius is None else Derivatives(accuracy=2 * max(choices.radius, 1), radius=choices.radius)
        )
        self.general = pinned or general_derivatives(domain)
        self.scheme, self.conserved = self._scheme(), self._conserved()
        values, (sizes, seconds) = np.prod(domain.grid) * domain.channels, zip(*_SECONDS_BY_VALUES.items(), strict=True)
        allowed = float(np.interp(values, sizes, seconds) * max(1.0, values / sizes[-1]))
        is_costly = (readings.noisy and domain.rank > 1) or bool(unbounded_ends(domain))
        self.budget = Budget(max(allowed, _SECONDS_FOR_COSTLY_FITS * is_costly))
        self.library = cache(self._library)

    def standing(self, law: Estimate) -> Standing:
        """A law with as many terms as there are sensors can roughly fit anything that they read."""
        standing = standing_of(law, self.general)
        return standing if self.can_test(standing.size) or law.leaves_only_noise else standing._replace(misfit=np.inf)

    def is_well_posed(self, law: Estimate) -> bool:
        return is_well_posed(law, self.readings.inputs(law.system.domain.order), self.readings.duration)

    def can_test(self, size: float) -> bool:
        return size < max(2.5, self.readings.inner_points * self.domain.channels)

    def empty(self, order: int, estimator: Estimator) -> Estimate:
        """The law with only what the user has asked for."""
        system = System(
            replace(self.domain, order=order),
            known=self.known,
            conserved=self.conserved if estimator.takes_steps else (),
            derivatives=self.general,
            integrator=Integrator(projection=self.projection),
            sizes=self.readings.sizes(order),
        )
        required = required_parts(self.domain, self.choices)
        law = Estimate(system, Parameters(), self.readings.observation, estimator).with_parts(
            required, np.zeros(len(required))
        )
        law = with_guessed_walls(law, self.readings)
        return as_probes(law, self.readings) if unbounded_ends(self.domain) else law

    def _library(self, order: int, *, with_centred: bool = True) -> list[Sum]:
        domain, readings = replace(self.domain, order=order), self.readings
        parts = library(domain, self.choices, plain=readings.noisy or readings.has_many_gaps)
        if not with_centred or self.choices.terms is not None or not self.may_be_centred:
            return parts
        fields = readings.inputs(1)[: domain.channels].reshape(domain.channels, -1)
        return [*parts, *centred(parts, fields.mean(axis=1), fields.std(axis=1))]

    @property
    def may_be_centred(self) -> bool:
        return self.choices.offset is not False and not (self.choices.symmetry or self.choices.augment)

    def _scheme(self) -> Scheme:
        """The proposal's rule in time."""
        frames, choices, readings = self.readings.timeline.longest, self.choices, self.readings
        name = choices.quadrature or (
            "euler" if choices.integrator == "euler" else "simpson" if frames > 2 else "trapezoid"
        )
        half = min(_SMOOTHED_FRAMES[self.domain.rank], max(0, (frames - FRAMES[name]) // 4))
        scheme = Scheme(name, choices.smoothing or (half * readings.noisy * readings.evolving, 0))
        if readings.evolving and scheme.frames > frames:
            raise TooLittleData(
                f"This fit needs {scheme.frames} frames beside those that it seals for its check, but has {frames}. "
                "Give more, or ask for less smoothing."
            )
        return scheme

    def _conserved(self) -> tuple[int, ...]:
        """The channels whose mean over a periodic grid does not change."""
        domain, readings = self.domain, self.readings
        if not (readings.evolving and domain.periodic and domain.regular) or domain.forced:
            return ()
        steady = np.ones(domain.channels, dtype=bool)
        for stretch in readings.timeline.spread(8, 2, 1):
            change = np.diff(stretch.complete("u", domain), axis=0).reshape(-1, domain.channels)
            rounding = readings.noise * 5 / np.sqrt(len(change) / 2)
            steady &= np.abs(change.mean(axis=0)) <= _CONSERVED * change.std(axis=0) + rounding
        return tuple(np.flatnonzero(steady).tolist())


def readings_for(recordings: Sequence[FieldData], choices: Choices) -> Readings:
    return Readings(recordings, stepwise="euler" in (choices.quadrature, choices.integrator))


def pins_for(readings: Readings, choices: Choices) -> Pins:
    method = choices.integrator or ("euler" if choices.quadrature == "euler" else None)
    return Pins(method, choices.substeps and choices.substeps * readings.stride)
