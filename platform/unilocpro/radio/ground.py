"""What a map says to geometry, as rasters that compiled code can read."""

from typing import NamedTuple, Self

import numba
import numpy as np
import shapely

from unilocpro.arrays import Bools, Floats, Metres
from unilocpro.settings.site import Site

_MOST_BINS = 10.0


class Ground(NamedTuple):
    """Cell [i, j] starts at `corner + step_m * (i, j)`.

    Attributes:
        allowed: Where users can be.
        sight: 1 where a station sees the cell, 0 where it does not, and NaN where no map says. Shape [i, j, stations].
    """

    corner: Metres
    step_m: float
    allowed: Bools
    sight: Floats

    @classmethod
    def of(
        cls,
        site: Site,
        box: Metres,
        steps: int,
        allowed: shapely.Geometry | None,
        in_sight: shapely.Geometry | None,
    ) -> Self:
        """With so many `steps` along the diagonal of a `search_box`. `in_sight` has a part for each station, or one."""
        step_m = size_of(box) / steps
        x, y = np.meshgrid(
            *(np.arange(low, high + step_m, step_m) + step_m / 2 for low, high in box.T), indexing="ij"
        )
        sight = np.full((*x.shape, len(site.stations)), np.nan)
        if len(each := shapely.get_parts(in_sight)):
            sight[:] = np.dstack([shapely.intersects_xy(own, x, y) for own in each])
        inside = np.ones(x.shape, bool) if allowed is None else shapely.intersects_xy(allowed, x, y)
        return cls(box[0].copy(), step_m, inside, sight)


def search_box(site: Site, area: shapely.Geometry | None) -> Metres:
    """The lowest and the highest corner of where users can be. Without an `area`, that is round the stations."""
    if area is not None:
        return np.reshape(area.bounds, (2, 2))
    places = np.array([own.base_station.position[:2] for own in site.stations])
    margin_m = max(np.ptp(places, axis=0).max(), 4.0) * (0.25 if _surround(site) else 3.0)
    return np.array([places.min(axis=0) - margin_m, places.max(axis=0) + margin_m])


def unresolved(site: Site, area: shapely.Geometry | None) -> bool:
    """Whether the users' place is known to be so few delay bins across that its echoes merge."""
    known = area is not None or _surround(site)
    return known and size_of(search_box(site, area)) < _MOST_BINS * site.delay_bin_m


def _surround(site: Site) -> bool:
    """Arrays that face each other have their users between them. Others may be looking at users far away."""
    arrays = [own.base_station for own in site.stations if own.base_station.is_array]
    middle = np.mean([own.base_station.position[:2] for own in site.stations], axis=0)
    inward = all((middle - one.position[:2]) @ one.front[:2] >= 0 for one in arrays)
    return inward and bool(np.linalg.norm(sum(np.array(one.front[:2]) for one in arrays)) <= len(arrays) / 2)


def size_of(box: Metres) -> float:
    return float(np.linalg.norm(box[1] - box[0]))


@numba.njit(cache=True, inline="always")
def cell_at(x: float, y: float, ground: Ground) -> tuple[int, int, bool]:
    """The nearest cell, and whether a user can be at the point."""
    i, j = np.floor((x - ground.corner[0]) / ground.step_m), np.floor((y - ground.corner[1]) / ground.step_m)
    width, depth = ground.allowed.shape
    column, row = int(min(i, width - 1)) if i > 0 else 0, int(min(j, depth - 1)) if j > 0 else 0
    return column, row, column == i and row == j and ground.allowed[column, row]
