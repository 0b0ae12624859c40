"""Arrays and columns that describe the readings, as flags, masks and uncertainties do, and are no field."""

from __future__ import annotations

import re
from collections.abc import Collection

_MARK = re.compile(r"(.*[\W_])?(flags?|mask(ed)?|qc|qa|(is_?)?valid(ity)?|chc|status|quality[ _]level)([\W_].*|\d+)?")
_SPREAD = r"err(or)?|unc(ertainty)?|s(t)?d(ev)?|std[ _]?(dev|err(or)?)|standard[ _](error|deviation)|sigma|sem|variance"
_SPREAD_OF = re.compile(rf"(?P<before>.+?)[\W_]+({_SPREAD})|({_SPREAD})[\W_]+(?P<after>.+)")
_ALWAYS_SPREAD = re.compile(r"(.*[\W_])?(uncertainty([\W_].*)?|error|err|std|stdd?ev|stderr|sig2noise|s2n|snr)")
_LONGEST_NAME = 200


def is_mark(name: str) -> bool:
    """Whether the name is that of a flag or a mask."""
    return bool(_MARK.fullmatch(name[:_LONGEST_NAME].lower()))


def describing(names: Collection[str]) -> set[str]:
    """The flags, masks and uncertainties among the names, or none if nothing else is there."""
    lowered = {name.lower() for name in names}

    def is_spread(name: str) -> bool:
        match = _SPREAD_OF.fullmatch(name)
        # sigma_u beside u is an uncertainty, but sigma_x alone is a stress.
        return bool(_ALWAYS_SPREAD.fullmatch(name) or (match and (match["before"] or match["after"]) in lowered))

    found = {name for name in names if is_mark(name) or is_spread(name[:_LONGEST_NAME].lower())}
    return found if len(found) < len(lowered) else set()
