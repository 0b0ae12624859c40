"""Choosing the time steps of a law's rollouts: stable ones first, and accurate ones once its own error is known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lgno_keras.discretisation.integrator import Integrator
from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.integration import Pins, with_stable_steps
from lgno_keras.inference.readings import Readings
from lgno_keras.inference.shooting.runner import SHARE_OF_THE_BUDGET, Runner
from lgno_keras.stepping.host_stepper import refined

_TIME_ERROR, _ROUNDING = 0.2, 3e-7
"""The steps may err by this share of the law's own error, or by this share of no law's."""


@dataclass(frozen=True)
class TimeSteps:
    runner: Runner
    readings: Readings
    pins: Pins

    def are_open(self, law: Estimate) -> bool:
        """Whether there is anything to choose."""
        return self.readings.evolving and not (law.system.copies_steps or law.system.is_empty)

    def stabilised(self, law: Estimate, pins: Pins | None = None) -> Estimate:
        return with_stable_steps(law, self.readings.inputs(law.system.domain.order), pins or self.pins)

    def stable(self, law: Estimate) -> Integrator:
        """More steps for a rolled law, if its present numbers need them and the budget has them."""
        stable = self.stabilised(law)
        is_needed = stable.system.integrator.outdoes(law.system.integrator)
        return (stable if is_needed and self.runner.can_repeat(stable, law.state.segments) else law).system.integrator

    def accurate(self, law: Estimate) -> Integrator:
        """For a rolled law, by step doubling: enough substeps that their error is small beside the law's own."""
        runner, segments, misfits = self.runner, law.state.segments, {law.system.integrator: law.state.misfit}

        def close_enough(coarse: Integrator, fine: Integrator) -> bool:
            finer = law.changed(integrator=fine)
            if runner.jacobian_seconds(finer, segments) > SHARE_OF_THE_BUDGET * runner.budget.seconds:
                return True
            misfits[fine] = runner.misfit(finer, segments)
            if not np.isfinite(error := segments.error(misfits[fine])):
                return True
            difference = np.linalg.norm(segments.weights(misfits[fine]) * (misfits[fine] - misfits[coarse]))
            return bool(difference <= max(_TIME_ERROR * error, _ROUNDING * runner.trial.unit))

        chosen = refined(law.system.integrator, close_enough)
        # Exponential steps err where a linear and a nonlinear term nearly cancel, as for a field far from zero.
        if chosen.is_exponential and chosen.substeps > 1 and not self.pins.method:
            explicit = self.stabilised(law, Pins("rk4")).system.integrator
            if explicit.substeps < chosen.substeps:
                misfit = runner.misfit(law.changed(integrator=explicit), segments)
                if segments.error(misfit) < segments.error(misfits[chosen]):
                    return explicit
        return chosen
