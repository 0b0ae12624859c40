"""The mathematics of a local law, written once for any array library.

A function that takes `xp` runs on `keras.ops` inside a model and on `host` (NumPy) inside `fit`, which tries many
candidates in float64 without compiling any. Arrays here are *planar*: channels first and points last, the layout
that vectorises best.
"""

from typing import Any, TypeAlias

Tensor: TypeAlias = Any
Namespace: TypeAlias = Any
