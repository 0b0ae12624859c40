"""PyTorch under the names of `keras.ops`, for forecasts. This module needs the PyTorch backend.

PyTorch runs one operation at a time, and Keras's checks take several times as long as a small one. Counters stay
Python numbers here, so that they cost no operation at all. Any other name is Keras's own.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from keras import ops

from lgno_keras.discretisation import Tensor, host

matmul, reshape, stack, concatenate = torch.matmul, torch.reshape, torch.stack, torch.concatenate
transpose, expand_dims, ones_like, zeros_like = torch.permute, torch.unsqueeze, torch.ones_like, torch.zeros_like
abs, sum, silu, fori_loop = torch.abs, torch.sum, torch.nn.functional.silu, host.fori_loop
HAS_COMPLEX = True


def __getattr__(name: str) -> Any:
    return getattr(ops, name)


def dense(kernel: Tensor, bias: Tensor, x: Tensor) -> Tensor:
    """kernelᵀ x + bias, in one pass over the result."""
    return torch.addmm(bias[:, None], kernel.T, x)


def spectrum_of(u: Tensor) -> Tensor:
    return torch.fft.rfftn(u, dim=tuple(range(2, u.ndim)))


def field_of(spectrum: Tensor, grid: Sequence[int]) -> Tensor:
    return torch.fft.irfftn(spectrum, grid)


def shape(x: Tensor) -> tuple[int, ...]:
    return x.shape


def arange(count: int, dtype: str) -> range:
    return range(count)


def array(values: Any, dtype: Any) -> Tensor:
    return ops.convert_to_tensor(np.array(values, dtype=str(dtype).removeprefix("torch.")))


def cast(x: Any, dtype: Any) -> Any:
    return ops.cast(x, dtype) if torch.is_tensor(x) else float(x)


def minimum(first: Any, second: Any) -> Any:
    return ops.minimum(first, second) if torch.is_tensor(first) else min(first, second)


def maximum(first: Any, second: Any) -> Any:
    return ops.maximum(first, second) if torch.is_tensor(first) else max(first, second)


def take(x: Tensor, index: int, axis: int) -> Tensor:
    return x.select(axis, index)


def slice(x: Tensor, starts: Sequence[int], sizes: Sequence[int]) -> Tensor:
    for axis, (start, size) in enumerate(zip(starts, sizes, strict=True)):
        x = x if size == x.shape[axis] else x.narrow(axis, start, size)
    return x


def slice_update(x: Tensor, starts: Sequence[int], update: Tensor) -> Tensor:
    """In place."""
    slice(x, starts, update.shape).copy_(update)
    return x


def scan(body: Callable[[Any, Any], tuple[Any, Any]], state: Any, inputs: Any) -> tuple[Any, Tensor]:
    outputs = []
    for entry in inputs:
        state, output = body(state, entry)
        outputs.append(output)
    return state, torch.stack(outputs)
