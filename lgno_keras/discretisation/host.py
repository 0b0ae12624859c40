"""NumPy under the names and signatures of `keras.ops`."""

from collections.abc import Callable
from typing import Any

import numpy as np


def __getattr__(name: str) -> Any:
    globals()[name] = getattr(np, name)
    return globals()[name]


def cast(x: Any, dtype: Any) -> np.ndarray:
    return np.asarray(x, dtype=dtype)


def fori_loop(lower: int, upper: int, body: Callable[[int, Any], Any], state: Any) -> Any:
    for index in range(lower, upper):
        state = body(index, state)
    return state


def scan(body: Callable[[Any, Any], tuple[Any, Any]], state: Any, inputs: Any) -> tuple[Any, np.ndarray]:
    outputs = []
    for entry in inputs:
        state, output = body(state, entry)
        outputs.append(output)
    return state, np.stack(outputs)
