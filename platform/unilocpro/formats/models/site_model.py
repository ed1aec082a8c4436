"""The model that a site file alone gives: geometry, with what the site says of its radio and its users."""

from pathlib import Path

import shapely

from unilocpro.errors import UserError
from unilocpro.formats.maps.features import GEOJSON_SUFFIXES
from unilocpro.formats.maps.geojson import read_geojson
from unilocpro.formats.models.front_ends import measured_front_end
from unilocpro.locating.locator import Locator
from unilocpro.settings.site import Site


def site_locator(site: Site) -> Locator:
    return Locator(site, front_end=measured_front_end(site), area=_users_area(site))


def _users_area(site: Site) -> shapely.Geometry | None:
    """Geometry needs no map, so one that is missing, unreadable or a Sionna scene only costs the checks."""
    if site.map is None or Path(site.map).suffix.lower() not in GEOJSON_SUFFIXES:
        return None
    try:
        drawn = read_geojson(site)
    except UserError:
        return None
    if drawn.region is not None:
        return drawn.region
    if drawn.los is not None and drawn.nlos is not None:
        return drawn.los.union(drawn.nlos)
    if not drawn.footprints:
        return None
    # Buildings say only roughly where users are.
    known = shapely.multipoints(
        [*shapely.bounds(drawn.footprints).reshape(-1, 2), site.base_station.position[:2]]
    )
    return known.envelope.buffer(shapely.minimum_bounding_radius(known), join_style="mitre")
