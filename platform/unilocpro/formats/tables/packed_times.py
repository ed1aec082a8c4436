"""Dates and times without separators, which look like plain numbers. A pattern such as yymmddhhmmss spells one."""

import re
from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation

_DAYS = ("yyyymmdd", "yymmdd", "ddmmyyyy", "ddmmyy", "mmddyyyy", "mmddyy")
PATTERN = re.compile(rf"(?=.)(?P<day>{'|'.join(_DAYS)})?(?P<clock>hhmm(ssf*)?)?")
"""Each f is a digit of a fraction of a second. Without any, the seconds may have decimals."""

_USUAL = (
    "yyyymmdd",
    "yyyymmddhhmm",
    *("yyyymmddhhmmss" + "f" * digits for digits in range(10)),
    *(start + "f" * digits for start in ("yymmddhhmmss", "hhmmss") for digits in (0, 1, 2, 3, 6)),
    *(day + clock for day in _DAYS[2:] for clock in ("hhmmss", "hhmmssfff")),
)


def usual_patterns(cells: list[str]) -> list[str]:
    """Those that loggers write and that are as long as the longest of `cells`, which are `written_out`."""
    digits = max(len(cell.partition(".")[0]) for cell in cells)
    return [one for one in _USUAL if len(one) == digits or (len(one) == digits + 1 and _loses_a_zero(one))]


def is_time_of_day(pattern: str) -> bool:
    return pattern.startswith("hh")


def unpacked_s(cell: str, pattern: str) -> float | None:
    """Seconds since 1970, or since midnight if the pattern has no date. None if the cell does not fit it."""
    whole, point, decimals = cell.partition(".")
    if not (whole + decimals).isdecimal() or len(whole) > len(pattern):
        return None
    if point and not pattern.endswith("ss"):
        return None
    digits, day_pattern = whole.zfill(len(pattern)), pattern.partition("hh")[0]
    year, month, day = (digits[day_pattern.find(part) : day_pattern.rfind(part) + 1] for part in "ymd")
    year, clock = "20" + year if len(year) == 2 else year, digits[len(day_pattern) :].ljust(6, "0")
    try:
        date = (int(year), int(month), int(day)) if day_pattern else (1970, 1, 1)
        moment = datetime(*date, int(clock[:2]), int(clock[2:4]), int(clock[4:6]), tzinfo=UTC)
    except ValueError:
        return None
    return moment.timestamp() + float(f"0.{clock[6:]}{decimals}") if 1970 <= moment.year < 2100 else None


def written_out(cell: str) -> str:
    """2,0240531235959E+13 as 20240531235959, and 143059.0 as 143059."""
    cell = cell.replace(",", ".")
    if not re.fullmatch(r"[\d.]+[eE]\+?\d\d?", cell):
        return re.sub(r"\.0*$", "", cell)
    try:
        return f"{Decimal(cell).normalize():f}"
    except InvalidOperation:
        return cell


def _loses_a_zero(pattern: str) -> bool:
    """A spreadsheet drops the zero before an early hour, day or month.

    That is not expected of the rarer patterns, which would then fit every column of the common ones.
    """
    return pattern != "hhmmssf" if is_time_of_day(pattern) else pattern[0] != "y" and "f" not in pattern
