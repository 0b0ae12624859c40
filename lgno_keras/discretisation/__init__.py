"""Grids, geometry and walls, and the stencil, Fourier and flux derivatives on them.

Of this project it imports only `pde_data`.

Each method is written once. A function that takes `xp` runs on `keras.ops` inside a model, and on `host` (NumPy)
inside a fit, which tries many laws in float64 without compiling any. Arrays here are *planar*: channels first and
points last, the layout that vectorises best.
"""

from typing import Any, TypeAlias

Tensor: TypeAlias = Any
Namespace: TypeAlias = Any
