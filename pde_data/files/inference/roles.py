"""Which of a file's variables are the field, the conditioning, the forcing, the source and the mask."""

from __future__ import annotations

from pde_data.errors import DataError
from pde_data.files.contents import FOREIGN, SPACE, STRAY, Contents, Variable
from pde_data.files.inference.axis_order import axes_like, given_axes, infer_axes
from pde_data.files.inference.channels import Channels, Part, described, make_part, owner
from pde_data.files.names import listed
from pde_data.files.options import ROLES, MissingOptionError, Options
from pde_data.files.quality import describing


def choose_channels(contents: Contents, options: Options, notes: list[str]) -> dict[str, Channels]:
    """The channels of every role that has some, with the axes of their variables settled."""
    _offer_coordinates(contents, options.conditioning or ())
    _leave_out_marks(contents, options, notes)
    _settle_axes(contents, options, notes)
    given = {role: [make_part(name, contents) for name in names] for role, names in options.roles.items()}
    taken = {(part.name, channel) for parts in given.values() for part in parts for channel in part.channels}
    parts = {
        role: given[role] if role in given else _remaining(contents.roles.get(role, ()), contents, taken)
        for role in ROLES
    }
    for role, rival in (("forcing", "source"), ("source", "forcing")):
        if given.get(role) and rival not in given:
            parts[rival] = []
    if not parts["fields"] and "conditioning" not in given:
        parts["fields"], parts["conditioning"] = parts["conditioning"], []
    if not parts["fields"]:
        raise _which_field(contents)
    for chosen in parts.values():
        _keep_labels_apart(chosen)
    if not contents.complete:
        _note_choice(parts, contents, notes)
    return {role: Channels(chosen, options.missing_numbers) for role, chosen in parts.items() if chosen}


def axis_sizes(channels: dict[str, Channels], contents: Contents, notes: list[str]) -> dict[str, int]:
    """The length of the axes n and t and of each spatial axis, on which all arrays and coordinates must agree."""
    fields = channels["fields"].parts
    sizes = {letter: max(part.variable.size_along(letter) for part in fields) for letter in "nt" + SPACE}
    stored = "".join(part.variable.axes or "" for part in fields)
    flat = [letter for letter in SPACE if sizes[letter] == 1 and not (contents.complete and letter in stored)]
    for part in (part for chosen in channels.values() for part in chosen.parts):
        fits = all(part.variable.size_along(letter) in (1, size) for letter, size in sizes.items())
        if not fits or FOREIGN in (part.variable.axes or ""):
            raise DataError(
                f"{part.name} {part.variable.shape} does not lie on the grid of {fields[0].name} "
                f"{fields[0].variable.shape}, whose axes are {described(fields[0].variable)}. Choose other arrays."
            )
    if len(flat) == len(SPACE):
        raise DataError(
            f"{fields[0].name} has the shape {fields[0].variable.shape}, read as {described(fields[0].variable)}, "
            "and so no spatial axis. A recording has a shape such as (frames, points). Check --axes and --fields."
        )
    if STRAY in stored or set(flat) & set(stored):
        notes.append(f"An axis of length 1 was dropped from {fields[0].name} {fields[0].variable.shape}.")
    sizes = {letter: size for letter, size in sizes.items() if letter not in flat}
    for letter, values in contents.coordinates.items():
        if letter in sizes and letter in stored and len(values) != sizes[letter]:
            raise DataError(
                f"{fields[0].name} {fields[0].variable.shape}, read as {described(fields[0].variable)}, has "
                f"{sizes[letter]} entries along {letter}, but that coordinate has {len(values)}. Check --axes."
            )
    return sizes


def _leave_out_marks(contents: Contents, options: Options, notes: list[str]) -> None:
    fields = contents.roles.get("fields", ())
    if not (contents.complete or options.fields) and (others := describing(fields)):
        contents.roles = contents.roles | {"fields": tuple(name for name in fields if name not in others)}
        notes.append(f"Took {listed(sorted(others))} for flags, masks or uncertainties, and not for fields.")


def _offer_coordinates(contents: Contents, wanted: tuple[str, ...]) -> None:
    """A law may depend on a coordinate, such as the radius."""
    for letter, values in contents.coordinates.items():
        if (name := contents.axis_names.get(letter, letter)) in wanted and not owner(name, contents):
            contents.variables[name] = Variable(values, letter)


def _which_field(contents: Contents) -> MissingOptionError:
    return MissingOptionError(
        f"Cannot tell which array is the field among {contents.listing()}. Name it with --fields (fields= in Python).",
        "fields",
    )


def field_name(contents: Contents, options: Options) -> str:
    """The variable whose axes the others follow."""
    if not contents.variables:
        raise DataError(f"This {contents.format} file holds no numeric array that could be a field.")
    fields = options.roles.get("fields", contents.roles.get("fields", ()))
    if not fields:
        raise _which_field(contents)
    # The channels of an array have names only once its axes are known, so the likely field stands in until then.
    name = owner(fields[0], contents) or next(iter(contents.roles.get("fields", ())), None)
    if name is None:
        raise _no_such_array(fields[0], contents)
    return name


def _settle_axes(contents: Contents, options: Options, notes: list[str]) -> None:
    wanted = [name for role in ROLES for name in options.roles.get(role, contents.roles.get(role, ()))]
    name = field_name(contents, options)
    first = contents.variables[name]
    stored_axes, reason = first.axes, "as given" if options.axes else "by the file's layout"
    if options.axes and not (contents.named_axes or (options.axis_names and stored_axes)):
        first.axes, reason = given_axes(name, first.shape, options.axes), "as given"
    elif first.axes is None:
        first.axes, reason = infer_axes(name, first.shape, contents, options)
    for other in wanted:
        if (stored := owner(other, contents)) is None:
            raise _no_such_array(other, contents)
        variable = contents.variables[stored]
        if variable.axes is None or (variable.axes == stored_axes != first.axes):
            same = variable.shape == first.shape
            variable.axes = first.axes if same else axes_like(stored, variable.shape, first.shape, first.axes)
        if len(variable.axes) != len(variable.shape):
            raise DataError(f"{stored} should have the axes {described(variable)}, but has the shape {variable.shape}.")
    if not contents.complete:
        notes.append(f"{name} {first.shape} is read as {described(first)}, {reason}.")


def _no_such_array(name: str, contents: Contents) -> DataError:
    labels = [label for key, v in contents.variables.items() for label in v.labels or () if label != key]
    channels = f", with the channels {', '.join(labels[:24])}" if labels else ""
    return DataError(f"There is no array {name!r}. Choose from {contents.listing()}{channels}.")


def _remaining(names: tuple[str, ...], contents: Contents, taken: set[tuple[str, int]]) -> list[Part]:
    """The file's own choice for a role, less the channels that the user gave a role."""
    parts = []
    for part in (make_part(name, contents) for name in names):
        if free := [place for place, channel in enumerate(part.channels) if (part.name, channel) not in taken]:
            channels, labels = [part.channels[place] for place in free], [part.labels[place] for place in free]
            parts.append(Part(part.name, part.variable, channels, labels))
    return parts


def _keep_labels_apart(parts: list[Part]) -> None:
    labels = [label for part in parts for label in part.labels]
    if len(set(labels)) < len(labels):
        for part in parts:
            part.labels = [part.name] if len(part.labels) == 1 else [f"{part.name}_{label}" for label in part.labels]
    labels = [label for part in parts for label in part.labels]
    if len(set(labels)) < len(labels):
        raise DataError(f"An array is chosen twice in {', '.join(labels)}. Name each once.")


def _note_choice(parts: dict[str, list[Part]], contents: Contents, notes: list[str]) -> None:
    for role, chosen in parts.items():
        names = [name for part in chosen for name in (part.labels if part.variable.labels else [part.name])]
        if names and role != "mask" and (role != "fields" or len(names) > 1):
            notes.append(f"Took {', '.join(names)} as the {role}.")
    used = {part.name for chosen in parts.values() for part in chosen}
    unused = [name for name, v in contents.variables.items() if name not in used and max(v.shape, default=1) > 1]
    if unused:
        notes.append(f"Left out {listed(unused, 8)}, which --fields, --conditioning, --forcing or --source can take.")
