"""A network, for what no short sum of terms explains: the kinds that are tried, and their fit by rollouts."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lgno_keras.discovery.network_training import FULL_ROWS, SCREENING_ROWS, SCREENING_STEPS, Trainee, Trainer
from lgno_keras.discovery.problem import Problem
from lgno_keras.discovery.selection import NEGLIGIBLE
from lgno_keras.discretisation.derivatives import Derivatives
from lgno_keras.discretisation.integrator import Integrator
from lgno_keras.discretisation.learned.polynomials import term_shares
from lgno_keras.discretisation.learned.sampling import TooLittleData
from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.shooting.estimator import Shooting
from lgno_keras.symbolic.parameters import NETWORK, OFFSETS, Block
from lgno_keras.symbolic.system import Network
from pde_data import FieldData

_FORMS = ((0, 0), (0, 2), (2, 2))
"""The derivatives that a network (reads, weights): a reaction, a quasi-linear law, and any second-order law."""
_SHARE_OF_THE_BUDGET, _SCREENING_SHARE = 0.4, 0.1
_MOST_STEPS, _MOST_CALIBRATED, _FEWEST_POINTS = 200, 48, 16
_NEGLIGIBLE_SHARE, _WORST_ALONE = 1e-3, 10.0


def with_network(problem: Problem, law: Estimate) -> Iterator[Estimate]:
    """The network that the user pinned, or else the simplest kind that does about as well as any."""
    choices, system, estimator = problem.choices, law.system, law.estimator
    if (
        not isinstance(estimator, Shooting)
        or system.network
        or system.domain.order != 1
        or estimator.has_tried_networks
    ):
        return
    is_free = choices.hidden is None and choices.terms is None and system.domain.regular and not system.domain.curvature
    if not (
        choices.needs_network
        or (is_free and problem.readings.inner_points > _FEWEST_POINTS and estimator.is_cheap(law))
    ):
        return
    estimator.has_tried_networks = True
    problem.budget.reserve(_SHARE_OF_THE_BUDGET)
    base = replace(law, parameters=law.parameters.without(OFFSETS, *(p.name for p in system.profiles))).changed(
        profiles=()
    )
    trainer = Trainer(problem, base, estimator.fitting_recordings(), _SHARE_OF_THE_BUDGET * problem.budget.seconds)
    if not choices.needs_network:
        with suppress(TooLittleData):
            yield from _best_kind(problem, trainer, base)
        return
    system.domain.require_regular("A network")
    for with_terms in (False, True) if choices.polynomial is None else (choices.polynomial,):
        trainee = trainer.trained(trainer.new(None, choices.radius, with_terms), FULL_ROWS, 2 * _MOST_STEPS, effort=3.0)
        if (fitted := _through_the_solver(base, trainee)) is not None:
            yield fitted
            if fitted.unexplained < _WORST_ALONE * max(law.unexplained, 1e-6):
                return


def retrained(problem: Problem, law: Estimate, recordings: list[FieldData]) -> Estimate:
    """The network after it has seen these recordings too."""
    assert law.system.network is not None
    trainer = Trainer(problem, law, recordings, _SHARE_OF_THE_BUDGET * problem.budget.seconds)
    trainee = trainer.trained(trainer.resumed(*law.system.network), FULL_ROWS, _MOST_STEPS, effort=0.5)
    return _holding(law, trainee, law.parameters[NETWORK].size)


def _best_kind(problem: Problem, trainer: Trainer, base: Estimate) -> Iterator[Estimate]:
    """Train each form briefly, take the simplest that comes close, choose its radius, and train that one fully."""
    choices, domain, derivatives = problem.choices, base.system.domain, base.system.derivatives
    # The narrowest stencil suits data from finite differences, and a wide one finely resolved data.
    radii = {1, min(3, (min(domain.grid) - 1) // 4) or 1} if choices.radius is None else {choices.radius}
    first, *others = sorted(
        radii, reverse=domain.periodic and (derivatives.kind, derivatives.accuracy) != ("stencil", 2)
    )
    trainees = [trainer.new(form, first, with_terms=True) for form in _FORMS]
    most = _SCREENING_SHARE * problem.budget.seconds / SCREENING_STEPS
    trainees = [trainer.screened(trainee) for trainee in trainees if trainee.seconds(SCREENING_ROWS) < most]
    if not trainees:
        return
    least = min(trainee.error for trainee in trainees)
    simplest = next(trainee for trainee in trainees if trainee.error <= 2 * least)
    rivals = [simplest, *(trainer.with_radius(simplest, radius) for radius in others)]
    best = min(map(trainer.screened, rivals), key=lambda trainee: trainee.error)
    early = base.estimator.fitted(_started(base, best), "screen")
    if not isinstance(early, Estimate) or early.misfit > base.misfit:
        return
    constant = np.array([not factors for _, factors in best.law.architecture.terms], dtype=bool)
    needed = (term_shares(best.law, best.probes) > _NEGLIGIBLE_SHARE) | (constant & bool(choices.offset))
    trained = trainer.trained(best._replace(law=best.law.keeping(needed)), FULL_ROWS, _MOST_STEPS)
    yield _through_the_solver(base, trained) or early


def _through_the_solver(base: Estimate, trainee: Trainee) -> Estimate | None:
    """The trained network as it is, or with its last layer fitted by rollouts if that forecasts better."""
    plain = base.estimator.fitted(_started(base, trainee), "search")
    if not isinstance(plain, Estimate):
        return None
    tuned = (
        plain
        if plain.misfit <= NEGLIGIBLE
        else base.estimator.fitted(_holding(plain, trainee, _MOST_CALIBRATED), "screen")
    )
    return tuned if isinstance(tuned, Estimate) and tuned.misfit < plain.misfit else plain


def _started(base: Estimate, trainee: Trainee) -> Estimate:
    """The base's known part and sides, with the network in place of its terms."""
    euler = base.system.copies_steps and base.system.integrator.method == "euler"
    start = base.with_parts((), ()).changed(
        conserved=(),
        derivatives=Derivatives(accuracy=2 * max(1, trainee.law.architecture.stencil.radius)),
        integrator=base.system.integrator if euler else Integrator(projection=base.system.integrator.projection),
        copies_steps=euler,
    )
    return _holding(start, trainee, 0)


def _holding(law: Estimate, trainee: Trainee, most: int) -> Estimate:
    """With up to so many of the network's weights free: the terms', then the last layer's from its bias back."""
    network = trainee.law
    count, total = len(network.term_weights), len(network.parameters)
    last = network.layers[-1][0].size + network.layers[-1][1].size
    free = np.r_[:count, total - 1 : total - 1 - last : -1][:most]
    basis = (free[:, None] == np.arange(total)).astype(float)
    block = Block(network.parameters[free], base=network.parameters * ~basis.any(axis=0), basis=basis)
    return law.changed(network=Network(network, trainee.probes)).with_blocks({NETWORK: block})
