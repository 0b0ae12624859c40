"""The change that one step of each integrator makes. `rate(u, fraction)` gives du/dt at a fraction of the step."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.polynomial import Chebyshev

from lgno_keras.discretisation import Namespace, Tensor

Rate: TypeAlias = Callable[[Tensor, Tensor], Tensor]


def euler_change(rate: Rate, u: Tensor, dt: Tensor) -> Tensor:
    return dt * rate(u, 0.0)


def rk4_change(rate: Rate, u: Tensor, dt: Tensor) -> Tensor:
    first = rate(u, 0.0)
    second = rate(u + dt * 0.5 * first, 0.5)
    third = rate(u + dt * 0.5 * second, 0.5)
    fourth = rate(u + dt * third, 1.0)
    return dt / 6 * (first + 2 * (second + third) + fourth)


def ssprk3_change(rate: Rate, u: Tensor, dt: Tensor) -> Tensor:
    first = rate(u, 0.0)
    both = first + rate(u + dt * first, 1.0)
    return dt / 6 * (both + 4 * rate(u + dt * 0.25 * both, 0.5))


def rkc_change(xp: Namespace, loop: Callable, rate: Rate, u: Tensor, dt: Tensor, stages: int) -> Tensor:
    """The recurrence runs on the changes since `u`, so that rounding scales with them."""
    first_share, rows = _chebyshev_recurrence(stages)
    table, start = xp.array(rows, dtype=u.dtype), dt * rate(u, 0.0)

    def stage(index: Tensor, changes: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        (last, before), row = changes, xp.take(table, index, axis=0)
        return row[0] * last + row[1] * before + row[2] * dt * rate(u + last, row[4]) + row[3] * start, last

    return loop(0, stages - 1, stage, (first_share * start, xp.zeros_like(start)))[0]


@cache
def _chebyshev_recurrence(stages: int) -> tuple[float, np.ndarray]:
    """The first stage's share of the step, and for each later one its four factors and the time that it reads."""
    # The usual damping of 2/13 would leave 95% of a stiff wave after each step. This leaves about 60%.
    centre = 1 + 2 / stages**2
    value, slope, bend = (
        np.array([Chebyshev.basis(degree).deriv(order)(centre) for degree in range(stages + 1)]) for order in range(3)
    )
    stretch = slope[-1] / bend[-1]
    b = np.concatenate([[bend[2] / slope[2] ** 2] * 2, bend[2:] / slope[2:] ** 2])
    times = stretch * b * slope
    ratio = 2 * b[2:] / b[1:-1]
    columns = [ratio * centre, -b[2:] / b[:-2], ratio * stretch, (b * value - 1)[1:-1] * ratio * stretch, times[1:-1]]
    return float(times[1]), np.stack(columns, axis=1)
