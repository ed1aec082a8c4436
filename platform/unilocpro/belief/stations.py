"""What each station would read of a wave from a given direction."""

from typing import NamedTuple, Self

import numpy as np

from unilocpro.arrays import Bools, Floats, Metres
from unilocpro.compiled import inlined
from unilocpro.settings.site import Site

ABSOLUTE, SHARED, INDEPENDENT = range(3)


class Stations(NamedTuple):
    """A reading is two angles and a length, any of which may be missing.

    Attributes:
        positions: From the places' origin, shape [stations, 3].
        axes: An array's angles are the cosines to the first two. Shape [stations, 3, 3].
        fronts: Zero for a station that hears all round.
        periods: After which each angle repeats, shape [stations, 2].
        compass: Its first angle is no cosine but an azimuth in radians, from the third axis toward the first. So it
            is for a table of readings, and for a solid array.
    """

    positions: Metres
    axes: Floats
    fronts: Floats
    periods: Floats
    compass: Bools
    clock: int

    @classmethod
    def of(cls, site: Site, origin: Metres) -> Self:
        each = [own.base_station for own in site.stations]
        axes = np.zeros((len(each), 3, 3))
        for own, station in zip(axes, each, strict=True):
            own[: len(station.axes)] = station.axes
        if site.readings:
            axes[:] = np.eye(3)
        compass = np.asarray(axes[:, 2].any(axis=1))
        periods = np.array([1 / np.resize(station.spacings, 2) for station in each])
        axes[compass], periods[compass] = axes[compass][:, [0, 2, 1]], (2 * np.pi, 4)
        return cls(
            np.array([station.position for station in each]) - origin,
            axes,
            np.array(
                [np.multiply(station.front, station.is_array and not site.readings) for station in each]
            ),
            periods,
            compass,
            ("absolute", "shared", "independent").index(site.clock),
        )


@inlined
def angles(stations: Stations, station: int, x: float, y: float, z: float) -> tuple[float, float]:
    """Of the unit vector (x, y, z) from the station."""
    axes = stations.axes
    first = axes[station, 0, 0] * x + axes[station, 0, 1] * y + axes[station, 0, 2] * z
    second = axes[station, 1, 0] * x + axes[station, 1, 1] * y + axes[station, 1, 2] * z
    if stations.compass[station]:
        first = np.arctan2(first, axes[station, 2, 0] * x + axes[station, 2, 1] * y + axes[station, 2, 2] * z)
    return first, second


@inlined
def wrapped(miss: float, period: float) -> float:
    return miss if abs(miss) < period / 2 else miss - period * np.floor(miss / period + 0.5)
