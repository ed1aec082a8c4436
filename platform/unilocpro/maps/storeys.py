"""One storey of a building as a flat site of its own. The stations and all heights keep the building's frame."""

from dataclasses import replace

import numpy as np
import shapely

from unilocpro.arrays import Bools, Metres
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.floor_plans import FloorPlan
from unilocpro.settings.site import Site


def buildings_on(buildings: Buildings, site: Site, storey: int) -> Buildings:
    """What stands on that storey or reaches up through it."""
    kept = is_on(buildings.bases_m, buildings.heights_m, site, storey)
    return replace(buildings, **vars(plan_on(buildings.plan, site, storey))).only(kept)


def plan_on(plan: FloorPlan, site: Site, storey: int) -> FloorPlan:
    # A ceiling may lie at the next floor's very height.
    under_m = plan.ceilings[:, 0, 2] - 1e-3
    return FloorPlan(
        plan.partitions[is_on(plan.partitions[:, 0, 2], plan.partitions[:, 1, 2], site, storey)],
        plan.ceilings[site.storey_at(under_m) == storey],
    )


def is_on(bases_m: Metres, tops_m: Metres, site: Site, storey: int) -> Bools:
    """Of upright things. One from below counts once it reaches the users."""
    lowest = site.storey_at(bases_m)
    return (lowest == storey) | ((lowest < storey) & (tops_m > site.on_storey(storey).user_height_m))


def area_on(area: shapely.Geometry | None, site: Site, storey: int) -> shapely.Geometry | None:
    """A storey without rooms, or with none in `area`, has all of it."""
    assert site.storeys
    floor = shapely.from_wkt(site.storeys[storey].floor)
    own = floor if area is None else floor.intersection(area)
    return own if own.area else area


def floors_between(site: Site, storey: int) -> tuple[int, ...]:
    """A user on that storey and each station."""
    z = np.array([own.base_station.position[2] for own in site.stations])
    return tuple(np.abs(site.storey_at(z) - storey).tolist())
