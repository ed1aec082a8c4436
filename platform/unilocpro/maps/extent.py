"""Where users can be, when nobody says."""

import numpy as np
import shapely

from unilocpro.arrays import Metres
from unilocpro.maps.buildings import Buildings
from unilocpro.settings.site import Site


def around_buildings(buildings: Buildings, site: Site) -> shapely.Geometry | None:
    """Buildings say only roughly where users are."""
    if not len(buildings.corners):
        return None
    known = shapely.multipoints(
        [*buildings.corners, *(own.base_station.position[:2] for own in site.stations)]
    )
    return known.envelope.buffer(shapely.minimum_bounding_radius(known), join_style="mitre")


def search_box(site: Site, area: shapely.Geometry | None) -> Metres:
    """The lowest and the highest corner of where users can be. Without an `area`, that is round the stations."""
    if area is not None:
        return np.reshape(area.bounds, (2, 2))
    places = np.array([own.base_station.position[:2] for own in site.stations])
    margin_m = max(np.ptp(places, axis=0).max(), 4.0) * (0.25 if _surround(site) else 3.0)
    return np.array([places.min(axis=0) - margin_m, places.max(axis=0) + margin_m])


def _surround(site: Site) -> bool:
    """Arrays that face each other have their users between them. Others may be looking at users far away."""
    arrays = [own.base_station for own in site.stations if own.base_station.is_array]
    middle = np.mean([own.base_station.position[:2] for own in site.stations], axis=0)
    inward = all((middle - one.position[:2]) @ one.front[:2] >= 0 for one in arrays)
    return inward and bool(np.linalg.norm(sum(np.array(one.front[:2]) for one in arrays)) <= len(arrays) / 2)
