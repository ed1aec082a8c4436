"""Which of a site's stations a table means by a name or a number."""

import difflib
import re
from collections.abc import Callable, Sequence

import numpy as np

from unilocpro.arrays import Ints
from unilocpro.formats.readings.headers import STATION_WORDS
from unilocpro.formats.tables.table import snake_case
from unilocpro.settings.site import Site

_MOST_NAMED = 12


def number_in(label: str) -> int | None:
    """Of 3, 3.0 or anchor 3."""
    found = re.fullmatch(rf"(?:(?:{STATION_WORDS})[ _-]?)?(\d{{1,18}})(?:[.,]0*)?", label, re.IGNORECASE)
    return int(found[1]) if found else None


def stations_of(
    labels: Sequence[str], site: Site, refuse: Callable[[int, str], None], *, whole: bool
) -> tuple[Ints, list[str], list[str]]:
    """The station of each distinct label, then notes and warnings.

    Args:
        refuse: Raises, given the place of a label and what is wrong with it.
        whole: The labels are those of a whole recording. One sample's cannot show where the numbers start.
    """
    names = site.station_names
    given = {place: name for place, own in enumerate(site.stations) if (name := own.base_station.name)}
    # Where names look like numbers, such a label that is no name is a slip, and not a place in the list.
    forms = {_form(name) for name in given.values()}
    known = dict(enumerate(names)) if "number" in forms else given
    places = {_plain(name): place for place, name in known.items()}
    places |= {name: place for place, name in known.items()}
    by_name = [places.get(label, places.get(_plain(label))) for label in labels]
    numbers = [None if forms & {"number", _form(label)} else number_in(label) for label in labels]
    counted = [number for number, place in zip(numbers, by_name, strict=True) if place is None]
    first = int(whole and 0 not in counted and len(names) in counted)
    stations = []
    for index, (number, place) in enumerate(zip(numbers, by_name, strict=True)):
        if place is None and (number is None or not 0 <= number - first < len(names)):
            refuse(index, _why_unknown(labels[index], names, named=bool(given)))
        stations.append((number or 0) - first if place is None else place)
    notes = [f"the stations are taken to be numbered from 1, since there is a {len(names)} and no 0"] * first
    doubtful = whole and counted and not first and 0 not in stations
    warning = (
        f"neither a station 0 nor a station {len(names)} appears, and the numbers are taken to start at 0. If they start "
        "at 1, give the site's stations these numbers as their names"
    )
    return np.array(stations, int), notes, [warning] if doubtful else []


def _form(label: str) -> str:
    if number_in(label) is None:
        return "name"
    return "number" if label[0].isdecimal() else "word and number"


def _plain(label: str) -> str:
    """Without case and punctuation, which a header loses. A negative number keeps its sign."""
    if re.fullmatch(r"-?\d{1,18}(\.0*)?", label):
        return str(int(label.partition(".")[0]))
    return snake_case(label) or label


def _why_unknown(label: str, names: list[str], *, named: bool) -> str:
    if not named:
        problem = (
            f"is not one of the site's {len(names)} stations, which are numbered from 0 to {len(names) - 1}"
        )
        return f"{problem}; to call them otherwise, give each a name in the site file"
    close = difflib.get_close_matches(label, names, n=1)
    listed = ", ".join(names[:_MOST_NAMED] + ["..."] * (len(names) > _MOST_NAMED))
    return f"is not one of the site's stations ({listed})" + (
        f"; did you mean '{close[0]}'?" if close else ""
    )
