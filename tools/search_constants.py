"""Halve and double each constant of the search, and name those that change a printed law.

LGNO_PUBLIC_DATA=FOLDER python tools/search_constants.py [CONSTANT ...] [--recordings NAME ...] [--together N]

A law has changed if it has other terms or another verdict, or if a coefficient has moved by more than 2%.
One constant at a time takes hours. `--together` varies so many at once, and splits a group
only where the law changes. That would miss two constants whose effects cancel.
"""

import argparse
import importlib
import os
import pkgutil
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import product
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest import mock

import numpy as np
from half_forecasts import RECORDINGS, load, noisy_half
from measured import HARDER, NOISE, RODS, load_harder, load_rod

import lgno_keras
from lgno_keras import discovery
from pde_data import FieldData

MODULES = [
    importlib.import_module(module.name)
    for module in pkgutil.walk_packages(discovery.__path__, "lgno_keras.discovery.")
]
_SAME = 0.02
_NEAR_ONE = {"_AS_GOOD", "_FORECAST_GAIN", "_GAINS_PER_TERM"}
"""Gains that lose their meaning on the other side of 1, so that their logarithm is halved and doubled."""

Constant = tuple[ModuleType, str]
Law = tuple[str, dict[tuple[str, str], float]]


def constants() -> Iterator[Constant]:
    """The numbers, and the collections of them, that the search's modules define."""
    for module in MODULES:
        lines = Path(module.__file__ or "").read_text(encoding="utf-8").splitlines()
        names = [
            name for line in lines if " = " in line and line[0] != " " for name in line.split(" = ")[0].split(", ")
        ]
        yield from ((module, name) for name in names if name.isupper() and name.isidentifier())


def varied(name: str, value: Any, factor: float) -> Any:
    """None for a list of options, such as the accuracies to try, which has no half."""
    if isinstance(value, dict):
        return {key: varied(name, entry, factor) for key, entry in value.items()}
    if isinstance(value, tuple):
        numbers = all(isinstance(entry, float) for entry in value)
        return tuple(varied(name, entry, factor) for entry in value) if numbers else None
    if isinstance(value, int):
        return max(1, round(value * factor))
    return value**factor if name in _NEAR_ONE else value * factor


def printed(data: FieldData, **choices: Any) -> Law:
    law = lgno_keras.explain(lgno_keras.fit(data, **choices))
    return str(law.verdict), {(left, name): value for left, terms in law.terms.items() for name, value in terms.items()}


def fits(folder: Path) -> dict[str, Callable[[], Law]]:
    def half(loader: Callable[[Path, str], FieldData], name: str, noise: float = 0.0, **choices: Any) -> Law:
        return printed(noisy_half(loader(folder, name), noise, 0), **choices)

    return {
        **{name: partial(half, load_rod, name) for name in RODS},
        **{name: partial(half, load, name) for name in RECORDINGS},
        **{name: partial(half, load_harder, name, **case.choices) for name, case in HARDER.items()},
        "noisy burgers": partial(half, load, "burgers", NOISE),
    }


def law_with(fit: Callable[[], Law], group: Sequence[Constant], factor: float) -> Law:
    with ExitStack() as stack:
        for module, name in group:
            value = varied(name, getattr(module, name), factor)
            # A public constant is also bound in the modules that import it.
            for holder in [module] if name.startswith("_") else [other for other in MODULES if hasattr(other, name)]:
                stack.enter_context(mock.patch.object(holder, name, value))
        try:
            return fit()
        except Exception as error:
            return f"fails with {error!r}", {}


def changes(fit: Callable[[], Law], before: Law, group: Sequence[Constant], factor: float) -> list[str]:
    """A line for each of the group's constants that changes the law, or for a part of it that does so as a whole."""
    verdict, terms = law_with(fit, group, factor)
    if (verdict, list(terms)) == (before[0], list(before[1])) and np.allclose(
        list(terms.values()), list(before[1].values()), rtol=_SAME, atol=0
    ):
        return []
    halves = (group[::2], group[1::2]) if len(group) > 1 else ()
    names = ", ".join(f"{module.__name__.rpartition('.')[2]}.{name}" for module, name in group)
    law = " ".join(f"{value:+.4g} {term}" for (_, term), value in terms.items())
    found = [line for half in halves for line in changes(fit, before, half, factor)]
    return found or [f"{names} × {factor:g} gives {verdict}: {law}"]


def main() -> None:
    warnings.simplefilter("ignore")
    cases = fits(Path(os.environ["LGNO_PUBLIC_DATA"]))
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("constants", nargs="*", help="names, or modules such as selection; all by default")
    parser.add_argument("--recordings", nargs="+", choices=cases, default=list(cases))
    parser.add_argument("--together", type=int, default=1, metavar="N")
    options = parser.parse_args()
    chosen = [
        (module, name)
        for module, name in constants()
        if varied(name, getattr(module, name), 1.0) is not None
        and (not options.constants or {module.__name__.rpartition(".")[2], name} & set(options.constants))
    ]
    # Neighbours in a module are the likeliest to cancel, and so go to different groups.
    count = -(-len(chosen) // options.together)
    for name in options.recordings:
        before, lines = cases[name](), 0
        for factor, first in product((0.5, 2.0), range(count)):
            for line in changes(cases[name], before, chosen[first::count], factor):
                lines += 1
                print(f"{name}: {line}", flush=True)
        print(f"{name}: {lines} changes from {len(chosen)} constants", flush=True)


if __name__ == "__main__":
    main()
