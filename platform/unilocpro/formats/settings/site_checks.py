"""What speaks against a site before any sample is read: its band, its map and where its stations are."""

import numpy as np
import shapely
from scipy.sparse.csgraph import connected_components

from unilocpro.arrays import Metres
from unilocpro.formats.csi.sources.antenna_positions import FURTHEST_WAVELENGTHS
from unilocpro.formats.maps.checks import map_warnings
from unilocpro.formats.maps.map_files import is_drawn, map_fault
from unilocpro.formats.settings.band_checks import band_warning
from unilocpro.formats.settings.site_file import may_be_degrees
from unilocpro.settings.site import SPEED_OF_LIGHT, Site

_MOST_LISTED = 16


def site_warnings(site: Site, *, need_map: bool = False) -> list[str]:
    """Of a site that `resolve_site` has seen. With `need_map`, a map that no station could serve is refused."""
    warnings, region = [], None
    if site.map is not None and (fault := map_fault(site.map)):
        metres = ", and the stations' positions are taken as metres" * (site.map_units == "auto")
        warnings.append(f"{fault}. The map is left out{metres}")
    elif is_drawn(site.map):
        warnings, region = map_warnings(site, need_map)
    elif site.map is None and site.map_units == "auto" and may_be_degrees(site, decimals=3):
        # Nobody gives metres to less than a millimetre.
        warnings.append(
            f"the position {site.base_station.position[:2]} is taken as metres, but has the digits of a longitude "
            "and latitude; set map_units to degrees or to metres"
        )
    warnings += [site.ground.gaps] if site.ground and site.ground.gaps else []
    # Readings do not wrap round as the delays of CSI do, and their site may have no band.
    band = None if site.readings else band_warning(site, _longest_path_m(site, region))
    return warnings + ([band] if band else []) + ([] if site.readings else _arrays_in_pieces(site))


def _arrays_in_pieces(site: Site) -> list[str]:
    """A hint for each group of single antennas that are as close together as those of an array."""
    each = [own.base_station for own in site.stations]
    lone = np.array([number for number, one in enumerate(each) if not (one.is_array or one.ignored)], int)
    points = np.array([each[number].position for number in lone]).reshape(-1, 3)
    reach_m = FURTHEST_WAVELENGTHS * SPEED_OF_LIGHT / site.carrier_hz
    count, group = connected_components(np.linalg.norm(points[:, None] - points, axis=2) < reach_m)
    hints = []
    for members in (np.flatnonzero(group == number) for number in range(count)):
        # Antennas at one place are no array either.
        if len(np.unique(points[members], axis=0)) < max(len(members), 2):
            continue
        middle, names = points[members].mean(axis=0), [site.station_names[at] for at in lone[members]]
        offsets = (points[members] - middle).round(4) + 0.0
        listed = ", ".join(map(str, offsets[:_MOST_LISTED].tolist())) + ", ..." * (
            len(offsets) > _MOST_LISTED
        )
        hints.append(
            f"the single antennas {', '.join(names)} are too close together for their delays to place a user. If "
            "they share a receiver, they are one array, such as a circle, whose phases give a bearing: list them "
            f"as one station at their middle, with antenna_positions_m: [{listed}]"
        )
    return hints


def _longest_path_m(site: Site, region: shapely.Geometry | None) -> float:
    """A direct path, or with a shared clock a difference of two, that the delays must be able to hold."""
    if site.clock == "independent":
        return 0.0
    stations = np.array([own.base_station.position for own in site.stations])
    # Without a region, users are only known to be at their height, and among the stations.
    places: Metres = stations[:, :2] if region is None else shapely.get_coordinates(region.convex_hull)
    users = site.users_at(places)
    lengths = np.linalg.norm(users[:, None] - stations, axis=2)
    return float((np.ptp(lengths, axis=1) if site.clock == "shared" else lengths).max(initial=0))
