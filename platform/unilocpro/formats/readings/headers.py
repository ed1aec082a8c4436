"""What the columns of a table of readings mean, in the long form and with a column for each station."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from unilocpro.errors import UserError
from unilocpro.formats.tables.side_table import METRES_IN, SIDE_COLUMNS
from unilocpro.formats.tables.table import Names, identify, snake_case
from unilocpro.settings.site import SPEED_OF_LIGHT

STATION_WORDS = "base_?station|station|anchor|ap|bs|beacon|responder"
_RADIANS_IN = dict.fromkeys(("deg", "degrees"), math.pi / 180) | dict.fromkeys(("rad", "radians"), 1.0)
_LIGHT_METRES_IN = {
    unit: SPEED_OF_LIGHT / 1000**step for step, unit in enumerate(("s", "ms", "us", "ns", "ps"))
}
# The words for each quantity, and its units in metres, radians or decibels. The first unit is the default.
_QUANTITIES = {
    "range": ("ranges?|distances?|dist", METRES_IN),
    "delay": ("delay|tof|time_of_flight", _LIGHT_METRES_IN),
    "azimuth": ("azimuth|bearing", _RADIANS_IN),
    "elevation": ("elevation", _RADIANS_IN),
    "power": ("power|rssi?|rsrp", {"db": 1.0, "dbm": 1.0}),
}
_KEYS = {name: SIDE_COLUMNS[name] for name in ("sample_id", "time", "date", "trajectory")} | {
    "user": "(user|tag|ue|device)(_?(id|no|number|name))?",
    "station": f"({STATION_WORDS})(_?(id|index|idx|no|number|name))?",
}


class Measure(NamedTuple):
    """A column of readings. `station` is None where the column `station` says whose each row is."""

    header: str
    quantity: str
    factor: float
    station: str | None


@dataclass(frozen=True)
class Layout:
    """`keys` has the header and the unit of sample_id, time, date, trajectory, user and station, where they are given."""

    keys: dict[str, tuple[str, str | None]]
    measures: list[Measure]
    ignored: list[str]

    @property
    def wide(self) -> bool:
        return self.measures[0].station is not None


def header_names(stations: Sequence[str]) -> Names:
    """For finding the header among titles. A station's number is left out, since any row may hold one."""
    words = "|".join(words for words, _ in _QUANTITIES.values())
    named = [re.escape(snake_case(name)) for name in stations if not name.isdecimal()]
    return _KEYS | {
        "reading": rf"(\w+_)?({words})(\d+|_\w+)?",
        "named": "|".join([rf"({STATION_WORDS})_?\d+", *filter(None, named)]),
    }


def bare_names(headers: Sequence[str]) -> list[str]:
    """Without a site: the headers that can only be stations, in a table of times or samples that names no reading."""
    others = [header for header in headers if identify(header, {**SIDE_COLUMNS, **_KEYS}) is None]
    keys = {found[0] for header in headers if (found := identify(header, _KEYS))}
    named = any(_of_any_station(header) or _of_one_station(header, set()) for header in others)
    return others if keys and "station" not in keys and not named else []


def layout_of(path: Path, headers: Sequence[str], stations: Sequence[str]) -> Layout:
    """`stations` are the site's names for them, and empty without a site."""
    keys: dict[str, tuple[str, str | None]] = {}
    others, names = [], {snake_case(name) for name in stations}
    for header in headers:
        if (found := identify(header, _KEYS)) is None or snake_case(header) in names:
            others.append(header)
        elif found[0] in keys:
            raise UserError(
                f"{path}: both '{keys[found[0]][0]}' and '{header}' could be the {found[0]}; rename one"
            )
        else:
            keys[found[0]] = header, found[1]
    measures = [one for header in others if (one := _of_any_station(header))]
    if "station" not in keys and not (measures and len(stations) == 1):
        each = [one for header in others if (one := _of_one_station(header, names))]
        if measures and not each and stations:
            raise UserError(
                f"{path} has no column 'station', to say which of the site's {len(stations)} stations each row is from"
            )
        measures = each or measures
    if all(one.quantity == "power" for one in measures):
        raise UserError(
            f"{path} is neither CSI in a known format nor a table of readings, which has range_m, delay_s, azimuth_deg "
            f"or elevation_deg beside station, or a column for each station. Its columns are '{', '.join(headers)[:200]}'"
        )
    used = {one.header for one in measures}
    return Layout(keys, measures, [header for header in others if header not in used])


def _of_any_station(header: str) -> Measure | None:
    for quantity, (words, units) in _QUANTITIES.items():
        if found := re.fullmatch(f"(?:{words}){_unit(units)}", snake_case(header)):
            return _measure(header, quantity, found[1], None)
    return None


def _of_one_station(header: str, names: set[str]) -> Measure | None:
    """Such as range_m_north, range_north_mm and north_azimuth_deg. A station alone heads its ranges."""
    plain = snake_case(header)
    known = "|".join([*map(re.escape, sorted(filter(None, names))), rf"(?:(?:{STATION_WORDS})_?)?\d+"])
    if _of_any_station(header) and plain not in names:
        return None
    if found := re.fullmatch(f"({known}){_unit(METRES_IN)}", plain):
        return _measure(header, "range", found[2], found[1])
    for station in (known, r"\w+?"):
        for quantity, (words, units) in _QUANTITIES.items():
            unit = _unit(units)
            if found := re.fullmatch(rf"(?:{words}){unit}(?:_|(?=\d))({station}){unit}", plain):
                return _measure(header, quantity, found[1] or found[3], found[2])
            if found := re.fullmatch(f"({station})_(?:{words}){unit}", plain):
                return _measure(header, quantity, found[2], found[1])
    return None


def _unit(units: dict[str, float]) -> str:
    return f"(?:_(?:in_)?({'|'.join(units)}))?"


def _measure(header: str, quantity: str, unit: str | None, station: str | None) -> Measure:
    units = _QUANTITIES[quantity][1]
    return Measure(header, quantity, units[unit or next(iter(units))], station)
