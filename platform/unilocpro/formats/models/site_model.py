"""The model that a site file alone gives: geometry, with what the site says of its radio and its users."""

import shapely

from unilocpro.errors import UserError
from unilocpro.formats.maps.geojson import read_geojson
from unilocpro.formats.maps.map_files import is_geojson
from unilocpro.formats.maps.placement import extent_of, is_out_of_reach
from unilocpro.formats.models.front_ends import measured_front_ends
from unilocpro.locating.joint import new_locator
from unilocpro.locating.locator import Locator
from unilocpro.locating.radius import unsurveyed
from unilocpro.settings.site import Site


def site_locator(site: Site) -> Locator:
    locator = new_locator(site, area=users_area(site), radius=unsurveyed() if site.joint else None)
    return locator.with_radios(measured_front_ends(site))


def readings_locator(locator: Locator) -> Locator:
    """The same model for a table of readings. It keeps its map, and nothing that it has learned from CSI."""
    if locator.network is not None:
        raise UserError(
            f"the model {locator.method} has a network that reads CSI, and cannot locate a table of readings; use the "
            "model-based model of its run, or the site file"
        )
    if locator.site.readings:
        return locator
    kept = {name: getattr(locator, name) for name in ("method", "estimation", "rule", "regions", "area")}
    return new_locator(locator.site.for_readings(), radius=unsurveyed(), **kept)


def users_area(site: Site) -> shapely.Geometry | None:
    """Geometry needs no map, so one that cannot be used only costs the checks. `site_warnings` says why."""
    if not is_geojson(site.map):
        return None
    try:
        drawn = read_geojson(site)
    except UserError:
        return None
    if (extent := extent_of(drawn)) is None or is_out_of_reach(extent, site):
        return None
    if drawn.region is not None:
        return drawn.region
    if drawn.los is not None and drawn.nlos is not None:
        return drawn.los.union(drawn.nlos)
    if not drawn.footprints:
        return None
    # Buildings say only roughly where users are.
    known = shapely.multipoints(
        [
            *shapely.bounds(drawn.footprints).reshape(-1, 2),
            *(own.base_station.position[:2] for own in site.stations),
        ]
    )
    return known.envelope.buffer(shapely.minimum_bounding_radius(known), join_style="mitre")
