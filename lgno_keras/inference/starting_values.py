"""Starts for an equation's unknowns, in any units: from dimensional analysis, and from a regression on the readings."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from lgno_keras.discretisation.domain import Domain
from lgno_keras.inference.declaration import Declared
from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.integration import state_inputs
from lgno_keras.inference.observation import Observation
from lgno_keras.inference.quadrature import Scheme
from lgno_keras.inference.readings import Readings
from lgno_keras.inference.stretches import by_grid
from lgno_keras.inference.weak_form import WeakForm
from lgno_keras.stepping.probing import FactorValues
from lgno_keras.symbolic.dimensions import balances
from lgno_keras.symbolic.evaluation import value_at, with_numbers
from lgno_keras.symbolic.functions import UnknownFunction
from lgno_keras.symbolic.parameters import Block, Parameters
from lgno_keras.symbolic.system import System
from lgno_keras.symbolic.terms import Atom, Constant, Coordinate, Factor, Learned, Sum, substituted, sum_of

_REGRESSED_VALUES, _GUESSES, _REGRESSIONS, _FEWEST_POINTS = 20_000, 10, 5, 5
_PROFILE_WAVES = {1: 32, 2: 14, 3: 5}
_PROFILE_PRIOR = 30.0


class Hint(NamedTuple):
    """What the user has said of a constant."""

    start: float | None = None
    low: float = -np.inf
    high: float = np.inf


def starts(
    declared: Declared,
    observation: Observation,
    readings: Readings,
    hints: Mapping[str, Hint],
    counts: Mapping[str, int],
) -> Iterator[Estimate]:
    """Ever less likely starts. A profile or a function starts as a constant. `counts` has the separate constants."""
    system = declared.system
    unknowns = system.unknowns
    names, uniform = list(unknowns.values()), _as_constants(system.known, unknowns)
    inputs = state_inputs(readings.inputs(system.domain.order), observation, system.domain.order, system.domain.grid)
    states = FactorValues(System(system.domain, known=uniform).factors, system.derivatives, system.domain, inputs)
    given = {name: hint.start for name, hint in hints.items() if hint.start is not None}
    sizes = _natural_sizes(system, unknowns, given, readings, inputs)
    low, high = (np.array([getattr(hints.get(name, Hint()), end) for name in names]) for end in ("low", "high"))

    def within_hints(values: np.ndarray) -> np.ndarray:
        width = np.where(np.isfinite(high - low), high - low, 10 * np.abs(values))
        inside = np.clip(values, low + 0.05 * width, high - 0.05 * width)
        return np.array([given.get(name, value) for name, value in zip(names, inside, strict=True)], dtype=float)

    generator = np.random.default_rng(0)
    factors = [np.ones(len(names)), *10 ** generator.uniform(-2.5, 0.7, (_GUESSES - 1, len(names)))]
    guesses = [within_hints(sizes * factor) for factor in factors]
    if not observation.mixing and min(system.domain.grid) >= _FEWEST_POINTS and names:
        residual = _weak_residual(uniform, names, system, readings)
        regressed = _regressed(residual, guesses[:_REGRESSIONS], sizes, low, high)
        guesses = [*guesses[: len(given) == len(names)], *regressed, *guesses]
    for guess in guesses:
        values, blocks, functions = dict(zip(names, guess, strict=True)), {}, []
        for name, size, least, most in zip(names, sizes, low, high, strict=True):
            if name in declared.arguments:
                plain = (with_numbers(_as_constants(entries, unknowns), values) for entries in declared.arguments[name])
                functions.append(_unknown_function(name, [value_at(entries, states) for entries in plain], size))
                blocks[name] = functions[-1].first_block(values[name] / size)
            elif name in system.constants:
                blocks[name] = Block(np.full(counts.get(name, 1), values[name]), 0.01 * size, least, most)
            else:
                blocks[name] = _profile_block(system.domain, values[name], size)
        yield Estimate(replace(system, functions=tuple(functions)), Parameters(blocks), observation)


def _as_constants(entries: Sum, unknowns: Mapping[Any, str]) -> Sum:
    def constant(atom: Atom) -> Sum | None:
        if isinstance(atom, Learned):
            return () if any(atom.orders) else sum_of(Constant(atom.name))
        if isinstance(atom, Factor) and atom.channel in unknowns:
            return () if any(atom.orders) else sum_of(Constant(unknowns[atom.channel]))
        return None

    return substituted(entries, constant)


def _natural_sizes(
    system: System, unknowns: Mapping[Any, str], given: Mapping[str, float], readings: Readings, inputs: np.ndarray
) -> np.ndarray:
    """For each unknown, the size at which its terms are as large as the time derivative."""
    domain = system.domain
    lengths = [np.ptp(x) or 1.0 for x in domain.points]
    factors = [factor for factor in system.factors if factor.channel not in unknowns]
    states = FactorValues(factors, system.derivatives, domain, inputs)
    logs: dict[Any, float] = {None: 1.0} | {Coordinate(axis): np.log(length) for axis, length in enumerate(lengths)}
    for factor in factors:
        # A few sensors do not show a high derivative, which is at least that of one bend across them.
        least = np.std(states[factor._replace(orders=(0,) * domain.rank)]) / np.prod(np.power(lengths, factor.orders))
        logs[factor] = np.log(max(np.sqrt(np.mean(states[factor] ** 2)), least) or 1.0)
    logs |= dict.fromkeys(range(domain.channels), float(np.log(_typical_rate(readings, domain.order) or 1.0)))
    found = balances(system.known, unknowns, given)
    return np.exp([sum(power * logs[key] for key, power in found[name].powers.items()) for name in unknowns.values()])


def _typical_rate(readings: Readings, order: int) -> float:
    """The RMS of the source, or of the time derivative over the lag in which the field moves half its spread."""
    line = max(readings.timeline.lines, key=lambda line: len(line.frames))
    if not readings.evolving:
        return float(np.sqrt(np.nanmean(line.read("source") ** 2)))
    u = line._replace(frames=line.frames[:: -(-line.data.u[0].size // 1_000_000)]).read("u")
    spread, step = np.sqrt(np.nanmean(np.nanvar(u, axis=0))), np.ptp(line.times) / max(len(u) - 1, 1)
    for lag in np.unique(np.geomspace(1, max(len(u) - 1, 1), 12).astype(int)):
        change = np.sqrt(max(np.nanmean((u[lag:] - u[:-lag]) ** 2) - 2 * np.mean(readings.noise**2), 0))
        if change > spread / 2:
            break
    return float(spread * (change / (spread or 1.0) / (lag * step)) ** order)


def _weak_residual(entries: Sum, names: list[str], system: System, readings: Readings) -> Any:
    """The equation's residual in the weak form, as a function of the unknowns' values."""
    domain, timeline = system.domain.before_learning(), readings.timeline
    name = "numerov" if domain.order == 2 else "simpson" if timeline.longest > 2 else "trapezoid"
    scheme = Scheme(name, (min(3, max(0, (timeline.longest - 3) // 4)) * readings.noisy, 0))
    length = min(timeline.longest, scheme.frames + 2) if readings.evolving else 1
    count = int(np.clip(_REGRESSED_VALUES // (length * np.prod(domain.grid)), 2, 24))
    form = WeakForm(by_grid(timeline.spread(count, length, max(1, length // 2)))[0], domain, scheme, readings.noise)
    target, response = form.target(), form.response(entries)
    weights = form.weights / np.linalg.norm(form.weights * target, axis=(1, 2), keepdims=True).clip(min=1e-300)

    def residual(values: np.ndarray) -> np.ndarray:
        rows = (weights * (target - response(dict(zip(names, values.tolist(), strict=True))))).ravel()
        return np.nan_to_num(np.concatenate([rows.real, rows.imag]), nan=1e6).clip(-1e6, 1e6)

    return residual


def _regressed(residual: Any, guesses: list[np.ndarray], sizes: np.ndarray, low: np.ndarray, high: np.ndarray) -> list:
    """The least of the residual. Equations are mostly written with positive constants, so that is looked for first."""
    results = []
    for least in (np.where(low == -np.inf, np.where(high > 0, 0.0, low), low), low):
        inside = (np.clip(guess, least, high) / sizes for guess in guesses)
        bounds = (least / sizes, high / sizes)
        fits = [least_squares(lambda x: residual(x * sizes), x, bounds=bounds, max_nfev=25) for x in inside]
        results.append(min(fits, key=lambda fit: fit.cost))
        guesses = [results[0].x * sizes, guesses[0]]
    # A constant at zero would switch off the others in its term.
    positive = np.where(np.abs(results[0].x) < 1e-3, np.clip(0.03 * sizes, low, high), results[0].x * sizes)
    return [results[1].x * sizes, positive] if results[1].cost < 0.5 * results[0].cost else [positive]


def _unknown_function(name: str, arguments: list[np.ndarray], size: float) -> UnknownFunction:
    centres = tuple(float(values.max() + values.min()) / 2 for values in arguments)
    return UnknownFunction(name, centres, tuple(float(np.ptp(values)) / 2 or 1.0 for values in arguments), float(size))


def _profile_block(domain: Domain, level: float, size: float) -> Block:
    basis = smooth_basis(domain, _PROFILE_WAVES[domain.rank])
    return Block(np.zeros(len(basis)), size, prior=_PROFILE_PRIOR * size, base=np.full(domain.grid, level), basis=basis)


def smooth_basis(domain: Domain, count: int) -> np.ndarray:
    """(functions, *grid): the longest waves, up to so many along an axis. They are cosines between any sides."""
    lines, shares = [], []
    for x, step, sides in zip(domain.points, domain.spacing, domain.walls, strict=True):
        index = np.arange(min(count, len(x)))
        halves = index if sides else 2 * ((index + 1) // 2)
        phases = 0 if sides else np.pi / 2 * (index % 2)
        lines.append(np.cos(np.pi * np.outer(x - x[0] + step / 2, halves) / (np.ptp(x) + step) - phases).T)
        shares.append((index / len(index)) ** 2)
    return reduce(np.kron, lines)[reduce(np.add.outer, shares).ravel() <= 1].reshape(-1, *domain.grid)
