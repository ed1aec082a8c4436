"""Times that look like plain numbers but are not: dates without separators, and what spreadsheets round."""

import math
import re
from collections import Counter
from decimal import Decimal, InvalidOperation

import numpy as np

from unilocpro.arrays import Floats
from unilocpro.formats.tables.table import Table

_DAY = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_MINUTE = r"(?:[01]\d|2[0-3])[0-5]\d"
_DATE_AND_TIME = re.compile(rf"({_DAY})({_MINUTE})(?:([0-5]\d)(?:(\d{{3}}|\d{{6}})|\.(\d+))?)?")
_TIME_OF_DAY = re.compile(rf"{_MINUTE}[0-5]\d(\.\d+)?")
# A spreadsheet shows and saves a number of twelve digits or more with six at most.
_SHOWN_DIGITS = 6
_FEWEST_TO_JUDGE = 10


def unpacked_dates(table: Table, cells: list[str]) -> list[str] | None:
    """20240105143000, or 143000 beside the date 20240105, in ISO 8601. None if the column is something else."""
    digits = [cell and _written_out(cell) for cell in cells]
    if "date" in table.columns and all(_is_time_of_day(cell) for cell in digits if cell):
        days = (day.replace("-", "") for day in table.columns["date"].cells)
        digits = [cell and day + _padded(cell) for day, cell in zip(days, digits, strict=True)]
    matches = [_DATE_AND_TIME.fullmatch(cell) for cell in digits]
    if 2 * sum(match is not None for match in matches) <= sum(map(bool, cells)):
        return None
    return [
        f"{match[1]}T{match[2]}{match[3] or '00'}.{match[4] or match[5] or 0}" if match else cell
        for match, cell in zip(matches, cells, strict=True)
    ]


def refuse_packed_clock(table: Table, values: Floats) -> None:
    """Without a date, 143059 and then 143100 cannot be told from seconds for certain."""
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < _FEWEST_TO_JUDGE or not 10_000 <= distinct[0] <= distinct[-1] < 240_000:
        return
    steps = np.diff(distinct)
    jumps = steps[np.diff(distinct // 100) > 0]
    if (
        jumps.size
        and np.median(steps) < 10
        and np.all(distinct % 100 < 60)
        and np.all(distinct % 10_000 < 6000)
    ):
        problem = "looks like hours, minutes and seconds; write 14:30:00 if so, else name the column time_s"
        raise table.error("time", int(np.isnan(values).argmin()), problem)


def refuse_rounded(table: Table, values: Floats) -> None:
    """Large times that have lost the digits in which they differed."""
    rows = np.flatnonzero(~np.isnan(values))
    known = values[rows]
    if not rows.size or known.min() < 1e8 or np.ptp(known) > 0.01 * known.min():
        return
    if any(float(f"{value:.{_SHOWN_DIGITS}g}") != value for value in np.unique(known)):
        return
    if repeated_times(table, values):
        problem = (
            "is repeated, and has been rounded to six digits as spreadsheets do; "
            "export the original times again, with the column formatted as a number without an exponent"
        )
        raise table.error("time", int(rows[0]), problem)


def repeated_times(table: Table, values: Floats) -> int:
    """How many rows have the time of an earlier row of their trajectory."""
    tracks = table.columns["trajectory"].cells if "trajectory" in table.columns else [""] * len(values)
    timed = Counter(pair for pair in zip(tracks, values.tolist(), strict=True) if not math.isnan(pair[1]))
    return timed.total() - len(timed)


def _written_out(cell: str) -> str:
    cell = cell.replace(",", ".")
    if not re.fullmatch(r"[\d.]+[eE]\+?\d\d?|\d+\.0+", cell):
        return cell
    try:
        return f"{Decimal(cell).normalize():f}"
    except InvalidOperation:
        return cell


def _padded(clock: str) -> str:
    """A spreadsheet drops the zeros before a time in the morning."""
    whole, point, fraction = clock.partition(".")
    return whole.zfill(6) + point + fraction


def _is_time_of_day(cell: str) -> bool:
    return len(cell.partition(".")[0]) >= 5 and _TIME_OF_DAY.fullmatch(_padded(cell)) is not None
