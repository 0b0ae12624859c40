"""Recording a function's NumPy calls once, and playing them back on other values.

On a few sensors, a time step spends its time in Python and not in arithmetic. A tape keeps only the arithmetic: each
call writes into the array that it first made, so a slice of that array costs nothing, and constants are formed once.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

Calls = list[Callable[[], Any]]


class Taped:
    """`function`, from arrays of fixed shapes to one array. One that branches on their values is simply called."""

    def __init__(self, function: Callable[..., np.ndarray]) -> None:
        self._function = function
        self._play: Callable[..., np.ndarray] | None = None

    def __call__(self, *arguments: Any) -> np.ndarray:
        if self._play is None:
            calls: Calls = []
            inputs = [np.array(argument, dtype=np.float64) for argument in arguments]
            try:
                output = _plain(self._function(*(_Recorded(array, calls) for array in inputs)))
            except (TypeError, AttributeError):
                self._play = self._function
            else:
                self._play = partial(_played, calls, inputs, output)
                return output.copy()
        return self._play(*arguments)


def _played(calls: Calls, inputs: list[np.ndarray], output: np.ndarray, *arguments: Any) -> np.ndarray:
    for array, argument in zip(inputs, arguments, strict=True):
        array[...] = argument
    for call in calls:
        call()
    return output.copy()


class _Recorded(NDArrayOperatorsMixin):
    """An array that depends on the inputs. Whatever would take its values off the tape raises a TypeError."""

    def __init__(self, array: np.ndarray, calls: Calls) -> None:
        self.array, self._calls = array, calls
        self.shape, self.ndim, self.dtype = array.shape, array.ndim, array.dtype

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arguments: Any, **options: Any) -> _Recorded:
        if method != "__call__" or options:
            return NotImplemented
        plain = [np.asarray(_plain(argument)) for argument in arguments]
        result = np.asarray(ufunc(*plain))
        self._calls.append(partial(ufunc, *plain, out=result))
        return _Recorded(result, self._calls)

    def __array_function__(self, function: Callable, types: Any, arguments: tuple, options: dict) -> _Recorded:
        return self._recorded(partial(function, *_plain(arguments), **options), function is np.concatenate)

    def __getitem__(self, key: Any) -> _Recorded:
        return self._recorded(partial(self.array.__getitem__, key))

    def __len__(self) -> int:
        return len(self.array)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        raise TypeError("A recorded array cannot be converted.")

    def __bool__(self) -> bool:
        raise TypeError("A recorded array cannot choose a branch.")

    def _recorded(self, call: Callable[..., Any], takes_out: bool = False) -> _Recorded:
        result = np.asarray(call())
        if takes_out:
            self._calls.append(partial(call, out=result))
        elif not np.may_share_memory(result, self.array):
            self._calls.append(lambda: np.copyto(result, call()))
        return _Recorded(result, self._calls)


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return value.array if isinstance(value, _Recorded) else value
