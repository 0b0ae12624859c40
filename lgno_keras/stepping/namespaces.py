"""Variants of `keras.ops` for a stepper: one that gradients flow through, and one that forecasts fastest."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import keras
from keras import ops, tree

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.fourier import Pair
from lgno_keras.stepping.backend import compiles


class _DifferentiableOps:
    """`keras.ops`, with loops that have a gradient under TensorFlow's XLA, which must know their length."""

    def __getattr__(self, name: str) -> Any:
        return getattr(ops, name)

    def fori_loop(self, lower: int, upper: int, body: Callable[[Tensor, Any], Any], state: Any) -> Any:
        if keras.backend.backend() != "tensorflow":
            return ops.fori_loop(lower, upper, body, state)
        import tensorflow as tf

        def advance(index: Tensor, state: Any) -> tuple[Tensor, Any]:
            return index + 1, tree.map_structure(_shaped_like, body(index, state), state)

        start = (tf.constant(lower), state)
        return tf.while_loop(lambda index, _: index < upper, advance, start, maximum_iterations=upper - lower)[1]

    def scan(self, body: Callable[[Any, Tensor], tuple], state: Any, inputs: Tensor) -> tuple[Any, Tensor]:
        """Each output is shaped like the state's first array. On TensorFlow, Keras's would output the whole state."""
        if keras.backend.backend() != "tensorflow":
            return ops.scan(body, state, inputs)
        import tensorflow as tf

        def keep(index: Tensor, carried: tuple[Any, Any]) -> tuple[Any, Any]:
            state, output = body(carried[0], inputs[index])
            return state, carried[1].write(index, output)

        count, like = ops.shape(inputs)[0], tree.flatten(state)[0]
        last, outputs = self.fori_loop(0, count, keep, (state, tf.TensorArray(like.dtype, count)))
        return last, tf.ensure_shape(outputs.stack(), (inputs.shape[0], *like.shape))


DIFFERENTIABLE = _DifferentiableOps()


def _shaped_like(new: Any, old: Any) -> Any:
    """TensorFlow loses static sizes in an FFT, and a loop must keep them."""
    if hasattr(new, "set_shape"):
        new.set_shape(old.shape)
    return new


class _CompiledOps:
    """`keras.ops` under XLA, with one FFT over all the axes of a grid, where Keras's would take transpositions."""

    def __getattr__(self, name: str) -> Any:
        return getattr(ops, name)

    scan = staticmethod(DIFFERENTIABLE.scan)

    def apart(self, x: Tensor) -> Tensor:
        return _apart(x)

    def slice(self, x: Tensor, starts: Sequence[Tensor], sizes: Sequence[int]) -> Tensor:
        """XLA does not vectorise a loop into which it has fused a slice with a moving start."""
        return _apart(ops.slice(x, starts, sizes))

    def slice_update(self, x: Tensor, starts: Sequence[Tensor], update: Tensor) -> Tensor:
        """XLA updates in place on one core, and would compute the update there too."""
        return ops.slice_update(x, starts, _apart(update))

    def spectrum_of(self, u: Tensor) -> Pair:
        rank = len(u.shape) - 2
        if keras.backend.backend() == "jax":
            import jax.numpy as jnp

            spectrum = jnp.fft.rfftn(u, axes=range(2, u.ndim))
            return Pair(spectrum.real, spectrum.imag)
        import tensorflow as tf

        spectrum = (tf.signal.rfft, tf.signal.rfft2d, tf.signal.rfft3d)[rank - 1](u, u.shape[2:])
        return Pair(tf.math.real(spectrum), tf.math.imag(spectrum))

    def field_of(self, spectrum: Pair, grid: Sequence[int]) -> Tensor:
        if keras.backend.backend() == "jax":
            import jax

            return jax.numpy.fft.irfftn(jax.lax.complex(spectrum.real, spectrum.imag), grid)
        import tensorflow as tf

        inverse = (tf.signal.irfft, tf.signal.irfft2d, tf.signal.irfft3d)[len(grid) - 1]
        return inverse(tf.complex(spectrum.real, spectrum.imag), grid)


def _apart(x: Tensor) -> Tensor:
    """The same array, which XLA computes on its own and does not fuse into what reads it."""
    if keras.backend.backend() == "jax":
        import jax

        return jax.lax.optimization_barrier(x)
    import tensorflow as tf
    from tensorflow.compiler.tf2xla.python.xla import optimization_barrier

    return optimization_barrier(x)[0] if tf.inside_function() else x


def forecast_ops() -> Any:
    """The quickest namespace for a forecast, which knows its shapes and needs no gradient."""
    if compiles():
        return _CompiledOps()
    from lgno_keras.stepping import torch_ops

    return torch_ops
