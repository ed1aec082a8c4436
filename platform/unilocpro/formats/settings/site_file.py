"""Site files, and how a site and its map come to share one frame in metres."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from unilocpro.arrays import Floats
from unilocpro.errors import UserError
from unilocpro.formats.maps.crs import MapCrs
from unilocpro.formats.maps.features import GEOJSON_SUFFIXES, read_collection
from unilocpro.formats.maps.geodesy import to_metres
from unilocpro.formats.settings.yaml_files import read_yaml
from unilocpro.settings.site import Site

# About 5 km.
_NEAR_DEGREES = 0.05


def read_site(
    path: Path, *, need_map: bool = True, complete: Callable[[dict[str, Any]], dict[str, Any]] = dict
) -> Site:
    """Read and resolve a site file. Without `need_map`, its map may be missing. `complete` adds what it leaves out."""
    return resolve_site(Site.parse(complete(read_yaml(path)), str(path)), path.parent, need_map=need_map)


def resolve_site(site: Site, folder: Path, *, need_map: bool = True) -> Site:
    """Make its paths absolute, settle the map's units and put the base station in metres. Idempotent."""
    if site.front_end is not None:
        table = folder / Path(site.front_end.strip().replace("\\", "/")).expanduser()
        site = site.model_copy(update={"front_end": str(table.resolve())})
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
    return _with_units(site, path)


def grid_of(site: Site) -> Any:
    """The `crs` member of a site's map that is used as it is, if the map is still there and has one."""
    path = Path(site.map or "")
    return read_collection(path).crs if path.suffix.lower() in GEOJSON_SUFFIXES and path.is_file() else None


def _with_units(site: Site, path: Path) -> Site:
    """`map_units` becomes metres for a map that is used as it is, and degrees for one that is placed on Earth."""
    collection = read_collection(path)
    outlines = collection.outlines()
    if not outlines:
        units = "metres" if site.map_units == "auto" else site.map_units
        site = site.model_copy(update={"map_units": units})
        return _with_origin(site, None) if units == "degrees" else site
    as_it_is = site.model_copy(update={"map_units": "metres"})
    if site.map_units == "metres":
        return as_it_is
    crs = MapCrs.of(collection.crs, outlines, path)
    if site.map_units == "auto" and crs is None:
        return as_it_is
    crs, drawn = crs or MapCrs(), np.concatenate(outlines)
    points = crs.lon_lat(drawn)
    if crs.projected:
        if not np.isfinite(points).all():
            raise UserError(
                f"{path}: the coordinates are not in its crs, {crs.name}; correct or remove the crs"
            )
        position = np.array(site.base_station.position[:2])
        in_degrees = _near(tuple(position), points) or _near(tuple(position[::-1]), points)
        on_the_grid = _near(tuple(crs.lon_lat(position[None])[0]), points)
        placed_on_earth = site.map_units == "degrees" or (
            not on_the_grid and (in_degrees or site.origin_lon_lat is not None)
        )
        if not placed_on_earth and not crs.distorts(drawn[0]):
            return as_it_is
        if on_the_grid and site.origin_lon_lat is None:
            site = _off_the_grid(site, crs)
        elif on_the_grid and site.map_units == "auto":
            raise UserError(
                f"base_station.position is in {crs.name} like {path}, but with origin_lon_lat it is taken as "
                "metres from there; remove origin_lon_lat"
            )
    if not _on_earth(points):
        raise UserError(
            f"{site.map}: the coordinates are not [longitude, latitude]; "
            "put the longitude first, or set map_units: metres"
        )
    return _with_origin(site.model_copy(update={"map_units": "degrees"}), points)


def _off_the_grid(site: Site, crs: MapCrs) -> Site:
    """Take the base stations from the map's own coordinates to longitude and latitude, and to true north."""
    moved = []
    for own in site.stations:
        station = own.base_station
        position = np.array(station.position[:2])
        turn = crs.turn(position)
        changes = {"position": (*crs.lon_lat(position[None])[0].tolist(), station.position[2])}
        for name in ("axis", "second_axis", "facing"):
            if (direction := getattr(station, name)) is not None:
                changes[name] = (*(turn @ direction[:2]).tolist(), direction[2])
        moved.append(own.with_station(**changes))
    return site.with_stations(moved)


def _with_origin(site: Site, map_points: Floats | None) -> Site:
    """For a map on Earth; `map_points` are in degrees, or None where there is no map to compare with."""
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
    moved = [site.stations[0].with_station(position=(0.0, 0.0, z))]
    for number, own in enumerate(site.stations[1:], 1):
        lon, lat, height = own.base_station.position
        _check_near(site, f"base_stations.{number}.position", (lon, lat), np.array([[x, y]]), fix)
        moved.append(
            own.with_station(position=(*to_metres(np.array([[lon, lat]]), (x, y))[0].tolist(), height))
        )
    return site.with_stations(moved).model_copy(update={"origin_lon_lat": (x, y)})


def _check_near(site: Site, key: str, point: tuple[float, float], map_points: Floats, fix: str) -> None:
    if _near(point, map_points):
        return
    if _near(point[::-1], map_points):
        fix = "longitude and latitude look swapped: both the site and the map must put the longitude first"
    lon, lat = np.median(map_points, axis=0)
    raise UserError(
        f"the map {site.map} lies around longitude {lon:.5f} and latitude {lat:.5f}, "
        f"and {key} {point} is not near it; {fix}"
    )


def _near(point: tuple[float, ...], map_points: Floats) -> bool:
    low, high = map_points.min(axis=0) - _NEAR_DEGREES, map_points.max(axis=0) + _NEAR_DEGREES
    return bool(np.all((low <= point) & (point <= high)))


def _on_earth(lon_lat: Floats) -> bool:
    return bool(np.all(np.abs(lon_lat) <= (180, 90)))
