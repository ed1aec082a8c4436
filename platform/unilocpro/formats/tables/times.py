"""A table's times in seconds. One spelling reads the whole column, and only if no other gives different steps."""

import math
import re
from collections import Counter
from dataclasses import replace

import numpy as np

from unilocpro.arrays import Floats
from unilocpro.errors import UserError
from unilocpro.formats.tables.dates import ORDERS
from unilocpro.formats.tables.numbers import EMPTY, is_number, numbers
from unilocpro.formats.tables.packed_times import PATTERN
from unilocpro.formats.tables.table import Table
from unilocpro.formats.tables.time_readings import PERIODS_S, SECONDS_IN, Reading, TimeColumn

TIME_COLUMNS = {
    "time": "(t|ts|times?|time_?stamps?|date_?time|(unix|epoch|elapsed)(_?time)?|seconds)"
    f"(_utc)?(_?(in_)?(?P<unit>{'|'.join(SECONDS_IN)}))?",
    "date": "date",
}
"""The names to give `read_table`."""

_HOW_TO_NAME = (
    "with --time-format, or as time_format beside the table in a pipeline, a list of files or Python"
)
_MEANINGS = {"s": "seconds", "ms": "Unix time in ms", "us": "Unix time in us", "ns": "Unix time in ns"}
_MEANINGS |= {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
# Twice what float64 resolves of the seconds since 1970.
_RESOLUTION_S = 2e-6
# A spreadsheet shows and saves a number of twelve digits or more with six at most.
_SHOWN_DIGITS = 6


def times_s(table: Table, time_format: str | None = None) -> tuple[Floats | None, tuple[str, ...]]:
    """Each row's time in seconds, NaN where it is empty, and notes for the user. None if no row has a time.

    Dates count from 1970, in UTC where they have no zone.

    Args:
        table: Read with `TIME_COLUMNS` among its names. A column `trajectory` tells which rows follow each other.
        time_format: The spelling, as in `ImportOptions`. Default: the one that fits.
    """
    named = _words(time_format)
    filled = {name: c for name, c in table.columns.items() if any(v.lower() not in EMPTY for v in c.cells)}
    if "date" in filled and "time" not in filled:
        filled["time"] = filled.pop("date")
    if "time" not in filled:
        return None, ()
    rows = [row for row, cell in enumerate(filled["time"].cells) if cell.lower() not in EMPTY]
    timed = replace(table, columns=filled)
    timed = timed if len(rows) == len(table) else timed.take(rows)
    _refuse_rounded(timed)
    reading = _only_reading(TimeColumn(timed, named))
    seconds = np.full(len(table), np.nan)
    seconds[rows] = reading.seconds
    if named or reading.words == (filled["time"].unit,):
        return seconds, ()
    meaning = " and ".join(_MEANINGS.get(word, word) for word in reading.words)
    return seconds, (f"{table.path.name}: times read as {meaning}",)


def repetition_notes(table: Table, seconds: Floats) -> tuple[str, ...]:
    """For a table in which each row is a sample of its own."""
    if 2 * (repeated := _repeated(table, seconds)) < max(np.isfinite(seconds).sum(), 2):
        return ()
    return (
        f"{table.path.name}: {repeated:,} rows repeat a time of their trajectory, and so say little about "
        "motion; were the times rounded when the table was saved?",
    )


def _words(time_format: str | None) -> list[str]:
    words = re.findall(r"[^+,\s]+", re.sub("[µμ]", "u", (time_format or "").lower()))
    for word in words:
        if word not in (*SECONDS_IN, *ORDERS, *PERIODS_S, "hh:mm:ss") and not PATTERN.fullmatch(word):
            raise UserError(
                f"the time format '{word}' is unknown; use a unit (s, ms, us, ns, ticks, min, h, days), an order "
                f"({', '.join(ORDERS)}), digits such as yymmddhhmmss or hhmmssfff, or {', '.join(PERIODS_S)}"
            )
    return words


def _only_reading(column: TimeColumn) -> Reading:
    table, readings = column.table, column.readings()
    if not readings:
        raise table.error("time", column.reached, _why_unread(column))
    first = readings[0].seconds
    differing = np.array([np.abs(np.diff(one.seconds - first)) > _RESOLUTION_S for one in readings])
    if not differing.any():
        return readings[0]
    row = int(differing.any(axis=0).argmax()) + 1
    steps_s = {one.name: round(one.seconds[row] - one.seconds[row - 1], 6) for one in readings}
    choices = ", or ".join(f"{step_s:,.12g} s if read as '{name}'" for name, step_s in steps_s.items())
    raise table.error("time", row, f"is a step of {choices}; name the spelling {_HOW_TO_NAME}")


def _why_unread(column: TimeColumn) -> str:
    if column.named:
        return f"does not fit the time format {'+'.join(sorted(column.named))}"
    if column.reached:
        return "is not a time in the spelling of the rows before it"
    if is_number(column.table.columns["time"].cells[0]):
        return f"begins times that are too large for seconds, and no dates; name their unit, such as us, {_HOW_TO_NAME}"
    if "date" in column.table.columns:
        day = column.table.columns["date"].cells[0]
        return f"is not a time with the date '{day[:60]}'; write 2024-05-31 and 14:30:00.25"
    return "is not a time; write seconds, or 2024-05-31T14:30:00.25"


def _refuse_rounded(table: Table) -> None:
    """Large times that have lost the digits in which they differed."""
    if not is_number(table.columns["time"].cells[0]):
        return
    values = numbers(table, "time")
    if values.min() < 1e8 or np.ptp(values) > 0.01 * values.min():
        return
    if any(float(f"{value:.{_SHOWN_DIGITS}g}") != value for value in np.unique(values)):
        return
    if _repeated(table, values):
        problem = (
            "is repeated, and has been rounded to six digits as spreadsheets do; "
            "export the original times again, with the column formatted as a number without an exponent"
        )
        raise table.error("time", 0, problem)


def _repeated(table: Table, values: Floats) -> int:
    """How many rows have the time of an earlier row of their trajectory."""
    tracks = table.columns["trajectory"].cells if "trajectory" in table.columns else [""] * len(values)
    timed = Counter(pair for pair in zip(tracks, values.tolist(), strict=True) if not math.isnan(pair[1]))
    return timed.total() - len(timed)
