from pathlib import Path

import numpy as np
import pytest
import shapely

from unilocpro.maps.buildings import Buildings
from unilocpro.maps.regions import Regions
from unilocpro.radio.channel import direction_cosines
from unilocpro.radio.paths import PathSets
from unilocpro.settings.site import Site


def make_site(subcarriers=128, **station):
    station = {"position": (0, -9, 20), "antennas": 32, "axis": (1, 0, 0), "facing": (0, 1, 0)} | station
    values = {
        "carrier_hz": 10e9,
        "subcarrier_spacing_hz": 480e3,
        "subcarriers": subcarriers,
        "base_station": station,
    }
    return Site.parse(values, "test")


def joint_site(clock, antennas=(16, 8, (4, 2), 1)):
    """Stations on the four sides of a yard of 60 by 40 m."""
    sides = [((20, -5, 8), (1, 0, 0), (0, 1, 0)), ((65, 15, 6), (0, 1, 0), (-1, 0, 0))]
    sides += [((35, 45, 5), (1, 0, 0), (0, -1, 0)), ((-5, 25, 4), (0, 1, 0), (1, 0, 0))]
    stations = [
        dict(zip(("position", "axis", "facing"), side, strict=True))
        | {"antennas": count, "second_axis": (0, 0, 1) if isinstance(count, tuple) else None}
        for side, count in zip(sides, antennas, strict=False)
    ]
    return Site.parse(
        make_site().model_dump() | {"base_station": None, "base_stations": stations, "clock": clock}, "test"
    )


def block_site():
    """Two buildings in front of the array, with the map's regions."""
    site = make_site(position=(0, -9, 30))
    buildings = Buildings.of([shapely.box(5, 8, 22, 20), shapely.box(32, 6, 46, 22)], [24.0, 12.0])
    return site, buildings, Regions.from_buildings(buildings, shapely.box(0, 0, 60, 40), site)


def direct_paths(positions, site):
    offset = (
        np.column_stack([positions, np.full(len(positions), site.user_height_m)]) - site.base_station.position
    )
    length = np.linalg.norm(offset, axis=1)
    cosine = direction_cosines(offset / length[:, None], site)
    return PathSets.from_flat(1j / length, cosine, length, np.ones(len(length), int))


def outside_data(name):
    path = Path(__file__).parents[2] / "shared/data" / name
    if not path.exists():
        pytest.skip(f"the outside data set {name} is not beside the checkout")
    return path
