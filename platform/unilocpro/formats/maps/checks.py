"""What a user should know of a site's map before any sample is read."""

from pathlib import Path

import numpy as np
import shapely

from unilocpro.errors import UserError
from unilocpro.formats.maps.features import plan_kind
from unilocpro.formats.maps.map_files import is_drawn, map_fault
from unilocpro.formats.maps.opening import open_map
from unilocpro.formats.maps.placement import FAR_M, distance_m, extent_of, far_map, is_out_of_reach
from unilocpro.formats.maps.reading import EmptyMapError, read_map
from unilocpro.maps.surroundings import MapFile
from unilocpro.radio.findings import counted
from unilocpro.settings.site import Site

# The largest cell that LTE's timing advance allows.
_LARGEST_CELL_M = 100e3


def map_warnings(site: Site, need_map: bool) -> tuple[list[str], shapely.Geometry | None]:
    """Of a drawn map, and the users' region if it marks one and can be trusted. One that cannot be read is refused."""
    try:
        drawn = _near_stations(site)
    except EmptyMapError as error:
        if need_map:
            raise
        return [f"{error}. The map is left out"], None
    extent = extent_of(drawn)
    if extent is None or distance_m(extent, site) <= FAR_M:
        return [], drawn.region
    if need_map and distance_m(extent, site) > _LARGEST_CELL_M:
        raise UserError(far_map(extent, site))
    return [far_map(extent, site)], None


def understood_map(site: Site) -> MapFile | None:
    """None where the site has no drawn map, or one whose absence or emptiness `site_warnings` tells."""
    if not is_drawn(site.map) or map_fault(str(site.map)):
        return None
    try:
        return read_map(site)
    except EmptyMapError:
        return None


def with_storeys(site: Site) -> Site:
    """As its map has them. A site whose map is gone keeps those that it was stored with."""
    if not is_drawn(site.map) or map_fault(str(site.map)):
        return site
    # Only a floor plan has storeys, and a town takes seconds to read.
    drawing = open_map(site)
    levelled = any(each.properties.keys() & {"level", "elevation"} for each in drawing.sample)
    drawn = (
        understood_map(site)
        if levelled or any(plan_kind(each.properties) for each in drawing.sample)
        else None
    )
    site = site.model_copy(update={"storeys": drawn.storeys or None if drawn else None})
    if site.storeys:
        lowest_m = site.storeys[0].elevation_m
        if below := [
            name
            for name, own in zip(site.station_names, site.stations, strict=True)
            if own.base_station.position[2] < lowest_m
        ]:
            raise UserError(
                f"station {below[0]} is below the lowest floor of {site.map}, which is at {lowest_m:g} m; the "
                "stations' z counts as the plan's elevations do"
            )
    return site.with_stations(site.stations)


def usable_map(site: Site) -> MapFile | None:
    drawn = understood_map(site)
    extent = drawn and extent_of(drawn)
    return None if extent is None or is_out_of_reach(extent, site) else drawn


def map_notes(site: Site) -> list[str]:
    """What was converted, guessed or left out, for commands that use only drawn maps."""
    if site.map and not is_drawn(site.map) and not map_fault(site.map):
        return [
            f"the scene {Path(site.map).name} is used only by `run`; here, users out of sight need a drawn map"
        ]
    return list(drawn.notes) if (drawn := understood_map(site)) else []


def map_findings(drawn: MapFile, site: Site) -> list[str]:
    """What the map was found to hold, and which stations it shuts in."""
    solid, heights_m = "obstacle" if drawn.plan.indoors else "building", drawn.heights_m
    parts = [f"{drawn.plan.floor.area:,.0f} m² of floor"] if drawn.plan.indoors else []
    parts += [counted(len(drawn.plan.partitions), "piece") + " of wall"] if len(drawn.plan.partitions) else []
    if len(heights_m):
        floors_m = np.array([storey.elevation_m for storey in site.storeys or ()] or [0])
        own_m = heights_m - floors_m[site.storey_at(drawn.bases_m)]
        span = " to ".join(dict.fromkeys(f"{end:.3g}" for end in (own_m.min(), own_m.max())))
        parts.append(f"{counted(len(heights_m), solid)}, {span} m high")
    marked = {"LoS": drawn.los, "NLoS": drawn.nlos, "users'": None if drawn.plan.indoors else drawn.region}
    parts += [f"a marked {name} region" for name, shape in marked.items() if shape is not None]
    near = ", within the radio's reach," * drawn.cropped
    findings = [f"the map {Path(str(site.map)).name}{near} has {'; '.join(parts) or 'nothing'}"]
    on = site.storey_at(np.array([own.base_station.position[2] for own in site.stations]))
    for number, storey in enumerate(site.storeys or ()):
        stairs = number + 1 == len(site.storeys or ()) or not shapely.from_wkt(storey.stairs).is_empty
        findings.append(
            f"level {storey.level:g} has its floor at {storey.elevation_m:g} m and "
            + counted(int(np.sum(on == number)), "station")
            + ", and no stairs to the next" * (not stairs)
        )
    for name, own in zip(site.station_names, site.stations, strict=True):
        x, y, z = own.base_station.position
        z -= float(site.ground.at(np.array([x, y]))) if site.ground else 0
        inside = (
            shapely.contains_xy(np.array(drawn.footprints, object), x, y)
            & (drawn.bases_m < z)
            & (z < heights_m)
        )
        for number in np.flatnonzero(inside)[:1]:
            findings.append(
                f"station {name}, {z:.3g} m above the ground, is inside a solid {solid} whose height is "
                f"{'guessed as ' * bool(drawn.guessed[number])}{heights_m[number]:.3g} m"
            )
    return findings


def _near_stations(site: Site) -> MapFile:
    """A town's buildings take seconds, so all are read only if none stands near a station."""
    points = np.array([own.base_station.position[:2] for own in site.stations])
    if open_map(site).crop and site.unambiguous_range_m > FAR_M:
        drawn = read_map(
            site, (*(points.min(axis=0) - FAR_M).tolist(), *(points.max(axis=0) + FAR_M).tolist())
        )
        if extent_of(drawn) is not None:
            return drawn
    return read_map(site)
