"""Dates and times of day that are written with separators, each in one given order of year, month and day."""

import re
from datetime import datetime

ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_NAMED_MONTH = re.compile(rf"^(\d{{1,4}})[- ]({'|'.join(_MONTHS)})[A-Z]*[- ]")
_DATE = re.compile(r"(\d{1,4})([-./])(\d{1,2})\2(\d{1,4})(?!\d),?(.*)")
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_TWELVE_HOURS = re.compile(r"(\d{1,2})(:[\d:.,]+) ?([AP])M")


def has_date(cell: str) -> bool:
    return _DATE.match(_in_digits(cell)) is not None


def month_may_lead(cell: str) -> bool:
    """No country writes month.day.year, and a month's name leaves no doubt."""
    date = _DATE.match(_in_digits(cell))
    return date is None or date[2] != "."


def date_of(cell: str, order: str) -> datetime | None:
    """None unless `cell` is a date in that order, with or without a time. ISO 8601 counts as ymd."""
    text = _in_digits(cell)
    if date := _DATE.fullmatch(text):
        part = dict(zip(order, (date[1], date[3], date[4]), strict=True))
        clock = _TWELVE_HOURS.sub(_as_24_hours, date[5].strip(" T_"))
        clock = re.sub(r"^(\d):", r"0\1:", clock) or "00:00"
        century = "20" if len(part["y"]) == 2 else ""
        text = f"{century}{part['y']}-{part['m']:0>2}-{part['d']:0>2}T{clock}"
    elif order != "ymd":
        return None
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return None


def with_separators(day: str, order: str) -> str:
    """A date of digits alone, such as 240105, as 24-01-05. A spreadsheet may have dropped its first zero."""
    if not re.fullmatch(r"\d{5,8}", day):
        return day
    year = 4 if len(day) > 6 else 2
    first, digits = year if order == "ymd" else 2, day.zfill(year + 4)
    parts = digits[:first], digits[first : first + 2], digits[first + 2 :]
    return "-".join(parts) if year == 2 or parts[order.index("y")][:2] in ("19", "20") else ""


def clock_s(cell: str) -> float | None:
    """The seconds since midnight of 14:30:59.5 or 2:30:59.5 PM. A stopwatch's hours may exceed 24."""
    clock = _CLOCK.fullmatch(_TWELVE_HOURS.sub(_as_24_hours, cell.upper()))
    return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", ".")) if clock else None


def _in_digits(cell: str) -> str:
    text = re.sub(r" ?(UTC|GMT)$", "Z", cell.upper())
    return _NAMED_MONTH.sub(lambda named: f"{named[1]}.{_MONTHS.index(named[2]) + 1}.", text)


def _as_24_hours(clock: re.Match[str]) -> str:
    return f"{int(clock[1]) % 12 + 12 * (clock[3] == 'P')}{clock[2]}"
