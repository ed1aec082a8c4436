"""The model that a site file alone gives: geometry, with what the site says of its radio and its users."""

import numpy as np
import shapely

from unilocpro.errors import UserError
from unilocpro.formats.maps.checks import usable_map
from unilocpro.formats.models.front_ends import measured_front_ends
from unilocpro.locating.locator import Locator
from unilocpro.maps.buildings import Buildings
from unilocpro.settings.site import Site


def site_locator(site: Site) -> Locator:
    """`map-based` where the map has buildings, and otherwise `model-based`."""
    drawn = usable_map(site)
    area, buildings = drawn and drawn.region, None
    if drawn and area is None and drawn.los is not None and drawn.nlos is not None:
        area = drawn.los.union(drawn.nlos)
    if drawn:
        stations = shapely.multipoints([own.base_station.position[:2] for own in site.stations])
        drawn = drawn.near(stations, site.unambiguous_range_m if site.has_band else np.inf)
        buildings = Buildings.of(drawn.footprints, drawn.heights_m, drawn.bases_m, drawn.plan)
    if buildings is None or buildings.empty:
        return Locator(site, area=area).with_radios(measured_front_ends(site))
    return Locator(site, "map-based", area=area, buildings=buildings).with_radios(measured_front_ends(site))


def readings_locator(locator: Locator) -> Locator:
    """The same model for a table of readings. It keeps its map, and nothing that it has learned from CSI."""
    if locator.network is not None:
        raise UserError(
            f"the model {locator.method} has a network that reads CSI, and cannot locate a table of readings; use the "
            "model-based model of its run, or the site file"
        )
    if locator.site.readings:
        return locator
    kept = {
        name: getattr(locator, name)
        for name in ("method", "estimation", "rule", "regions", "area", "buildings")
    }
    return Locator(locator.site.for_readings(), **kept)
