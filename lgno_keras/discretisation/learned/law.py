"""A local law with its weights, on the host: the NumPy twin of a stencil model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, pairwise

import numpy as np

from lgno_keras.discretisation import host
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.learned.architecture import Architecture, Monomial
from lgno_keras.discretisation.learned.pointwise import dense_chain, monomial, silu

NEAR_LINEAR_GAINS = (0.2, 0.01)


@dataclass(frozen=True)
class Law:
    """A response function: an architecture, its scales and its parameters.

    `parameters` holds the polynomial's weights, then each dense layer's kernel and bias. Features are divided by
    `feature_scales`, and the result is multiplied by `response_scales`. Methods that take `x` expect scaled
    features, (features, points), and give scaled responses.
    """

    architecture: Architecture
    feature_scales: np.ndarray
    response_scales: np.ndarray
    parameters: np.ndarray

    @property
    def term_weights(self) -> np.ndarray:
        return self.parameters[: len(self.architecture.terms)]

    @cached_property
    def layers(self) -> list[tuple[np.ndarray, np.ndarray]]:
        layers, start = [], len(self.architecture.terms)
        for fan_in, fan_out in pairwise(self.architecture.layer_sizes):
            block = self.parameters[start : start + (fan_in + 1) * fan_out].reshape(fan_in + 1, fan_out)
            layers.append((block[:-1], block[-1]))
            start += block.size
        return layers

    def with_terms(self, terms: tuple[Monomial, ...], weights: np.ndarray) -> Law:
        network = self.parameters[len(self.architecture.terms) :]
        architecture = replace(self.architecture, terms=terms)
        return replace(self, architecture=architecture, parameters=np.concatenate([weights, network]))

    def keeping(self, kept: np.ndarray) -> Law:
        """The law with only the terms that a boolean mask marks."""
        return self.with_terms(tuple(compress(self.architecture.terms, kept)), self.term_weights[kept])

    def with_network(
        self, architecture: Architecture, seed: int, gains: tuple[float, float] = NEAR_LINEAR_GAINS
    ) -> Law:
        """Keep the polynomial, and start the network from Glorot weights with the first and last layers scaled."""
        generator = np.random.default_rng(seed)
        sizes, parts = architecture.layer_sizes, [self.term_weights]
        for index, (fan_in, fan_out) in enumerate(pairwise(sizes)):
            gain = gains[0] if index == 0 else gains[1] if index == len(sizes) - 2 else 1.0
            limit = gain * np.sqrt(6 / (fan_in + fan_out))
            parts += [generator.uniform(-limit, limit, fan_in * fan_out), np.zeros(fan_out)]
        return replace(self, architecture=architecture, parameters=np.concatenate(parts))

    def scaled_features(self, z: np.ndarray, domain: Domain) -> np.ndarray:
        features = self.architecture.features(host, z, domain)
        return features.reshape(len(features), -1) / self.feature_scales[:, None]

    def respond(self, z: np.ndarray, domain: Domain) -> np.ndarray:
        """(inputs, batch, *grid) → (channels, batch, *grid), both in the data's units."""
        response = self(self.scaled_features(z, domain)) * self.response_scales[:, None]
        return response.reshape(-1, *z.shape[1:])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        architecture, fold = self.architecture, self.architecture.fold
        x = fold.spread(host, x)
        y = (
            architecture.network(host, x, self.layers)
            if self.layers
            else np.zeros((architecture.outputs, x.shape[1]), x.dtype)
        )
        for (output, factors), weight in zip(architecture.terms, self.term_weights, strict=True):
            y[output] += weight * monomial(host, x, factors)
        return fold.merge(host, y)

    def coefficients(self, x: np.ndarray) -> np.ndarray:
        """The weight of each field feature in each response, (channels, field features, points)."""
        architecture, fold = self.architecture, self.architecture.fold
        count = architecture.field_features
        result = np.zeros((architecture.channels, count, x.shape[1]))
        for index, (rows, signs) in enumerate(fold.actions):
            sign = np.array(signs)[:, None]
            canonical = self._canonical_coefficients(x[rows] * sign) * sign[:count]
            result[:, rows[:count]] += np.einsum("co,ofp->cfp", fold.merging[:, :, index], canonical)
        return result

    def neighbour_weights(self, coefficients: np.ndarray) -> np.ndarray:
        """Weights of scaled features → (response channel, field channel, neighbour, ...) in the data's units."""
        architecture = self.architecture
        units = self.response_scales[:, None] / self.feature_scales[: architecture.field_features]
        shape = (architecture.channels, architecture.channels, architecture.stencil.size)
        grouped = coefficients.reshape(*shape, *coefficients.shape[2:])
        return np.einsum("ocf...,ocf,fn->ocn...", grouped, units.reshape(shape), architecture.stencil.weights)

    def sensitivities(self, x: np.ndarray) -> np.ndarray:
        """∂response/∂(field feature), shaped like `coefficients`."""
        count, points = self.architecture.field_features, x.shape[1]
        step = 1e-20
        nudged = x[:, None] + 1j * step * np.eye(len(x), count)[:, :, None]  # the complex step is exact
        return self(nudged.reshape(len(x), -1)).imag.reshape(-1, count, points) / step

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """∂response/∂parameters, (channels, points, parameters)."""
        fold = self.architecture.fold
        canonical = self._canonical_jacobian(fold.spread(host, x))
        if len(fold.group) == 1:
            return canonical
        merged = fold.merging.reshape(fold.channels, -1) @ canonical.reshape(-1, x.shape[1] * canonical.shape[-1])
        return merged.reshape(fold.channels, x.shape[1], -1)

    def _canonical_coefficients(self, x: np.ndarray) -> np.ndarray:
        architecture = self.architecture
        result = np.zeros((architecture.outputs, architecture.field_features, x.shape[1]))
        if self.layers:
            output = dense_chain(host, architecture.network_input(host, x), self.layers)
            result[:, architecture.contracted_rows] = output.reshape(architecture.outputs, -1, x.shape[1])
        for (channel, factors), weight in zip(architecture.terms, self.term_weights, strict=True):
            if (row := architecture.weighted_row(factors)) is not None:
                result[channel, row] += weight * monomial(host, x, without(factors, row))
        return result

    def _canonical_jacobian(self, x: np.ndarray) -> np.ndarray:
        architecture = self.architecture
        outputs, points = architecture.outputs, x.shape[1]
        result = np.zeros((outputs, points, len(self.parameters)))
        for index, (output, factors) in enumerate(architecture.terms):
            result[output, :, index] = monomial(host, x, factors)
        if not self.layers:
            return result

        ones = np.ones((points, 1))
        activation, inputs, slopes = architecture.network_input(host, x).T, [], []
        for kernel, bias in self.layers[:-1]:
            inputs.append(np.hstack([activation, ones]))
            linear = activation @ kernel + bias
            activation = silu(host, linear)
            sigmoid = 0.5 + 0.5 * np.tanh(0.5 * linear)
            slopes.append(sigmoid + activation * (1 - sigmoid))
        inputs.append(np.hstack([activation, ones]))

        weighted = ones if architecture.direct else np.ascontiguousarray(x[architecture.contracted_rows].T)
        for output in range(outputs):
            gradient, stop = weighted, len(self.parameters)
            units = slice(output * weighted.shape[1], (output + 1) * weighted.shape[1])
            for index in reversed(range(len(self.layers))):
                kernel, bias = self.layers[index]
                start = stop - kernel.size - bias.size
                block = result[output, :, start:stop].reshape(points, -1, bias.size)
                np.multiply(inputs[index][:, :, None], gradient[:, None, :], out=block[:, :, units])
                if index:
                    gradient = gradient @ kernel[:, units].T * slopes[index - 1]
                stop, units = start, slice(None)
        return result


def without(factors: tuple[int, ...], row: int) -> tuple[int, ...]:
    """The factors, less one occurrence of `row`."""
    index = factors.index(row)
    return factors[:index] + factors[index + 1 :]
