"""Site files, and how a site and its map come to share one frame in metres."""

from pathlib import Path

import numpy as np

from unilocpro.arrays import Floats
from unilocpro.errors import UserError
from unilocpro.formats.geojson_features import GEOJSON_SUFFIXES, read_features
from unilocpro.formats.yaml_files import read_yaml
from unilocpro.settings.site import Site

# A building spans about 0.0002 in degrees and about 20 in metres.
_LARGEST_SPAN_IN_DEGREES = 0.1
# About 5 km.
_NEAR_DEGREES = 0.05


def read_site(path: Path, *, need_map: bool = True) -> Site:
    """Read and resolve a site file. Without `need_map`, its map may be missing."""
    return resolve_site(Site.parse(read_yaml(path), str(path)), path.parent, need_map=need_map)


def resolve_site(site: Site, folder: Path, *, need_map: bool = True) -> Site:
    """Make the map's path absolute, settle its units and put the base station in metres. Idempotent."""
    if site.map is None:
        return site
    written = Path(site.map.strip().replace("\\", "/"))
    if not written.suffix and len(written.parts) <= 1:
        return site
    path = (folder / written.expanduser()).resolve()
    site = site.model_copy(update={"map": str(path)})
    if not path.exists():
        if need_map:
            raise UserError(f"the site's map {path} does not exist")
        return _with_origin(site, None) if site.map_units == "degrees" else site
    if path.suffix.lower() not in GEOJSON_SUFFIXES:
        if need_map and path.is_file() and path.suffix.lower() != ".xml":
            raise UserError(f"the map {path} is neither GeoJSON (.geojson, .json) nor a Sionna scene (.xml)")
        return site
    return _with_units(site, [rings[0] for feature in read_features(path) for rings in feature.polygons])


def _with_units(site: Site, outlines: list[Floats]) -> Site:
    if not outlines:
        units = "metres" if site.map_units == "auto" else site.map_units
        site = site.model_copy(update={"map_units": units})
        return _with_origin(site, None) if units == "degrees" else site
    tiny = np.median([np.ptp(outline, axis=0).max() for outline in outlines]) < _LARGEST_SPAN_IN_DEGREES
    if site.map_units == "metres" or (site.map_units == "auto" and not tiny):
        return site.model_copy(update={"map_units": "metres"})
    points = np.concatenate(outlines)
    if not _on_earth(points):
        raise UserError(
            f"{site.map}: the coordinates are not [longitude, latitude]; "
            "put the longitude first, or set map_units: metres"
        )
    return _with_origin(site.model_copy(update={"map_units": "degrees"}), points)


def _with_origin(site: Site, map_points: Floats | None) -> Site:
    """For a map in degrees; `map_points` is None where there is no map to compare with."""
    x, y, z = site.base_station.position
    if site.origin_lon_lat is not None:
        if map_points is not None:
            _check_near(site, "origin_lon_lat", site.origin_lon_lat, map_points, "correct it")
            if _near((x, y), map_points) and not (x.is_integer() and y.is_integer()):
                raise UserError(
                    f"base_station.position ({x}, {y}) is a longitude and latitude on {site.map}, but with "
                    "origin_lon_lat it is taken as metres; remove origin_lon_lat, or give metres from it"
                )
        return site
    fix = "give the position as [longitude, latitude, height], or add origin_lon_lat if it is in metres"
    if map_points is not None:
        _check_near(site, "base_station.position", (x, y), map_points, fix)
    elif not _on_earth(np.array([x, y])):
        raise UserError(f"the map {site.map} is in degrees; {fix}")
    station = site.base_station.model_copy(update={"position": (0.0, 0.0, z)})
    return site.model_copy(update={"origin_lon_lat": (x, y), "base_station": station})


def _check_near(site: Site, key: str, point: tuple[float, float], map_points: Floats, fix: str) -> None:
    if _near(point, map_points):
        return
    if _near(point[::-1], map_points):
        fix = "longitude and latitude look swapped: both the site and the map must put the longitude first"
    lon, lat = np.median(map_points, axis=0)
    raise UserError(
        f"the map {site.map} is in degrees, around longitude {lon:.5f} and latitude {lat:.5f}, "
        f"and {key} {point} is not near it; {fix}"
    )


def _near(point: tuple[float, ...], map_points: Floats) -> bool:
    low, high = map_points.min(axis=0) - _NEAR_DEGREES, map_points.max(axis=0) + _NEAR_DEGREES
    return bool(np.all((low <= point) & (point <= high)))


def _on_earth(lon_lat: Floats) -> bool:
    return bool(np.all(np.abs(lon_lat) <= (180, 90)))
