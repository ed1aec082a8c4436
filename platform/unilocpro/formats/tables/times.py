"""Times in a table: numbers in a unit, dates, or times of day."""

import re
from datetime import UTC, datetime

import numpy as np

from unilocpro.arrays import Floats
from unilocpro.formats.tables.numbers import EMPTY, is_number, numbers
from unilocpro.formats.tables.packed_times import (
    refuse_packed_clock,
    refuse_rounded,
    repeated_times,
    unpacked_dates,
)
from unilocpro.formats.tables.table import Table

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "msec": 1e-3, "millis": 1e-3, "milliseconds": 1e-3}
SECONDS_IN |= {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "min": 60.0, "minutes": 60.0, "h": 3600.0}
SECONDS_IN |= {"days": 86400.0}

# Unix times of this era, whose size gives their unit away.
_UNIX_ERA_S = (5e8, 5e9)
# The same era in the days that spreadsheets and MATLAB's datenum count.
_SERIAL_ERAS = ((30_000, 80_000), (725_000, 775_000))
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_NAMED_MONTH = re.compile(rf"^(\d{{1,2}})[- ]({'|'.join(_MONTHS)})[A-Z]*[- ]")
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_LOCAL_DATE = re.compile(r"(\d{1,4})([-./])(\d{1,2})\2(\d{1,4})(?!\d),?(.*)")
_TWELVE_HOURS = re.compile(r"(\d{1,2})(:[\d:.,]+) ?([AP])M")


def times_s(table: Table) -> tuple[Floats, tuple[str, ...]]:
    """The `time` column in seconds (dates count from 1970, in UTC where they have no zone), and notes."""
    seconds, notes = _times_s(table)
    if 2 * (repeated := repeated_times(table, seconds)) >= max(np.isfinite(seconds).sum(), 2):
        notes += (
            f"{table.path.name}: {repeated:,} rows repeat a time of their trajectory, and so say little about "
            "motion; were the times rounded when the table was saved?",
        )
    return seconds, notes


def _times_s(table: Table) -> tuple[Floats, tuple[str, ...]]:
    cells = ["" if cell.lower() in EMPTY else cell for cell in table.columns["time"].cells]
    first = next((cell for cell in cells if cell), "0")
    if is_number(first):
        return _from_numbers(table, cells)
    if _CLOCK.fullmatch(first) and "date" not in table.columns:
        return _from_clock(table, cells), ()
    if "date" in table.columns and not _LOCAL_DATE.match(first):
        days = table.columns["date"].cells
        cells = [cell and f"{day} {cell}" for day, cell in zip(days, cells, strict=True)]
    return _from_dates(table, cells), ()


def _from_numbers(table: Table, cells: list[str]) -> tuple[Floats, tuple[str, ...]]:
    values, unit = numbers(table, "time"), table.columns["time"].unit
    known = values[~np.isnan(values)]
    refuse_rounded(table, values)
    # No recording lasts for 10^11 seconds, so a header that says seconds does not count against a date.
    may_be_dates = unit is None or (SECONDS_IN[unit] == 1 and np.all(known > 1e11))
    if may_be_dates and (dates := unpacked_dates(table, cells)):
        return _from_dates(table, dates), (f"{table.path.name}: times read as dates without separators",)
    if unit is None and known.size:
        refuse_packed_clock(table, values)
        steps = np.diff(np.unique(known))
        if (
            any(low < known[0] < high for low, high in _SERIAL_ERAS)
            and steps.size
            and np.median(steps) < 1e-3
        ):
            problem = "looks like a date counted in days; name the column time_days if so, else time_s"
            raise table.error("time", int(np.isnan(values).argmin()), problem)
        for guess in ("ms", "us", "ns"):
            if _UNIX_ERA_S[0] < known.min() * SECONDS_IN[guess] < _UNIX_ERA_S[1]:
                return values * SECONDS_IN[guess], (f"{table.path.name}: times read as Unix time in {guess}",)
    return values * SECONDS_IN[unit or "s"], ()


def _from_clock(table: Table, cells: list[str]) -> Floats:
    seconds = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if clock := _CLOCK.fullmatch(cell):
            seconds[row] = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
        elif cell:
            raise table.error("time", row, "is not hours:minutes:seconds like the rows before it")
    if (backwards := np.flatnonzero(np.diff(seconds) < -23 * 3600)).size:
        raise table.error("time", int(backwards[0]) + 1, "seems to be past midnight; add the dates")
    return seconds


def _from_dates(table: Table, cells: list[str]) -> Floats:
    rows = [row for row, cell in enumerate(cells) if cell]
    readings, failures = [], []
    for day_first in (True, False):
        dates = [_date(cells[row], day_first=day_first) for row in rows]
        if None in dates:
            failures.append(rows[dates.index(None)])
        else:
            readings.append(_seconds(table, rows, [date for date in dates if date]))
    if not readings:
        raise table.error("time", max(failures), "is not a time; write seconds, or 2024-05-31T14:30:00.25")
    # Only differences of time are used, so the order of day and month matters only across days.
    if (differing := np.flatnonzero(np.abs(np.diff(readings[0] - readings[-1])) > 1)).size:
        row = rows[differing[0] + 1]
        raise table.error("time", row, "could be day/month or month/day; write dates as 2024-05-31")
    seconds = np.full(len(cells), np.nan)
    seconds[rows] = readings[0]
    return seconds


def _seconds(table: Table, rows: list[int], dates: list[datetime]) -> Floats:
    for row, date in zip(rows, dates, strict=True):
        if (date.tzinfo is None) != (dates[0].tzinfo is None):
            raise table.error("time", row, "differs from the first row in having a time zone; give all one")
    return np.array([date.replace(tzinfo=date.tzinfo or UTC).timestamp() for date in dates])


def _date(cell: str, *, day_first: bool) -> datetime | None:
    text = re.sub(r" ?(UTC|GMT)$", "Z", cell.upper())
    text = _NAMED_MONTH.sub(lambda named: f"{named[1]}.{_MONTHS.index(named[2]) + 1}.", text)
    if local := _LOCAL_DATE.fullmatch(text):
        first, separator, second, third, clock = local.groups()
        year, month, day = (first, second, third) if len(first) == 4 else (third, second, first)
        if len(first) < 4 and separator != "." and not day_first:
            month, day = day, month
        clock = _TWELVE_HOURS.sub(_as_24_hours, clock.strip(" T"))
        clock = re.sub(r"^(\d):", r"0\1:", clock) or "00:00"
        text = f"{'20' + year if len(year) == 2 else year}-{month:0>2}-{day:0>2}T{clock}"
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return None


def _as_24_hours(clock: re.Match[str]) -> str:
    return f"{int(clock[1]) % 12 + 12 * (clock[3] == 'P')}{clock[2]}"
