"""The rooms, walls and obstacles of a floor plan."""

from collections import Counter

import numpy as np
import shapely

from unilocpro.errors import UserError
from unilocpro.formats.maps.building_heights import LEVEL_HEIGHT_M, base_height_m, building_height_m
from unilocpro.formats.maps.features import Feature, plan_kind
from unilocpro.formats.maps.osm_structures import Structure
from unilocpro.formats.maps.shapes import valid_areas
from unilocpro.maps.floor_plans import FloorPlan
from unilocpro.settings.site import Site

_HEADROOM_M = 0.3


def read_floor_plan(
    features: list[Feature], site: Site, remarks: Counter[str], *, walled: bool = True
) -> tuple[FloorPlan, list[Structure]]:
    """And what is solid: obstacles, and walls that are drawn as polygons. What has no height reaches the ceiling."""
    usual_m = max(LEVEL_HEIGHT_M, *(own.base_station.position[2] + _HEADROOM_M for own in site.stations))
    rooms = []
    for feature in (each for each in features if plan_kind(each.properties) == "room"):
        height_m, areas = building_height_m(feature.properties), valid_areas(feature)[0]
        areas += list(
            shapely.get_parts(shapely.polygonize([shapely.LineString(line) for line in feature.lines]))
        )
        if not areas:
            raise UserError(f"{site.map}: a room must be a polygon with an area")
        if (height_m or usual_m) <= site.user_height_m:
            raise UserError(
                f"{site.map}: a room's height is its ceiling, but {height_m:g} m is not above the users"
            )
        remarks[f"rooms without a readable height, taken as {usual_m:g} m"] += height_m is None
        rooms += [(area, height_m or usual_m) for area in areas]

    outlines = np.array([room for room, _ in rooms], object)
    inner, outer = shapely.STRtree(outlines).query(outlines, "covered_by")
    stacked = "rooms that lie over others (if they are on other storeys, give each a level, or use one storey's layers)"
    remarks[stacked] += len(set(inner[inner != outer]))

    def top_m(feature: Feature, shape: shapely.Geometry) -> float:
        ceilings = [height_m for room, height_m in rooms if room.intersects(shape)]
        return building_height_m(feature.properties) or max(ceilings, default=site.default_building_height_m)

    walls, solids = [], []
    for feature in (each for each in features if plan_kind(each.properties) != "room"):
        base_m, (areas, _) = base_height_m(feature.properties), valid_areas(feature)
        walls += [(line, base_m, top_m(feature, line)) for line in map(shapely.LineString, feature.lines)]
        solids += [Structure(-1, "wall", area, base_m, top_m(feature, area)) for area in areas]
        remarks["skipped walls and obstacles that are neither lines nor polygons"] += not (
            areas or feature.lines
        )
    return FloorPlan.drawn(rooms, walls, site, walled=walled), solids
