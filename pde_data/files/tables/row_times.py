"""The time of each row of a table, as a number."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from pde_data.errors import DataError, DataWarning
from pde_data.files.dates import DAY, Times, day_numbers, from_datetimes, full_year, read_times
from pde_data.files.digit_times import days_of_year, digit_clock, digit_dates, times_of_day
from pde_data.files.tables.table import Table
from pde_data.files.tables.time_column import gives_day, part_of
from pde_data.files.units import SECONDS

_MOST_BACKWARD_STEPS = 0.25
"""As a share. Rows with more are shuffled, and their order says nothing about the day."""
_DAY_NUMBERS = (29221, 54789)
"""The years 1980 and 2050, as a spreadsheet counts their first days."""


def row_times(table: Table, names: list[str], points: np.ndarray | None, dayfirst: bool | None) -> np.ndarray:
    """Dates and clock times become seconds, and set the first column's unit. `points` numbers each row's grid point."""
    if len(names) > 1:
        times: Times | None = _joined(table, names, dayfirst)
    else:
        times = _column_times(table, names[0], dayfirst, repeats=points is not None)
    seconds = table.numbers(names[0]) if times is None else times.seconds
    if times is not None:
        table.units[names[0]] = times.unit
        table.notes += [times.note] * bool(times.note)
        if times.period:
            return _unwrapped(seconds, times.period, points, table)
    elif not table.unit_of(names[0]) and _DAY_NUMBERS[0] < seconds.real.min() <= seconds.real.max() < _DAY_NUMBERS[1]:
        table.notes.append("The times stay as they are written. If they are a spreadsheet's dates, their unit is days.")
    if points is None and 0 < (back := np.diff(seconds) < 0).sum() <= _MOST_BACKWARD_STEPS * len(back):
        message = f"The time turns back at line {table.line_of(np.argmax(back) + 1)}, and the rows were sorted by it."
        warnings.warn(f"{message} If the clock was reset there, split the file.", DataWarning, stacklevel=2)
    return seconds


def _column_times(table: Table, name: str, dayfirst: bool | None, *, repeats: bool = True) -> Times | None:
    """None for plain numbers. Rows that `repeat` a time share its text, which is then read once."""
    import pandas

    if table.first_time(name):
        unit = table.units.get(name, "")
        cells = np.asarray(table.frame[name].array, object)
        places, cells = pandas.factorize(cells, use_na_sentinel=False) if repeats else (np.arange(len(cells)), cells)
        times = read_times(cells, dayfirst, lambda index: f"Line {table.line_of(np.argmax(places == index))}", unit)
        return replace(times, seconds=times.seconds[places])
    numbers, unit = table.numbers(name), table.unit_of(name)
    if unit.lower() in SECONDS or name == "t" or numbers.dtype.kind == "c" or not np.isfinite(numbers).all():
        return None
    rising = (numbers[1:] > numbers[:-1]).all()
    places, distinct = (slice(None), numbers) if rising else pandas.factorize(numbers, sort=True)
    coded = digit_dates(distinct, name, unit, dayfirst) or digit_clock(distinct, unit)
    return coded and replace(coded, seconds=coded.seconds[places])


def _joined(table: Table, names: list[str], dayfirst: bool | None) -> Times:
    table.notes.append(f"The time is read from {', '.join(names)}.")
    clock = [name for name in names if not gives_day(table, name)]
    days = _days(table, [name for name in names if name not in clock], dayfirst)
    if all(parts := [part_of(table, name) for name in clock]):
        seconds = sum(table.numbers(name) * SECONDS[part or ""] for name, part in zip(clock, parts, strict=True))
    elif table.first_time(clock[0]) and (written := _column_times(table, clock[0], dayfirst)):
        seconds = written.seconds
    elif (seconds := times_of_day(table.numbers(clock[0]), table.units.get(clock[0], ""), days.seconds)) is None:
        raise DataError(
            f"The column {clock[0]} starts again each day, but its unit is unknown. Write it in the header, as in "
            f"'{clock[0]} [h]', '{clock[0]} [s]' or '{clock[0]} [hhmm]', or choose one day."
        )
    return replace(days, seconds=days.seconds + seconds)


def _days(table: Table, names: list[str], dayfirst: bool | None) -> Times:
    """Each row's midnight."""
    if not names:
        return Times(np.zeros(len(table.frame)), "s", period=DAY)
    if len(names) == 1:
        return _column_times(table, names[0], dayfirst) or Times(table.numbers(names[0]) * DAY, "s")
    parts = {part_of(table, name): table.numbers(name).astype(np.int64) for name in names}
    year, day = full_year(parts["year"], parts["year"] < 100), parts.get("day", np.ones(1, int))
    days, valid = day_numbers(year, parts["month"], day) if "month" in parts else days_of_year(year, day)
    if not valid.all():
        raise DataError(f"Line {table.line_of(np.argmin(valid))} has no date in {', '.join(names)}. Mend or remove it.")
    return from_datetimes((days * DAY).astype("M8[s]"))


def _unwrapped(clock: np.ndarray, period: int, points: np.ndarray | None, table: Table) -> np.ndarray:
    """Clock times that go on past midnight, as the order of each point's rows shows."""
    order = np.arange(len(clock)) if points is None else np.argsort(points, kind="stable")
    begins = np.arange(len(clock)) == 0 if points is None else np.diff(points[order], prepend=-1) != 0
    steps = clock[order] - np.where(begins, clock[0], np.roll(clock[order], 1))
    turns = np.floor(0.5 - steps / period)
    backward = (steps + turns * period < 0) & ~begins
    against = backward if 2 * backward.sum() <= (~begins).sum() else ~backward & ~begins
    if against.sum() > _MOST_BACKWARD_STEPS * (~begins).sum():
        distinct = np.unique(clock)
        pauses = np.diff(distinct, prepend=distinct[-1] - period)
        return clock + period * (clock < distinct[np.argmax(pauses)]) * (pauses.max() > period / 2)
    if against.any():
        raise DataError(
            f"The clock turns back at line {table.line_of(order[np.argmax(against)])}, so its day is unknown. "
            "Add the dates, or AM and PM, or sort the rows."
        )
    total = np.cumsum(turns)
    days = np.empty(len(clock))
    days[order] = total - (total - turns)[begins][np.cumsum(begins) - 1]
    if days.any():
        table.notes.append("The clock starts again from zero, and the times are counted on.")
    return clock + period * (days - days.min())
