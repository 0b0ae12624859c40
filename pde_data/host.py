"""Bringing a framework's tensors to NumPy, without importing any framework."""

from __future__ import annotations

from typing import Any

import numpy as np


def on_host(values: Any) -> Any:
    """A PyTorch, JAX, TensorFlow, Keras or CuPy tensor as a NumPy array, also within lists. All else is unchanged."""
    if isinstance(values, list | tuple):
        entries = [entry if isinstance(entry, int | float) else on_host(entry) for entry in values]
        return entries if isinstance(values, list) else tuple(entries)
    if hasattr(type(values), "detach"):
        tensor = values.detach().cpu()
        if str(tensor.dtype).startswith(("torch.bfloat", "torch.float8")):
            tensor = tensor.float()
        values = tensor.numpy(force=True)
    elif hasattr(type(values), "numpy"):
        values = np.asarray(values.numpy())
    elif hasattr(type(values), "block_until_ready"):
        values = np.asarray(values)
    elif hasattr(type(values), "__cuda_array_interface__"):
        values = values.get()
    # NumPy does not count bfloat16 and the 8-bit floats as numbers.
    if isinstance(values, np.ndarray) and values.dtype.name.startswith(("bfloat", "float8")):
        return values.astype(np.float32)
    return values
