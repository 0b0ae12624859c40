"""A `System`'s equation as plain JSON values, for a `.keras` file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from lgno_keras.discretisation.derivatives import Derivatives
from lgno_keras.discretisation.domain import Domain, from_config
from lgno_keras.discretisation.learned.sampling import Probes
from lgno_keras.symbolic.functions import UnknownFunction
from lgno_keras.symbolic.notation import Notation
from lgno_keras.symbolic.parser import parse_sum
from lgno_keras.symbolic.system import Profile, System
from lgno_keras.symbolic.terms import Sum


def form_of(system: System) -> dict[str, Any]:
    """The terms and their derivatives. The model stores the domain, the integrator and any network."""
    notation = Notation.stored(system.domain, len(system.profiles))

    def written(entries: Sum) -> list[list[Any]]:
        return [[term.output, notation.sum(((value, term),))] for value, term in entries]

    return {
        "parts": [written(part) for part in system.parts],
        "known": written(system.fixed),
        "conserved": list(system.conserved),
        "derivatives": asdict(system.derivatives),
        "sizes": list(system.sizes),
        "profiles": len(system.profiles),
        "profile_names": list(system.notation.profiles),
        "functions": [asdict(function) for function in system.functions],
        "corrections": list(system.corrections),
        "rim_rows": system.rim_rows,
    }


def system_of(form: Mapping[str, Any], probes: Mapping[str, Any], domain: Domain) -> System:
    """Format 2 has no profile names and no functions, one row at an open side, and one kind of wave speed."""
    functions = tuple(from_config(UnknownFunction, entry) for entry in form.get("functions", ()))
    notation = Notation.stored(domain, form["profiles"], [function.name for function in functions])
    names = form.get("profile_names") or Notation.of(domain, [""] * form["profiles"]).profiles
    weights = np.array(probes["weights"])

    def read(entries: Sequence[Sequence[Any]]) -> Sum:
        return tuple(entry for output, text in entries for entry in parse_sum(text, notation, output))

    return System(
        domain,
        parts=tuple(map(read, form["parts"])),
        known=read(form["known"]),
        profiles=tuple(map(Profile, names)),
        functions=functions,
        conserved=tuple(form["conserved"]),
        corrections=tuple(form["corrections"]),
        derivatives=Derivatives(**{"wave_speed": "row_sums"} | form["derivatives"]),
        sizes=tuple(form["sizes"]),
        rim_rows=form.get("rim_rows", 1),
        probes=Probes(np.reshape(probes["features"], (-1, len(weights))), weights),
    )
