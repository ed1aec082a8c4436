"""What a survey says."""

import math
from dataclasses import dataclass
from typing import Literal

from unilocpro.arrays import Floats
from unilocpro.settings.site import Site

Kind = Literal["mix-up", "station", "map", "building"]


@dataclass(frozen=True)
class Finding:
    """A sentence without its full stop, and the place on the map that it is about."""

    kind: Kind
    text: str
    place: tuple[float, ...]


def station_called(site: Site, number: int) -> str:
    return (
        f"station {site.station_names[number]}"
        if site.base_stations or site.base_station.name
        else "the station"
    )


def measured(size: float, deviation: float, unit: str) -> str:
    """Such as "4.1° ± 0.3°", with as many decimals as the deviation deserves."""
    decimals = 0 if deviation >= 0.95 else 1 if deviation >= 0.095 else 2
    return f"{abs(size):.{decimals}f}{unit} ± {max(deviation, 0.01):.{decimals}f}{unit}"


def compass_point(direction: Floats) -> str:
    """The nearest of eight."""
    eighth = round(math.atan2(direction[0], direction[1]) / (math.pi / 4))
    return ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")[
        eighth % 8
    ]
