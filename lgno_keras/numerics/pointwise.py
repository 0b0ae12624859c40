"""The maps that act on each point's features. Arrays are (features, points)."""

from collections.abc import Sequence
from functools import reduce
from operator import mul

from lgno_keras.numerics import Namespace, Tensor
from lgno_keras.numerics.arrays import total


def silu(xp: Namespace, x: Tensor) -> Tensor:
    """x · sigmoid(x), through tanh because that is the faster kernel on CPUs."""
    half = x * 0.5
    return half + half * xp.tanh(half)


def dense_chain(xp: Namespace, x: Tensor, layers: Sequence[tuple[Tensor, Tensor]]) -> Tensor:
    """Dense layers, given as (kernel, bias), with SiLU between them."""
    for index, (kernel, bias) in enumerate(layers):
        x = xp.matmul(xp.transpose(kernel), silu(xp, x) if index else x) + xp.expand_dims(bias, 1)
    return x


def monomial(xp: Namespace, x: Tensor, factors: Sequence[int]) -> Tensor:
    return reduce(mul, (x[row] for row in factors)) if factors else xp.ones_like(x[0])


def contract(xp: Namespace, coefficients: Tensor, features: Tensor) -> Tensor:
    """Σⱼ Gⱼ uⱼ for coefficients (outputs × features, points), listed output by output."""
    count = features.shape[0]
    grouped = xp.reshape(coefficients, (coefficients.shape[0] // count, count, -1))
    if xp.__name__.startswith("lgno_keras"):
        return xp.einsum("ofp,fp->op", grouped, features)
    # Written out, XLA fuses the sum into one loop; as a reduction it is several times slower.
    return total(grouped[:, row] * features[row] for row in range(count))
