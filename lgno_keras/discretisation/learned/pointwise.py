"""The maps that act on each point's features. Arrays are (features, points)."""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import mul
from typing import TypeAlias

import keras
import numpy as np

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.discretisation.arrays import total

Activation: TypeAlias = Callable[[Tensor], Tensor]


def silu(xp: Namespace, x: Tensor) -> Tensor:
    """x · sigmoid(x), through tanh where that is the faster kernel on CPUs."""
    if keras.backend.backend() == "torch" and not isinstance(x, np.ndarray):
        return xp.silu(x)
    half = x * 0.5
    return half + half * xp.tanh(half)


def dense_chain(
    xp: Namespace, x: Tensor, layers: Sequence[tuple[Tensor, Tensor]], activation: Activation | None = None
) -> Tensor:
    """Dense layers, given as (kernel, bias), with an activation between them, which is SiLU by default."""
    return _dense(xp, *layers[-1], _last_hidden(xp, x, layers, activation))


def varying_part(
    xp: Namespace, x: Tensor, layers: Sequence[tuple[Tensor, Tensor]], activation: Activation | None = None
) -> Tensor:
    """`dense_chain` without its last bias."""
    return _apply_kernel(xp, layers[-1][0], _last_hidden(xp, x, layers, activation))


def monomial(xp: Namespace, x: Tensor, factors: Sequence[int]) -> Tensor:
    return reduce(mul, (x[row] for row in factors)) if factors else xp.ones_like(x[0])


def contract(xp: Namespace, coefficients: Tensor, features: Tensor, bias: Tensor = None) -> Tensor:
    """Σⱼ (Gⱼ + biasⱼ) uⱼ for coefficients (outputs × features, points), listed output by output."""
    count = features.shape[0]
    shape = (coefficients.shape[0] // count, count, -1)
    grouped = xp.reshape(coefficients, shape)
    bias = None if bias is None else xp.reshape(bias, shape)
    if _may_be_compiled(features):
        # Written out, XLA fuses the sum into one loop; as a reduction it is several times slower.
        rows = (grouped[:, row] if bias is None else grouped[:, row] + bias[:, row] for row in range(count))
        return total(coefficient * features[row] for row, coefficient in enumerate(rows))
    if bias is not None:
        grouped = grouped + bias
    if isinstance(features, np.ndarray):
        return np.einsum("ofp,fp->op", grouped, features)
    # PyTorch would turn that einsum into a tiny matrix product for each point.
    return xp.sum(grouped * features, axis=1)


def weighted_sum(coefficients: Sequence[Tensor], features: Sequence[Tensor]) -> Tensor:
    """`contract` for one output, from lists."""
    return total(feature * coefficient for coefficient, feature in zip(coefficients, features, strict=True))


def _last_hidden(
    xp: Namespace, x: Tensor, layers: Sequence[tuple[Tensor, Tensor]], activation: Activation | None
) -> Tensor:
    for kernel, bias in layers[:-1]:
        x = _dense(xp, kernel, bias, x)
        x = silu(xp, x) if activation is None else activation(x)
    return x


def _dense(xp: Namespace, kernel: Tensor, bias: Tensor, x: Tensor) -> Tensor:
    if hasattr(xp, "dense"):
        return xp.dense(kernel, bias, x)
    return _apply_kernel(xp, kernel, x) + xp.expand_dims(bias, 1)


def _apply_kernel(xp: Namespace, kernel: Tensor, x: Tensor) -> Tensor:
    rows = xp.transpose(kernel, (1, 0))
    if _may_be_compiled(x):
        # Adding zero keeps XLA from folding the transpose into the product, whose CPU kernel is then half as fast.
        rows = rows + xp.zeros_like(rows[:, :1]) * rows[:, :1]
    return xp.matmul(rows, x)


def _may_be_compiled(x: Tensor) -> bool:
    """NumPy and PyTorch run one operation at a time, and so do best with few, large ones."""
    return not isinstance(x, np.ndarray) and keras.backend.backend() != "torch"
