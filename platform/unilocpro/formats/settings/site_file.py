"""Site files, and how a site and its map come to share one frame in metres."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from unilocpro.arrays import Floats
from unilocpro.errors import UserError
from unilocpro.formats.maps.crs import MapCrs
from unilocpro.formats.maps.geodesy import to_metres
from unilocpro.formats.maps.map_files import is_drawn, is_missing, map_fault
from unilocpro.formats.maps.opening import open_map, own_unit
from unilocpro.formats.maps.terrain_file import check_above_ground, with_terrain
from unilocpro.formats.settings.band_checks import check_band
from unilocpro.formats.settings.missing_files import missing_file
from unilocpro.formats.settings.yaml_files import read_yaml
from unilocpro.settings.map_keys import UNIT_M
from unilocpro.settings.scenes import builtin_scenes
from unilocpro.settings.site import Site

# About 5 km.
_NEAR_DEGREES = 0.05


def read_site(
    path: Path, *, need_map: bool = True, complete: Callable[[dict[str, Any]], dict[str, Any]] = dict
) -> Site:
    """Read and resolve a site file. `complete` adds what it leaves out.

    Without `need_map`, its map may be missing, and the caller owes the user `site_warnings`.
    """
    return resolve_site(Site.parse(complete(read_yaml(path)), str(path)), path.parent, need_map=need_map)


def resolve_site(site: Site, folder: Path, *, need_map: bool = True) -> Site:
    """Make its paths absolute, settle the map's units, put the base station in metres and read the terrain. Idempotent."""
    site = _in_metres(site, folder, need_map)
    centred = [own.model_copy(update={"base_station": own.base_station.centred()}) for own in site.stations]
    site = site.with_stations(centred)
    if site.map is not None:
        # It imports shapely and SciPy, which a site without a map has no use for.
        from unilocpro.formats.maps.checks import with_storeys

        site = with_storeys(site)
    if isinstance(site.terrain, str):
        site = with_terrain(site, _place(site.terrain, folder))
    check_above_ground(site)
    return site


def _in_metres(site: Site, folder: Path, need_map: bool) -> Site:
    check_band(site)
    if site.front_end is not None:
        table = _place(site.front_end, folder)
        if not table.exists():
            raise UserError(missing_file("the site's front_end", table))
        site = site.model_copy(update={"front_end": str(table)})
    if site.map is None:
        return _without_map(site, None)
    name = site.map.strip()
    name = name if name in builtin_scenes() else str(_place(name, folder))
    site = site.model_copy(update={"map": name})
    if fault := map_fault(name):
        if need_map or not is_missing(name):
            raise UserError(fault)
        return _without_map(site, fault)
    if is_drawn(name):
        return _with_units(site, Path(name))
    if site.map_units == "degrees" and site.origin_lon_lat is None:
        raise UserError(
            f"map_units is degrees, but the scene {name} is in metres; give the position in its metres, "
            "and origin_lon_lat to place it on Earth"
        )
    return site


def grid_of(site: Site) -> Any:
    """The `crs` member of a site's map that is used as it is, if the map is still there and has one."""
    path = Path(site.map or "")
    return open_map(site).crs if is_drawn(site.map) and path.is_file() else None


def may_be_degrees(site: Site, decimals: int) -> bool:
    """Whether the stations' positions could be one site's longitudes and latitudes, with more than `decimals` places."""
    points = np.array([own.base_station.position[:2] for own in site.stations])
    return (
        site.origin_lon_lat is None
        # Latitude first is a mistake, but one in degrees.
        and (_on_earth(points) or _on_earth(points[:, ::-1]))
        and all(_near(point, points[:1]) for point in points)
        and bool(np.any(points.round(decimals) != points))
    )


def _place(name: str, folder: Path) -> Path:
    return (folder / Path(name.strip().replace("\\", "/")).expanduser()).resolve()


def _without_map(site: Site, fault: str | None) -> Site:
    """For a site that names no map, or with `fault` one that cannot say whether positions are degrees."""
    if site.map_units == "degrees":
        return _with_origin(site, None)
    # A tenth of a degree is 11 km, so whoever means degrees gives more places than one.
    if site.map_units == "auto" and may_be_degrees(site, decimals=1):
        if fault:
            raise UserError(
                f"{fault}. Without the map, the position {site.base_station.position[:2]} could be in degrees or "
                "in metres; mend the map, or set map_units"
            )
        if len({own.base_station.position[:2] for own in site.stations}) > 1:
            raise UserError(
                "the stations' positions look like longitudes and latitudes, since as metres they are only "
                "centimetres apart; set map_units to degrees, or to metres if they are that close. Antennas that "
                "close are one array, such as a circle: list them as one station with antenna_positions_m"
            )
    return site


def _with_units(site: Site, path: Path) -> Site:
    """`map_units` becomes a length for a map that is used as it is, and degrees for one that is placed on Earth."""
    if site.map_units == "auto":
        site = site.model_copy(update={"map_units": own_unit(site)})
    drawing = open_map(site)
    outlines = drawing.outlines()
    if not outlines:
        units = "metres" if site.map_units == "auto" else site.map_units
        site = site.model_copy(update={"map_units": units})
        return _with_origin(site, None) if units == "degrees" else site
    as_it_is = site.model_copy(update={"map_units": "metres"})
    if site.map_units in UNIT_M:
        return site.with_stations(site.stations)
    crs = MapCrs.of(drawing.crs, outlines, path)
    if site.map_units == "auto" and crs is None:
        return as_it_is
    crs, drawn = crs or MapCrs(), np.concatenate([*outlines, drawing.corners])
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
        station = station.rotated(lambda to, turn=turn: (*(turn @ to[:2]).tolist(), to[2]))  # type: ignore[misc]
        place = (*crs.lon_lat(position[None])[0].tolist(), station.position[2])
        moved.append(own.model_copy(update={"base_station": station}).with_station(position=place))
    return site.with_stations(moved)


def _with_origin(site: Site, map_points: Floats | None) -> Site:
    """For a map on Earth; `map_points` are in degrees, or None where there is no map to compare with."""
    x, y, z = site.base_station.position
    if site.origin_lon_lat is not None:
        if map_points is not None:
            _check_near(
                f"the map {site.map}", map_points, "origin_lon_lat", site.origin_lon_lat, "correct it"
            )
        known = np.array([site.origin_lon_lat]) if map_points is None else map_points
        if _near((x, y), known) and not (x.is_integer() and y.is_integer()):
            raise UserError(
                f"base_station.position ({x}, {y}) is a longitude and latitude of this site, but with "
                "origin_lon_lat it is taken as metres; remove origin_lon_lat, or give metres from it"
            )
        return site
    fix = "give the position as [longitude, latitude, height], or add origin_lon_lat if it is in metres"
    if map_points is not None:
        _check_near(f"the map {site.map}", map_points, "base_station.position", (x, y), fix)
    elif abs(x) > 180 or abs(y) >= 90:
        raise UserError(f"map_units is degrees, but the position ({x}, {y}) is not on Earth; {fix}")
    moved = [site.stations[0].with_station(position=(0.0, 0.0, z))]
    for number, own in enumerate(site.stations[1:], 1):
        lon, lat, height = own.base_station.position
        _check_near(
            "the first station", np.array([[x, y]]), f"base_stations.{number}.position", (lon, lat), fix
        )
        moved.append(
            own.with_station(position=(*to_metres(np.array([[lon, lat]]), (x, y))[0].tolist(), height))
        )
    return site.with_stations(moved).model_copy(update={"origin_lon_lat": (x, y)})


def _check_near(subject: str, map_points: Floats, key: str, point: tuple[float, float], fix: str) -> None:
    if _near(point, map_points):
        return
    if _near(point[::-1], map_points):
        fix = "longitude and latitude look swapped: both the site and the map must put the longitude first"
    lon, lat = np.median(map_points, axis=0)
    where = "not near it"
    if _on_earth(np.array(point)):
        where = f"{np.linalg.norm(to_metres(np.array([point]), (lon, lat))) / 1000:,.0f} km from it"
    raise UserError(
        f"{subject} lies around longitude {lon:.5f} and latitude {lat:.5f}, and {key} {point} is {where}; {fix}"
    )


def _near(point: tuple[float, ...], map_points: Floats) -> bool:
    low, high = map_points.min(axis=0) - _NEAR_DEGREES, map_points.max(axis=0) + _NEAR_DEGREES
    return bool(np.all((low <= point) & (point <= high)))


def _on_earth(lon_lat: Floats) -> bool:
    return bool(np.all(np.abs(lon_lat) <= (180, 90)))
