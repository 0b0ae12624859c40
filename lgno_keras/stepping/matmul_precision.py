"""Keeping matrix products in float32. A GPU would take TF32, whose three digits spoil a rollout."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import keras

from pde_data import DataWarning


class _SharedSwitch:
    """A setting of the whole process: the first caller to enter changes it, and the last to leave restores it."""

    def __init__(self, turn_off: Callable[[], Callable[[], None]]) -> None:
        self._turn_off, self._lock, self._callers = turn_off, threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._restore = self._turn_off()
            self._callers += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._restore()


def _turn_off_in_tensorflow() -> Callable[[], None]:
    import tensorflow as tf

    switches = tf.config.experimental
    enabled = switches.tensor_float_32_execution_enabled()
    # TensorFlow reads the switch when a graph runs, which for a caller's own graph is after this block.
    if enabled and tf.inside_function() and tf.config.get_visible_devices("GPU"):
        warnings.warn(
            "On a GPU, this graph may multiply matrices in TF32, whose three digits spoil a rollout. Call "
            "tf.config.experimental.enable_tensor_float_32_execution(False) first.",
            DataWarning,
            stacklevel=5,
        )
    switches.enable_tensor_float_32_execution(False)
    return partial(switches.enable_tensor_float_32_execution, enabled)


def _turn_off_in_torch() -> Callable[[], None]:
    """PyTorch has overall switches and, since 2.9, one for each library's operation, which the former overwrite."""
    import torch

    cuda, cudnn, mkldnn = torch.backends.cuda, torch.backends.cudnn, torch.backends.mkldnn
    switches = [cuda.matmul, mkldnn.matmul, cudnn.conv, cudnn.rnn] if hasattr(torch.backends, "fp32_precision") else []
    settings = [(switch, switch.fp32_precision) for switch in switches]

    def turn_off_each() -> None:
        for switch in switches:
            switch.fp32_precision = "ieee"

    # An overall switch refuses to answer while the others contradict it.
    turn_off_each()
    products = torch.get_float32_matmul_precision()
    try:
        convolutions = cudnn.allow_tf32
    except RuntimeError:
        convolutions = True
    torch.set_float32_matmul_precision("highest")
    cudnn.allow_tf32 = False
    turn_off_each()

    def restore() -> None:
        torch.set_float32_matmul_precision(products)
        cudnn.allow_tf32 = convolutions
        for switch, setting in settings:
            # A switch that followed a wider one must go on following it.
            switch.fp32_precision = "none"
            if switch.fp32_precision != setting:
                switch.fp32_precision = setting

    return restore


_TENSORFLOW, _TORCH = _SharedSwitch(_turn_off_in_tensorflow), _SharedSwitch(_turn_off_in_torch)


@contextmanager
def full_precision() -> Iterator[None]:
    """Multiply matrices in float32 within the block. Blocks may overlap, in any threads."""
    backend = keras.backend.backend()
    if backend == "jax":
        import jax

        with jax.default_matmul_precision("highest"):
            yield
    elif backend == "torch":
        import torch

        with _TORCH, torch.autocast("cuda" if torch.cuda.is_available() else "cpu", enabled=False):
            yield
    else:
        with _TENSORFLOW:
            yield
