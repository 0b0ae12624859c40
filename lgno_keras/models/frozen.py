"""A model's response with its weights as plain arrays, for a backend on which each small operation counts."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.discretisation.arrays import total
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.learned.law import Law
from lgno_keras.discretisation.learned.pointwise import monomial
from lgno_keras.stepping.bands import in_bands, wants_bands


def frozen_response(xp: Namespace, law: Law, domain: Domain, dtype: str) -> Callable[[Tensor], Tensor]:
    """`Law.respond` on the arrays of `xp`, which are PyTorch's."""
    from lgno_keras.stepping.torch_tape import taped

    architecture, fold = law.architecture, law.architecture.fold
    gains, scales = (xp.array(values[:, None], dtype) for values in (1 / law.feature_scales, law.response_scales))
    layers = [(xp.array(kernel, dtype), xp.array(bias, dtype)) for kernel, bias in law.layers]
    terms: list[list[tuple[float, tuple[int, ...]]]] = [[] for _ in range(architecture.outputs)]
    for (output, factors), weight in zip(architecture.terms, law.term_weights.tolist(), strict=True):
        terms[output].append((weight, factors))

    def polynomial(x: Tensor) -> Tensor:
        rows = [[monomial(xp, x, factors) * weight for weight, factors in row] or [0 * x[0]] for row in terms]
        return xp.stack([total(row) for row in rows])

    network = partial(architecture.network, xp, layers=layers)
    parts = [network] * bool(layers) + [polynomial] * bool(architecture.terms or not layers)

    def of_features(features: Tensor) -> Tensor:
        x = fold.spread(xp, features * gains)
        return fold.merge(xp, total(part(x) for part in parts)) * scales

    @taped
    def whole(z: Tensor) -> Tensor:
        features = xp.reshape(architecture.features(xp, z, domain), (len(gains), -1))
        return xp.reshape(of_features(features), (domain.channels, *z.shape[1:]))

    return lambda z: in_bands(xp, of_features, z, architecture, domain) if wants_bands(z) else whole(z)
