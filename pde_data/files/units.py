"""Units of time and length, as far as options and the parts of one recording need them."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from pde_data.errors import DataError


def _spelled(*rows: tuple[float, str]) -> dict[str, float]:
    return {word: size for size, words in rows for word in words.split()}


SECONDS = _spelled(
    (1e-9, "ns nanosecond nanoseconds"),
    (1e-6, "µs us μs microsecond microseconds"),
    (1e-3, "ms msec millisecond milliseconds"),
    (1, "s sec secs second seconds"),
    (60, "min mins minute minutes"),
    (3600, "h hr hrs hour hours"),
    (86400, "d day days"),
    (604800, "week weeks"),
)
METRES = _spelled(
    (1e-9, "nm nanometer nanometers"),
    (1e-6, "µm um μm micron microns micrometer micrometers"),
    (1e-3, "mm millimeter millimeters"),
    (1e-2, "cm centimeter centimeters"),
    (1e-1, "dm"),
    (1, "m meter meters metre metres"),
    (1e3, "km kilometer kilometers"),
    (0.0254, "in inch inches"),
    (0.3048, "ft feet"),
)
_SINCE = re.compile(
    r"(\S+)\s+since\s+(\d+)-(\d+)-(\d+)(?:[ t]+(\d+)(?::(\d+))?(?::(\d+\.?\d*))?)?"
    r"\s*(?:z|utc|gmt)?\s*(?:([-+]?)(\d\d?):?(\d\d)?)?"
)
_QUANTITY = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d_]+)\s*(?=[,;]|$)")
CALENDAR_MARK = " calendar="
"""A table has no attributes, so its calendar follows the unit of its times."""
_CALENDARS = {"": "standard", "gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


def calendar_name(calendar: str | None) -> str:
    name = (calendar or "").lower()
    return _CALENDARS.get(name, name)


def symbol(unit: str) -> str:
    """The short form of a unit of length or time, as µm for micrometer. Any other unit stays as it is."""
    for sizes in (METRES, SECONDS):
        if unit in sizes:
            return next(word for word, size in sizes.items() if size == sizes[unit])
    return unit


def in_one_unit(steps: dict[str, tuple[float, str]]) -> dict[str, tuple[float, str]]:
    """Steps and their units by the axis's letter, with all lengths in the unit of the first of x, y and z."""
    lengths = {letter: steps[letter] for letter in "xyz" if letter in steps and steps[letter][1] in METRES}
    target = next((unit for _, unit in lengths.values()), "")
    return steps | {
        letter: (step * (METRES[unit] / METRES[target]), target) for letter, (step, unit) in lengths.items()
    }


def without_units(given: Any, name: str, sizes: dict[str, float]) -> tuple[Any, str]:
    """Text such as "5mm,1cm" as "5,10" and "mm". A unit after the last number alone serves all, as in "5,10mm"."""
    if isinstance(given, list | tuple) and any(isinstance(part, str) for part in given):
        given = ",".join(map(str, given))
    if not isinstance(given, str) or not (found := _QUANTITY.findall(given)):
        return given, ""
    if unknown := [unit for _, unit in found if unit not in sizes]:
        valid = ", ".join(dict.fromkeys(map(symbol, sizes)))
        raise DataError(f"{name} has the unit {unknown[0]!r}. Give a number alone, or with one of {valid}.")
    target = symbol(found[0][1])
    if len(found) <= len(re.findall("[,;]", given)) and not (len(found) == 1 and given.rstrip().endswith(found[0][1])):
        raise DataError(f"{name} has a unit after some numbers only. Put one after each, or after the last alone.")
    return _QUANTITY.sub(lambda match: f"{float(match[1]) * (sizes[match[2]] / sizes[target]):.15g}", given), target


def converted(values: np.ndarray, unit: str, target: str, calendar: str | None = None) -> np.ndarray:
    """Lengths or times in another unit, which may count from a date as in "hours since 2021-03-14"."""
    if unit == target:
        return values
    old, new = (_scale(text.strip().lower(), calendar_name(calendar)) for text in (unit, target))
    if old is None or new is None or old[0] != new[0]:
        raise DataError(f"Cannot convert the unit {unit!r} to {target!r}. Save all parts in one unit.")
    return (np.asarray(values, float) * old[1] + ((old[2] - new[2]) * 86400 + (old[3] - new[3]))) / new[1]


def _scale(unit: str, calendar: str) -> tuple[str, float, int, float] | None:
    """The kind of a unit, its size, and the day and the second from which it counts."""
    for kind, sizes in (("length", METRES), ("duration", SECONDS)):
        if unit in sizes:
            return kind, sizes[unit], 0, 0.0
    if not (match := _SINCE.fullmatch(unit)) or match[1] not in SECONDS or not 1 <= int(match[3]) <= 12:
        return None
    hour, minute, second, zone_hour, zone_minute = (float(part or 0) for part in match.group(5, 6, 7, 9, 10))
    zone = (zone_hour * 3600 + zone_minute * 60) * (-1 if match[8] == "-" else 1)
    day = _day_number(int(match[2]), int(match[3]), int(match[4]), calendar)
    return "date", SECONDS[match[1]], day, hour * 3600 + minute * 60 + second - zone


def _day_number(year: int, month: int, day: int, calendar: str) -> int:
    """Days since a fixed day, in one of the CF conventions' calendars."""
    if calendar == "360_day":
        return 360 * year + 30 * month + day
    if calendar == "standard":
        calendar = "julian" if (year, month, day) < (1582, 10, 15) else "proleptic_gregorian"
    last = year - (month <= 2)
    gregorian = last // 4 - last // 100 + last // 400 + 2
    leap_days = {"noleap": 0, "all_leap": last, "julian": last // 4, "proleptic_gregorian": gregorian}
    if calendar not in leap_days:
        raise DataError(f"The calendar {calendar!r} is unknown. Save all parts with one start date.")
    return 365 * year + leap_days[calendar] + int(_DAYS_BEFORE_MONTH[month - 1]) + day
