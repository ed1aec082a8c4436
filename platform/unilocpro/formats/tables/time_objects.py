"""Times as Python programs hold them: numbers, and the dates and durations of datetime, NumPy and pandas."""

from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from unilocpro.arrays import Floats
from unilocpro.formats.tables.numbers import EMPTY


def seconds_of(times: Any) -> Floats:
    """Of the same shape, NaN where a time is missing. Dates count from 1970, in UTC where they have no zone.

    Raises:
        TypeError, ValueError: For a value that is no time, or dates that cannot be compared.
    """
    # Asked for floats, pandas would give its own count of micro- or nanoseconds.
    values = np.asarray(times)
    if values.dtype.kind == "M":
        values = values - np.datetime64(0, "s")
    if values.dtype.kind == "m":
        return np.asarray(values / np.timedelta64(1, "s"))
    if values.dtype.kind != "O":
        return values.astype(float)
    known = [None if str(value).lower() in EMPTY else value for value in values.flat]
    if len({value.tzinfo is None for value in known if isinstance(value, datetime)}) > 1:
        raise ValueError("only some of the dates have a time zone")
    return np.reshape([_seconds(value) for value in known], values.shape)


def _seconds(value: Any) -> float:
    if isinstance(value, datetime):
        return (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, np.datetime64 | np.timedelta64):
        return float(seconds_of(value))
    return np.nan if value is None else float(value)
