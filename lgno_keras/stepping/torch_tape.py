"""The idea of `tape` for PyTorch, whose every slice and allocation costs as much as a small grid's arithmetic."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

from lgno_keras.discretisation import Tensor

_WITH_OUT = {
    torch.Tensor.add: torch.add,
    torch.Tensor.sub: torch.sub,
    torch.Tensor.mul: torch.mul,
    **{function: function for function in (torch.addmm, torch.concatenate, torch.stack, torch.sum)},
}
_MOST_VALUES = 2**13
"""Of the input. The tape holds every result at once, and they should fit the cache."""


def taped(function: Callable[[Tensor], Tensor]) -> Callable[[Tensor], Tensor]:
    """For a function that writes nothing in place, and whose calls depend on its input's shape alone. No gradients."""
    tapes: dict[torch.Size, tuple[Tensor, list[Callable[[], Any]], Tensor]] = {}

    def played(x: Tensor) -> Tensor:
        if x.numel() > _MOST_VALUES:
            return function(x)
        if x.shape not in tapes:
            given = x.clone()
            with _Recorder() as recorder:
                tapes[x.shape] = given, recorder.calls, function(given)
        given, calls, result = tapes[x.shape]
        given.copy_(x)
        for call in calls:
            call()
        return result.clone()

    return played


class _Recorder(TorchFunctionMode):
    def __init__(self) -> None:
        super().__init__()
        self.calls: list[Callable[[], Any]] = []

    def __torch_function__(self, function: Callable, types: Any, arguments: tuple = (), options: Any = None) -> Any:
        result = function(*arguments, **(options := options or {}))
        if function in _WITH_OUT:
            self.calls.append(partial(_WITH_OUT[function], *arguments, **options, out=result))
        elif torch.is_tensor(result) and not (arguments and _is_view(result, arguments[0])):
            self.calls.append(lambda: result.copy_(function(*arguments, **options)))
        return result


def _is_view(result: Tensor, source: Any) -> bool:
    return torch.is_tensor(source) and result.untyped_storage().data_ptr() == source.untyped_storage().data_ptr()
