"""From an equation as a user writes it, and a recording, to a `System` and its `Observation`."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lgno_keras.discretisation.clock import TIME, with_time
from lgno_keras.discretisation.derivatives import general_derivatives
from lgno_keras.discretisation.domain import Domain
from lgno_keras.symbolic.geometry import RADIUS, check_sides
from lgno_keras.symbolic.notation import Notation
from lgno_keras.symbolic.parser import Statement, lines_of, parse_statement, parse_sum
from lgno_keras.symbolic.system import Profile, System
from lgno_keras.symbolic.terms import FUNCTIONS, Constant, Factor, Learned, atoms_in
from pde_data import DataError, DataWarning, FieldData


class Declared(NamedTuple):
    """A system whose terms are all known but for their constants, profiles and functions.

    Attributes:
        mixing: For each channel of the data, its share of each field; empty if the channels are the fields.
        arguments: For each unknown function, the sums that it is first applied to.
        extras: Words such as "pressure" that ended the equations.
    """

    system: System
    mixing: tuple[tuple[float, ...], ...]
    arguments: dict[str, tuple]
    extras: frozenset[str]


@dataclass(frozen=True)
class Declaration:
    """Equations as text, with what their unknown names stand for. `constants` of None takes any other name for one."""

    lines: list[str]
    constants: tuple[str, ...] | None = None
    functions: tuple[str, ...] = ()
    profiles: tuple[str, ...] = ()
    observed: str | Mapping[str, str] | None = None

    @classmethod
    def of(
        cls,
        equation: str | Sequence[str],
        constants: tuple[str, ...] | None = None,
        functions: Sequence[str] = (),
        profiles: Sequence[str] = (),
        observed: str | Mapping[str, str] | None = None,
    ) -> Declaration:
        return cls(
            lines_of(equation), constants, names_of(functions, "functions"), names_of(profiles, "profiles"), observed
        )

    @property
    def words(self) -> set[str]:
        """The names in the text, with and without any subscript."""
        names = {word for line in self.lines for word in re.findall(r"[^\W\d]\w*", line)}
        return names | {name.partition("_")[0] for name in names}

    def prepared(self, data: FieldData) -> FieldData:
        """The recording as the equations need it: with a source only if they give one, and the time if they read it."""
        statements = self._statements(_names_only(data))
        if statements[0].order:
            data = data.replace(source=None)
        elif data.source is None:
            data = data.replace(source=np.zeros((1, 1, *data.u.shape[2:])), forcing=None)
        reads_time = any(Constant(TIME) in atoms_in(term) for statement in statements for _, term in statement.terms)
        return with_time(data) if reads_time else data

    def on(self, sensors: Domain, start_time: float) -> Declared:
        """For the domain of `prepared` recordings."""
        statements, fields = self._statements(sensors), self._fields(sensors)
        extras = frozenset(extra for statement in statements for extra in statement.extras)
        if "network" in extras:
            raise DataError("A network cannot be written down. Load the model that holds it, or leave '+ network' out.")
        mixing = self._mixing(sensors)
        domain = replace(
            sensors,
            names=fields,
            order=max(statements[0].order, 1),
            forced=sensors.forced or "forcing" in extras,
            start_time=start_time if sensors.conditioning_names[-1:] == (TIME,) else None,
        )
        if mixing:
            # A hidden field is given room for anything that the readings show.
            sizes = np.abs(np.linalg.pinv(mixing)) @ np.maximum(np.abs(sensors.low), np.abs(sensors.high))
            sizes = np.where(sizes > 0, sizes, sizes.max()) * len(fields)
            domain = replace(domain, low=tuple((-sizes).tolist()), high=tuple(sizes.tolist()))
        system = System(
            domain,
            known=tuple(entry for statement in statements for entry in statement.terms),
            profiles=tuple(map(Profile, self.profiles)),
            conserved=tuple(statement.output for statement in statements if "mean" in statement.extras),
            derivatives=general_derivatives(domain),
            sizes=domain.sizes,
        )
        check_sides(domain, system.factors)
        _warn_of_a_flat_laplacian(system)
        return Declared(system, mixing, self._arguments(system), extras)

    def _fields(self, sensors: Domain) -> tuple[str, ...]:
        if self.observed is None:
            return sensors.names
        lefts = (line.partition("=")[0].strip() for line in self.lines)
        return tuple(dict.fromkeys(left.removesuffix("_tt").removesuffix("_t") for left in lefts))

    def _notation(self, sensors: Domain) -> Notation:
        notation = Notation.of(replace(sensors, names=self._fields(sensors), boundary="periodic"), self.profiles)
        taken = {*notation.fields, *notation.conditioning, *notation.axes, *FUNCTIONS, "sqrt", "lap", "pi", TIME}
        for name in (*self.functions, *self.profiles, *(self.constants or ())):
            if name in taken:
                raise DataError(f"The name {name!r} already has a meaning in this equation. Choose another.")
            taken.add(name)
        constants = None if self.constants is None else (*self.constants, TIME)
        return replace(notation, functions=self.functions, constants=constants)

    def _statements(self, sensors: Domain) -> list[Statement]:
        notation = self._notation(sensors)
        statements = [parse_statement(line, notation) for line in self.lines]
        if sorted(statement.output for statement in statements) != list(range(len(notation.fields))) or not statements:
            raise DataError(
                f"Give one equation for each of {', '.join(notation.fields)}, in a list or separated by ';'."
            )
        if len({statement.order for statement in statements}) > 1:
            raise DataError("All the left sides must be of one kind: u_t, u_tt or f.")
        return statements

    def _mixing(self, sensors: Domain) -> tuple[tuple[float, ...], ...]:
        if self.observed is None:
            return ()
        notation = self._notation(sensors)
        texts = {sensors.names[0]: self.observed} if isinstance(self.observed, str) else self.observed
        if (
            not isinstance(texts, Mapping)
            or set(texts) - set(sensors.names)
            or set(sensors.names) - {*texts, *notation.fields}
        ):
            raise DataError(
                f"observed must say what each of the channels {', '.join(sensors.names)} reads, as in "
                f"{{{sensors.names[0]!r}: {' + '.join(notation.fields)!r}}}."
            )
        mixing = np.zeros((sensors.channels, len(notation.fields)))
        fields = {(Factor(index, (0,) * sensors.rank),): index for index in range(len(notation.fields))}
        for row, name in zip(mixing, sensors.names, strict=True):
            entries = parse_sum(texts.get(name, name), replace(notation, constants=()))
            if not entries or any(term.factors not in fields for _, term in entries):
                raise DataError(
                    f"What {name} reads must be a sum of the fields {', '.join(notation.fields)}, each times a number, "
                    "such as 'f + 0.5*b'. Undo any other response of the instrument in the data first."
                )
            for share, term in entries:
                row[fields[term.factors]] += share  # type: ignore[index]
        return tuple(map(tuple, mixing.tolist()))

    def _arguments(self, system: System) -> dict[str, tuple]:
        arguments: dict[str, tuple] = {}
        for atom in (atom for term in system.terms for atom in atoms_in(term) if isinstance(atom, Learned)):
            if len(arguments.setdefault(atom.name, atom.arguments)) != len(atom.arguments):
                raise DataError(f"{atom.name} has {len(atom.arguments)} argument(s) in one place, and not in another.")
        read = {system.notation.channels[factor.channel] for factor in system.factors}
        if unused := [name for name in (*self.functions, *self.profiles) if name not in {*arguments, *read}]:
            raise DataError(
                f"The equation does not use {unused[0]!r}. Check its spelling, or leave it out of the list."
            )
        return arguments


def names_of(names: str | Sequence[str], option: str) -> tuple[str, ...]:
    listed = (names,) if isinstance(names, str) else names
    if not isinstance(listed, Sequence) or not all(isinstance(name, str) and name.isidentifier() for name in listed):
        raise DataError(f'{option} must be a list of names, such as ["g"], not {names!r}.')
    return tuple(listed)


def _warn_of_a_flat_laplacian(system: System) -> None:
    bends = [factor for factor in system.factors if factor.orders[0] > 1]
    if system.domain.curvature and bends and RADIUS not in system.coordinates:
        bend, name = system.notation.factor(bends[0]), system.notation.channels[bends[0].channel]
        warnings.warn(
            f"{bend} is the plain derivative along the radius, so this equation is that of a slab. "
            f"For the {system.domain.geometry} geometry, write lap({name}).",
            DataWarning,
            stacklevel=4,
        )


def _names_only(data: FieldData) -> Domain:
    names = {"conditioning_names": data.conditioning_names, "axis_names": data.axis_names, "geometry": data.geometry}
    return Domain(data.spacing, data.names, **names)  # type: ignore[arg-type]
