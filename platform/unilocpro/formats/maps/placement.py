"""How far a map lies from the stations, and why that may be."""

import numpy as np
import shapely

from unilocpro.arrays import Metres
from unilocpro.maps.surroundings import MapFile
from unilocpro.settings.site import Site

# A map that leaves out this much of every path from the stations cannot say which paths are blocked.
FAR_M = 1000.0


def station_points(site: Site) -> Metres:
    return np.array([own.base_station.position[:2] for own in site.stations])


def extent_of(drawn: MapFile) -> shapely.Geometry | None:
    """The box round all that a map holds, if it holds anything."""
    shapes = np.array([*drawn.footprints, *drawn.plan.lines, drawn.los, drawn.nlos, drawn.region], object)
    corners = shapely.bounds(shapes).reshape(-1, 2)
    corners = corners[np.isfinite(corners).all(axis=1)]
    return shapely.box(*corners.min(axis=0), *corners.max(axis=0)) if len(corners) else None


def distance_m(extent: shapely.Geometry, site: Site) -> float:
    """From the nearest station."""
    return float(extent.distance(shapely.multipoints(station_points(site))))


def is_out_of_reach(extent: shapely.Geometry, site: Site) -> bool:
    """Whether the map is far off, and further than the radio can range."""
    return distance_m(extent, site) > max(FAR_M, site.unambiguous_range_m)


def far_map(extent: shapely.Geometry, site: Site) -> str:
    """The distance, with its likeliest causes."""
    points, (x, y) = station_points(site), extent.centroid.coords[0]
    if site.map_units == "degrees":
        causes = "Check the position or origin_lon_lat, and that the map is of this place"
    elif extent.distance(shapely.multipoints(points[:, ::-1])) <= FAR_M:
        causes = "x and y look swapped: both the site and the map must put the easting first"
    else:
        causes = (
            f"It lies around x = {x:.0f}, y = {y:.0f}. It may be on a grid such as UTM while the position is in "
            "local metres or in degrees, or be in other units than metres, or be of another place. Give the "
            "position in the map's coordinates, or name the map's crs and give the position in degrees"
        )
    station = "nearest station" if site.base_stations else "station"
    return f"the map {site.map} lies {kilometres(distance_m(extent, site))} from the {station}. {causes}"


def kilometres(length_m: float) -> str:
    return f"{length_m / 1000:,.{int(length_m < 10_000)}f} km"
