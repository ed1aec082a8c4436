"""Every way in which a column of times can be read from its first row to its last."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from datetime import UTC
from functools import cached_property, partial

import numpy as np

from unilocpro.arrays import Floats, Ints
from unilocpro.formats.tables import dates, packed_times
from unilocpro.formats.tables.numbers import is_number, numbers
from unilocpro.formats.tables.table import Table

_DAY_S = 86400.0
SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "msec": 1e-3, "millis": 1e-3, "milliseconds": 1e-3}
SECONDS_IN |= {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "min": 60.0, "minutes": 60.0, "h": 3600.0}
SECONDS_IN |= {"days": _DAY_S, "ticks": 1e-7}
# After how long a clock without a date starts again.
PERIODS_S = {"one-day": np.inf, "overnight": _DAY_S, "12-hour": _DAY_S / 2}

# Unix times from 1985 to 2128, and where those of 32 bits end, in 2038.
_UNIX_ERA_S, _UNIX_32_BITS_S = (5e8, 5e9), 2**31
# This century in the ticks of Windows and of .NET, and this era in the days of spreadsheets and of MATLAB.
_TICK_ERAS = ((1.25e17, 1.58e17), (6.3e17, 6.63e17))
_DAY_ERAS = ((0, 1), (30_000, 80_000), (725_000, 775_000))


@dataclass(frozen=True)
class Reading:
    """One spelling, as the words that name it, and what the column is under it."""

    words: tuple[str, ...]
    seconds: Floats

    @property
    def name(self) -> str:
        return "+".join(self.words)


class TimeColumn:
    """The `time` column of a table in which no time is empty, with its `date` and `trajectory` if it has them.

    Attributes:
        named: Words of the spelling that the user gave. They are tried even where they are unusual.
        reached: The latest row at which a spelling has failed, which is the row to blame if none fits.
    """

    def __init__(self, table: Table, named: Collection[str]) -> None:
        self.table, self.named, self.reached = table, set(named), 0
        self._cells = table.columns["time"].cells
        self._days = table.columns["date"].cells if "date" in table.columns else None

    def readings(self) -> list[Reading]:
        """The most usual comes first."""
        if is_number(self._cells[0]):
            found = self._of_numbers()
        elif self._days is None and dates.clock_s(self._cells[0]) is not None:
            clock_s = self._each(dates.clock_s, self._cells)
            found = iter(()) if clock_s is None else self._without_dates(("hh:mm:ss",), clock_s)
        elif self._days is None or dates.has_date(self._cells[0]):
            found = self._of_dates(lambda order: self._cells)
        else:
            found = self._of_dates(partial(self._on_their_days, self._cells))
        return [reading for reading in found if self.named <= set(reading.words)]

    def _of_numbers(self) -> Iterator[Reading]:
        values = numbers(self.table, "time")
        units = [word for word in self.named if word in SECONDS_IN]
        patterns = [word for word in self.named if packed_times.PATTERN.fullmatch(word)]
        stated = self.table.columns["time"].unit
        too_large = np.abs(values).max() >= _UNIX_ERA_S[1]
        # Dates are often saved under time_s, which is believed only of numbers that can be seconds.
        if not (units or patterns) and stated and not (SECONDS_IN[stated] == 1 and too_large):
            units = [stated]
        if units or patterns:
            packed = list(self._of_patterns(patterns))
        else:
            units = _likely_units(values)
            packed = list(self._of_patterns(self._likely_patterns(values)))
            if stated and not packed:
                units = [stated, *units]
            elif packed and self._days and values.max() > _DAY_S:
                # Beside a date stands a time of day, and a day has not so many seconds.
                units = [unit for unit in units if unit != "s"]
        for unit in units:
            yield from self._of_unit(unit, values * SECONDS_IN[unit])
        yield from packed

    def _likely_patterns(self, values: Floats) -> list[str]:
        if self._digits[0] == "0":
            return []  # A count from the start of the recording.
        patterns = packed_times.usual_patterns(self._digits)
        # Unix times often fit a short year by chance, and must be read the same on every day.
        unix = any(_within(values * 1e-3**n, (_UNIX_ERA_S[0], _UNIX_32_BITS_S)) for n in range(4))
        return [pattern for pattern in patterns if "yyyy" in pattern or not unix]

    @cached_property
    def _digits(self) -> list[str]:
        return [packed_times.written_out(cell) for cell in self._cells]

    def _of_patterns(self, patterns: list[str]) -> Iterator[Reading]:
        for pattern in patterns:
            seconds = self._each(partial(packed_times.unpacked_s, pattern=pattern), self._digits)
            if seconds is None:
                continue
            if not packed_times.is_time_of_day(pattern):
                yield Reading((pattern,), seconds)
            else:
                yield from self._with_dates(pattern, seconds) or self._without_dates((pattern,), seconds)

    def _of_unit(self, unit: str, seconds: Floats) -> Iterator[Reading]:
        """A count that may be one since midnight needs its day only where it starts again."""
        if not _within(seconds, (0, _DAY_S)):
            yield Reading((unit,), seconds)
            return
        falls = np.diff(seconds) < 0
        dated = self._with_dates(unit, seconds) if falls.any() else []
        if any(np.any(falls & (np.diff(one.seconds) > 0)) for one in dated):
            yield from dated
        elif unit == "days" or self.named & PERIODS_S.keys():
            yield from self._without_dates((unit,), seconds)
        else:
            yield Reading((unit,), seconds)

    def _with_dates(self, word: str, clock_s: Floats) -> list[Reading]:
        if self._days is None:
            return []
        midnights = self._of_dates(partial(self._on_their_days, [""] * len(clock_s)))
        return [Reading((*day.words, word), day.seconds // _DAY_S * _DAY_S + clock_s) for day in midnights]

    def _without_dates(self, words: tuple[str, ...], clock_s: Floats) -> Iterator[Reading]:
        """A clock may have started again where a trajectory's step is shorter that way round."""
        walks = self._walks()
        falls = any(np.any(np.diff(clock_s[rows]) < -_DAY_S / 4) for rows in walks)
        twelve_hours = falls and _within(clock_s, (3600, 13 * 3600)) and self._cells[0][-1].isdigit()
        possible = {"overnight": clock_s.max() < _DAY_S, "12-hour": twelve_hours}
        restarted = []
        for word, is_possible in possible.items():
            if is_possible or word in self.named:
                seconds = clock_s.copy()
                for rows in walks:
                    turns = np.round(np.diff(clock_s[rows]) / PERIODS_S[word])
                    seconds[rows[1:]] -= PERIODS_S[word] * np.cumsum(turns)
                if word in self.named or np.any(seconds != clock_s):
                    restarted.append(Reading((*words, word), seconds))
        yield Reading((*words, "one-day") if restarted or "one-day" in self.named else words, clock_s)
        yield from restarted

    def _walks(self) -> list[Ints]:
        """The rows of each trajectory."""
        if "trajectory" not in self.table.columns:
            return [np.arange(len(self.table))]
        walk = np.unique(self.table.columns["trajectory"].cells, return_inverse=True)[1]
        return np.split(np.argsort(walk, kind="stable"), np.cumsum(np.bincount(walk))[:-1])

    def _on_their_days(self, clocks: list[str], order: str) -> list[str]:
        pairs = zip(self._days or (), clocks, strict=True)
        return [f"{dates.with_separators(day, order)} {clock}" for day, clock in pairs]

    def _of_dates(self, cells_in: Callable[[str], list[str]]) -> Iterator[Reading]:
        for order in dates.ORDERS:
            cells = cells_in(order)
            if order == "mdy" and order not in self.named and not dates.month_may_lead(cells[0]):
                continue
            if (seconds := self._dated_s(cells, order)) is not None:
                yield Reading((order,), seconds)

    def _dated_s(self, cells: list[str], order: str) -> Floats | None:
        zoned = []

        def since_1970_s(cell: str) -> float | None:
            if (date := dates.date_of(cell, order)) is None:
                return None
            zoned.append(date.tzinfo is not None)
            return date.replace(tzinfo=date.tzinfo or UTC).timestamp()

        seconds = self._each(since_1970_s, cells)
        if seconds is not None and len(set(zoned)) > 1:
            problem = "differs from the first row in having a time zone; give all one"
            raise self.table.error("time", zoned.index(not zoned[0]), problem)
        return seconds

    def _each(self, read: Callable[[str], float | None], cells: list[str]) -> Floats | None:
        seconds = np.empty(len(cells))
        for row, cell in enumerate(cells):
            if (value := read(cell)) is None:
                self.reached = max(self.reached, row)
                return None
            seconds[row] = value
        return seconds


def _likely_units(values: Floats) -> list[str]:
    """Any number could count any unit. Without a stated one it is seconds, or a date as some system counts it."""
    units = ["s"] if np.abs(values).max() < _UNIX_ERA_S[1] else []
    units += [unit for unit in ("ms", "us", "ns") if _within(values * SECONDS_IN[unit], _UNIX_ERA_S)]
    units += ["ticks"] if any(_within(values, era) for era in _TICK_ERAS) else []
    return units + (["days"] if _may_be_days(values) else [])


def _may_be_days(values: Floats) -> bool:
    """Days share their range with plain seconds, as which they would be finer than milliseconds and too brief."""
    steps = np.diff(np.unique(values))
    if not steps.size or not any(_within(values, era) for era in _DAY_ERAS):
        return False
    if np.allclose(values, values.round(3), rtol=1e-14, atol=1e-12):
        return False
    return bool(np.median(steps) < 1e-3 or (np.ptp(values) < 1 and values[0] > 0))


def _within(values: Floats, limits: tuple[float, float]) -> bool:
    return bool(limits[0] <= values.min() and values.max() < limits[1])
