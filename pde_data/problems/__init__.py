"""The paper's five benchmark problems, generated in float64 on periodic grids.

Every generator is seeded, and the same seed with fewer samples or frames gives a prefix of the same data.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from pde_data.errors import DataError
from pde_data.field_data import FieldData
from pde_data.problems.burgers2d import burgers2d
from pde_data.problems.diffusion1d import diffusion1d
from pde_data.problems.gpe2d import POTENTIALS, gpe2d
from pde_data.problems.noise import add_noise
from pde_data.problems.ns2d import ns2d
from pde_data.problems.se3d import se3d

__all__ = ["POTENTIALS", "PROBLEMS", "add_noise", "burgers2d", "diffusion1d", "generate", "gpe2d", "ns2d", "se3d"]

_GENERATORS: dict[str, Callable[..., FieldData]] = {
    "diffusion1d": diffusion1d,
    "burgers2d": burgers2d,
    "ns2d": ns2d,
    "gpe2d": gpe2d,
    "se3d": se3d,
}

PROBLEMS = {
    "diffusion1d": "1D diffusion of random Fourier modes (evolution)",
    "burgers2d": "2D viscous Burgers operator on random Gaussians (source identification)",
    "ns2d": "2D Navier–Stokes flow with its pressure term as forcing (evolution)",
    "gpe2d": "2D Gross–Pitaevskii operator in a random potential (source identification)",
    "se3d": "3D Schrödinger wave packet in an anisotropic trap (evolution)",
}
"""A one-line description of each problem, by name."""


def generate(name: str, **options: Any) -> FieldData:
    """Generate a problem in `PROBLEMS`. The options are its generator's, and default to the paper's sizes."""
    if name not in _GENERATORS:
        raise DataError(f"Unknown problem {name!r}. Use one of {', '.join(PROBLEMS)}.")
    generator = _GENERATORS[name]
    valid = inspect.signature(generator).parameters
    for option in options:
        if option not in valid:
            raise DataError(f"The problem {name} has no option {option!r}. Its options are {', '.join(valid)}.")
    return generator(**options)
