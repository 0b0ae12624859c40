"""Proposing a few sets of terms, by regression in the weak form and backward elimination."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from lgno_keras.discovery.library import is_diffusion
from lgno_keras.discovery.problem import Problem
from lgno_keras.inference.quadrature import Scheme
from lgno_keras.inference.regression import Regression, Subset, size_of
from lgno_keras.inference.shooting.estimator import EXPLAINED
from lgno_keras.inference.stretches import by_grid
from lgno_keras.inference.weak_form import WeakForm
from lgno_keras.symbolic.terms import Factor, Sum, Term

_STRETCHES, _MOST_POINTS, _MOST_FRAMES = 8, 800_000, 400
_GAINS_PER_TERM = (2.0, 1.35, 1.1)
_EXACT, _ROUNDING = 1e-6, 1e-14
_OUTLIER = 3.0


class Seed(NamedTuple):
    """A set of terms to calibrate. With `steady`, it explains only the frames' departure from their mean."""

    parts: tuple[Sum, ...]
    weights: np.ndarray
    steady: bool = False


@dataclass(frozen=True)
class _Group:
    """The parts of the outputs that share some, and their regression, whose target has about unit norm."""

    parts: list[Sum]
    regression: Regression
    path: list[Subset]

    def knee(self, gain: float) -> tuple[float, Subset]:
        """The subset past which a term no longer lowers the residual by `gain`, and its cost."""
        return min(
            (
                np.log(self.regression.residual(subset) + _EXACT)
                + np.log(gain) * sum(size_of(self.parts[index]) for index in subset),
                subset,
            )
            for subset in self.path
        )


class Proposal:
    """The regressions of one problem: for each order in time, with and without something steady in the data."""

    def __init__(self, problem: Problem) -> None:
        self._groups = cache(lambda order: dict(_regressions(problem, order)))

    def seeds(self, order: int) -> list[Seed]:
        """The knee of the path for each gain per term; and that with something steady, where it is much lower."""
        chosen: dict[tuple, None] = {}
        for gain in _GAINS_PER_TERM:
            for steady, groups in self._groups(order).items():
                if not steady or self._cost(order, True, gain) + np.log(_GAINS_PER_TERM[0]) < self._cost(
                    order, False, gain
                ):
                    chosen[steady, *(group.regression.shortened(group.knee(gain)[1]) for group in groups)] = None
        return [self._seed(order, steady, subsets) for steady, *subsets in sorted(chosen, key=lambda key: key[0])]

    def diffusion(self, order: int) -> Seed:
        """Every field diffusing about as fast as the frames change.

        Measurements can mislead a regression altogether. Through the solver, most damped laws are reached from here.
        """
        parts, weights = [], []
        for group in self._groups(order).get(True) or self._groups(order).get(False, []):
            diffusing = [index for index, part in enumerate(group.parts) if _diffuses(part)]
            for index in sorted(diffusing, key=lambda index: -len(group.parts[index]))[:1]:
                parts.append(group.parts[index])
                weights.append(group.regression.matching_weight(index))
        return Seed(tuple(parts), np.array(weights))

    def unexplained(self, order: int) -> float:
        """The share of the time derivative that a short law leaves, in the field where that is most."""
        shares = (
            max(group.regression.residual(group.knee(_GAINS_PER_TERM[1])[1]) for group in groups)
            for groups in self._groups(order).values()
        )
        return min(shares, default=np.inf)

    def _cost(self, order: int, steady: bool, gain: float) -> float:
        """The logarithm of the share that the proposal leaves unexplained, with its size paid for."""
        return float(np.mean([group.knee(gain)[0] for group in self._groups(order).get(steady, ())] or np.inf))

    def shortlist(self, parts: Sequence[Sum], order: int, steady: bool) -> list[Sum]:
        """The other parts, first those most likely to add to these or to stand in for one."""
        ranked = []
        for group in self._groups(order).get(steady) or self._groups(order).get(False, []):
            subset = tuple(index for index, part in enumerate(group.parts) if part in parts)
            ranked += [(rank, group.parts[index]) for rank, index in enumerate(group.regression.promising(subset))]
        return [part for _, part in sorted(ranked, key=lambda entry: entry[0])]

    def share(self, part: Sum, weight: float, order: int) -> float:
        """The size of a weighted part beside the time derivative; 1 for one that was not among the candidates."""
        groups = (group for group in self._groups(order).get(False, []) if part in group.parts)
        return next((abs(weight) / group.regression.matching_weight(group.parts.index(part)) for group in groups), 1.0)

    def _seed(self, order: int, steady: bool, subsets: Sequence[Subset]) -> Seed:
        pairs = list(zip(self._groups(order)[steady], subsets, strict=True))
        parts = tuple(group.parts[index] for group, subset in pairs for index in subset)
        weights = np.concatenate([group.regression.solve(subset)[0] for group, subset in pairs])
        return Seed(parts, weights, steady)


def _diffuses(part: Sum) -> bool:
    """Whether it is Δu or a part of that, in any geometry."""
    return all(is_diffusion(term) for _, term in part if term.order != 1) and any(t.order == 2 for _, t in part)


def _regressions(problem: Problem, order: int) -> Iterator[tuple[bool, list[_Group]]]:
    """The weak form on a few stretches of frames: plain, and with each wave's mean in time taken out."""
    domain = replace(problem.domain.before_learning(), order=order)
    scheme = problem.scheme if order == 1 else Scheme("numerov", problem.scheme.smoothing)
    frames = scheme.frames if domain.task == "evolution" else 1
    if problem.readings.timeline.longest < frames + 2 * (order - 1):
        return
    affordable = min(_MOST_POINTS // int(np.prod(domain.grid)), _MOST_FRAMES)
    length = (
        1
        if domain.task == "source"
        else min(max(affordable // _STRETCHES, frames + 1), problem.readings.timeline.longest)
    )
    stretches = problem.readings.timeline.spread(max(3, affordable // length), length, max(1, length - frames + 1))
    forms = [WeakForm(group, domain, scheme, problem.readings.noise) for group in by_grid(stretches)]
    parts = problem.library(order)
    rows = [_Rows(form, parts, problem) for form in forms]
    plain = [_group(rows, shared, outputs, steady=False) for outputs, shared in _connected(parts, problem)]
    yield False, plain
    unexplained = max(group.regression.residual(group.knee(_GAINS_PER_TERM[1])[1]) for group in plain)
    if domain.task == "evolution" and len(forms) == 1 and len(forms[0].weights) > 2 and unexplained > EXPLAINED:
        yield True, [_group(rows, shared, outputs, steady=True) for outputs, shared in _connected(parts, problem)]


class _Rows:
    """A weak form's target and columns for every output, with the known terms, the pressure and the mean taken out."""

    def __init__(self, form: WeakForm, parts: Sequence[Sum], problem: Problem) -> None:
        terms = {term._replace(output=0) for part in (*parts, problem.known) for _, term in part}
        self._columns: dict[Term, np.ndarray] = form.columns(sorted(terms, key=repr))
        self._sizes, self._spacing = form.sizes, max(form.domain.spacing)
        self._pressure = form.pressure(problem.projection) if problem.projection else None
        self.weights = np.repeat(form.weights[None], form.domain.channels, axis=0)
        self.weights[list(problem.conserved), :, 0] = 0.0
        target = form.target()
        target = target if self._pressure is None else np.einsum("ocw,cnw->onw", self._pressure, target)
        self.target = target - self.column(problem.known, range(len(target)))
        self.sizes = np.linalg.norm(self.weights * target, axis=(1, 2))
        if problem.projection:
            self.sizes[: form.domain.rank] = self.sizes[: form.domain.rank].max()

    def column(self, part: Sum, outputs: Sequence[int]) -> np.ndarray:
        result = np.zeros((len(outputs), *self.weights.shape[1:]), dtype=complex)
        for coefficient, term in part:
            values = coefficient * self._columns[term._replace(output=0)]
            if self._pressure is None:
                result[list(outputs).index(term.output)] += values
            else:
                result += self._pressure[list(outputs), term.output, None] * values
        # What cancels down to rounding, such as a gradient that the pressure absorbs, must not be scaled up.
        return result * (np.abs(result).max() > _ROUNDING * sum(self._magnitude(term) for _, term in part))

    def _magnitude(self, term: Term) -> float:
        """How large a column's entries would be if the term's largest values changed sign from point to point."""
        plain = [factor for factor in term.factors if isinstance(factor, Factor)]
        lengths = [self._spacing ** (2 * factor.potential) for factor in plain] + [self._spacing**-term.order]
        return float(np.prod([*lengths, *(self._sizes[f.channel] for f in plain if f.channel < len(self._sizes))]))


def _group(forms: Sequence[_Rows], parts: list[Sum], outputs: list[int], steady: bool) -> _Group:
    """Weighted least squares with a row for each window, output and wave, and a column for each part."""
    blocks, windows, count = [], [], 0
    sizes = np.linalg.norm([rows.sizes[outputs] for rows in forms], axis=0) * np.sqrt(len(outputs))
    for rows in forms:
        weights = (rows.weights[outputs] / np.where(sizes > 0, sizes, 1.0)[:, None, None])[..., None]
        block = np.stack([*(rows.column(part, outputs) for part in parts), rows.target[outputs]], axis=-1)
        if steady:
            squares = weights**2 + 1e-300
            block -= np.sum(squares * block, axis=1, keepdims=True) / np.sum(squares, axis=1, keepdims=True)
        block = np.nan_to_num(block * weights, posinf=0.0, neginf=0.0).swapaxes(0, 1)
        block = np.concatenate([block.real, block.imag], axis=1) if block.imag.any() else block.real
        blocks.append(block.reshape(-1, len(parts) + 1))
        windows.append(count + np.repeat(np.arange(len(block)), block[0, ..., 0].size))
        count += len(block)
    matrix, window = np.concatenate(blocks), np.concatenate(windows)

    # Windows that fit far worse than most, such as a transient faster than the frames, are weighted down.
    regression = Regression(matrix[:, :-1], matrix[:, -1], parts)
    everything = regression.solve(range(len(parts)))[0]
    misfits = np.sqrt(np.bincount(window, (matrix[:, :-1] @ everything - matrix[:, -1]) ** 2))
    if misfits.max() > (limit := _OUTLIER * np.median(misfits)) > 0:
        before = np.linalg.norm(matrix[:, -1])
        matrix *= ((limit / np.maximum(misfits, limit)) ** 2)[window, None]
        matrix *= before / (np.linalg.norm(matrix[:, -1]) or 1.0)
        regression = Regression(matrix[:, :-1], matrix[:, -1], parts)
    return _Group(parts, regression, regression.path())


def _connected(parts: Sequence[Sum], problem: Problem) -> Iterator[tuple[list[int], list[Sum]]]:
    """The sets of outputs that tied parts or the pressure couple, each with its parts."""
    links = np.eye(problem.domain.channels, dtype=bool)
    for outputs in ([term.output for _, term in part] for part in parts):
        links[outputs[0], outputs] = True
    links[0, : problem.domain.rank] |= bool(problem.projection)
    count, labels = connected_components(links)
    for label in range(count):
        yield np.flatnonzero(labels == label).tolist(), [part for part in parts if labels[part[0][1].output] == label]
