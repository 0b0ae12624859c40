"""Everything that differs between TensorFlow, JAX and PyTorch."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from types import SimpleNamespace
from typing import Any

import keras
import numpy as np
from keras import ops, tree

from lgno_keras.discretisation import Tensor
from lgno_keras.stepping.matmul_precision import full_precision
from pde_data import DataError
from pde_data.arguments import whole_number


def compile_function(function: Callable[..., Any], variables: Sequence[keras.Variable]) -> Callable[..., Any]:
    """Compile a function from and to NumPy arrays. It sees the later values of `variables` without compiling again."""
    backend = keras.backend.backend()
    if backend == "jax":
        jitted = jit_with_values(function, variables)
        return lambda *arguments: tree.map_structure(
            np.asarray, jitted([variable.value for variable in variables], *arguments)
        )
    if backend == "tensorflow":
        return _tensorflow_function(function)

    import torch

    def eager(*arguments: Any) -> Any:
        with torch.inference_mode(), full_precision():
            return tree.map_structure(ops.convert_to_numpy, function(*tree.map_structure(_torch_tensor, arguments)))

    return eager


def _tensorflow_function(function: Callable[..., Any]) -> Callable[..., Any]:
    import tensorflow as tf

    traces: dict[tuple, Callable[..., Tensor]] = {}

    def traced(places: Any, tensors: list[Tensor]) -> Callable[..., Tensor]:
        def flat(*leaves: Tensor) -> Tensor:
            return function(*tree.map_structure(leaves.__getitem__, places))

        return tf.function(flat, jit_compile=True, autograph=False).get_concrete_function(*tensors)

    @full_precision()
    def run(*arguments: Any) -> Any:
        # TensorFlow's own search for a trace takes a millisecond, during which no other thread can start its call.
        leaves = [(path, np.asarray(leaf)) for path, leaf in tree.flatten_with_path(arguments)]
        tensors = [tf.constant(_Uncopied(leaf)) for _, leaf in leaves]
        if (key := tuple((path, leaf.shape, leaf.dtype) for path, leaf in leaves)) not in traces:
            traces[key] = traced(tree.pack_sequence_as(arguments, range(len(leaves))), tensors)
        # A view of the result saves copying every frame.
        return tree.map_structure(lambda result: np.asarray(memoryview(result)), traces[key](*tensors))

    return run


class _Uncopied:
    """TensorFlow copies a NumPy array twice, and any other array only if its memory is not aligned."""

    def __init__(self, array: np.ndarray) -> None:
        self._array = array

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self._array


def jit_with_values(function: Callable[..., Tensor], variables: Sequence[keras.Variable]) -> Callable[..., Tensor]:
    """Compile with JAX. The result takes the variables' values before the function's own arguments."""
    import jax

    @jax.jit
    def compiled(values: list[Tensor], *arguments: Any) -> Tensor:
        with keras.StatelessScope(list(zip(variables, values, strict=True))), full_precision():
            return function(*arguments)

    return compiled


def read_outside_trace(read: Callable[[], Any], variables: Sequence[keras.Variable]) -> Any:
    """Call a function that reads the variables on the host, even while a graph is traced. None if that cannot be."""
    backend = keras.backend.backend()
    if backend == "tensorflow":
        import tensorflow as tf

        with tf.init_scope():
            return read()
    # During `fit` on JAX the variables are empty, and PyTorch finds shapes on a device without data.
    if any(variable._value is None for variable in variables):
        return None
    with keras.StatelessScope(), keras.device("cpu") if backend == "torch" else nullcontext():
        return read()


def compiles() -> bool:
    """Whether `compile_function` fuses operations, where otherwise each one costs its call."""
    return keras.backend.backend() != "torch"


def on_cpu() -> bool:
    """Whether the backend computes without an accelerator."""
    backend = keras.backend.backend()
    if backend == "tensorflow":
        import tensorflow as tf

        return all(device.device_type == "CPU" for device in tf.config.get_visible_devices())
    if backend == "jax":
        import jax

        return jax.default_backend() == "cpu"
    return ops.zeros(()).device.type == "cpu"


def check_devices(devices: int) -> None:
    whole_number("devices", devices, least=1)
    if devices > 1 and (backend := keras.backend.backend()) != "jax":
        raise DataError(f"Splitting a grid over devices needs the JAX backend, not {backend}. Set KERAS_BACKEND=jax.")


def table_namespace(grid: Sequence[Tensor]) -> Any:
    """NumPy for Fourier tables, or the few functions that they need if the grid is only known when the graph runs."""
    if all(isinstance(size, int) for size in grid):
        return np
    import tensorflow as tf

    same = {name: getattr(tf, name) for name in ("abs", "cos", "maximum", "reshape", "sin", "stack", "where")}
    return SimpleNamespace(
        arange=tf.range, array=tf.cast, fori_loop=ops.fori_loop, take=tf.gather, asarray=tf.cast, **same
    )


def missing_float64_switches() -> list[str]:
    """The calls still needed for this backend to compute in float64, in the order that Keras takes quietly."""
    if (backend := keras.backend.backend()) == "tensorflow":
        return []
    if not hasattr(keras.config, "x64_mode"):
        raise DataError(
            f"This model is float64, which Keras {keras.__version__} cannot compute on {backend}. "
            "Upgrade to Keras 3.16, or set KERAS_BACKEND=tensorflow."
        )
    missing = []
    if keras.config.x64_mode() == "off":
        missing.append('keras.config.set_x64_mode("explicit_x64")')
    if backend == "jax":
        import jax

        if not jax.config.jax_enable_x64:
            missing.append('jax.config.update("jax_enable_x64", True)')
    return missing


def _torch_tensor(array: np.ndarray) -> Tensor:
    if array.dtype.kind == "i" and not array.ndim:
        return int(array)
    return ops.convert_to_tensor(np.array(array), dtype=array.dtype.name)


def on_host(array: Any) -> Any:
    """A backend's tensor or variable as a NumPy array, also inside lists and tuples, and anything else as it is."""
    if isinstance(array, list | tuple):
        return [on_host(entry) for entry in array]
    return ops.convert_to_numpy(array) if ops.is_tensor(array) or isinstance(array, keras.Variable) else array
