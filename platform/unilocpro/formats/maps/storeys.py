"""A floor plan of several storeys: each is read as a plan of its own, and they are stacked."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import shapely

from unilocpro.errors import UserError
from unilocpro.formats.maps.building_heights import LEVEL_HEIGHT_M, building_height_m
from unilocpro.formats.maps.features import Feature, plan_kind
from unilocpro.formats.maps.floor_plans import read_floor_plan
from unilocpro.formats.maps.osm_structures import Structure
from unilocpro.formats.maps.shapes import valid_areas
from unilocpro.formats.text import plain_characters
from unilocpro.maps.floor_plans import FloorPlan
from unilocpro.settings.site import Site
from unilocpro.settings.storeys import Storey

_SLAB_M = 0.3


def read_storeys(
    features: list[Feature], site: Site, remarks: Counter[str], *, walled: bool
) -> tuple[FloorPlan, list[Structure], tuple[Storey, ...]]:
    """Of the features that have a `plan_kind`. A plan of one level has no storeys, and its floor is at z = 0."""
    built = [each for each in features if plan_kind(each.properties) != "stairs"]
    key = "level" if any("level" in each.properties for each in built) else "elevation"
    if len({str(each.properties[key]) for each in built if key in each.properties}) < 2:
        return *read_floor_plan(built, site, remarks, walled=walled), ()
    listed = [_numbers(each, key, site) for each in features]
    levels = sorted(
        {level for each, own in zip(features, listed, strict=True) for level in own if _is_built(each)}
    )
    if len(levels) < 2:
        return *read_floor_plan(built, site, remarks, walled=walled), ()
    remarks["walls, rooms and stairs without a level, taken to be on all"] = listed.count([])
    each_level = [
        [each for each, own in zip(features, listed, strict=True) if level in own or not own]
        for level in levels
    ]
    elevations_m = _elevations_m(levels, each_level, site, remarks)
    plans, solids, storeys = [], [], []
    for number, (own, floor_m) in enumerate(zip(each_level, elevations_m, strict=True)):
        flat = _seen_from(site, floor_m, elevations_m[number + 1] if number + 1 < len(levels) else np.inf)
        plan, standing = read_floor_plan(list(filter(_is_built, own)), flat, remarks, walled=walled)
        up = np.array([0, 0, floor_m])
        plans.append(FloorPlan(plan.partitions + up, plan.ceilings + up))
        solids += [
            replace(one, base_m=one.base_m + floor_m, height_m=(one.height_m or 0) + floor_m)
            for one in standing
        ]
        stairs = shapely.union_all(
            [area for each in own if not _is_built(each) for area in valid_areas(each)[0]]
        )
        floor, stairs = (shapely.to_wkt(shape, 3) for shape in (plan.floor, stairs))
        level = levels[number] if key == "level" else number
        storeys.append(Storey(level=level, elevation_m=floor_m, floor=floor, stairs=stairs))
    stacked = (np.concatenate([getattr(plan, part) for plan in plans]) for part in ("partitions", "ceilings"))
    return FloorPlan(*stacked), solids, tuple(storeys)


def _is_built(feature: Feature) -> bool:
    return plan_kind(feature.properties) != "stairs"


def _numbers(feature: Feature, key: str, site: Site) -> list[float]:
    """Several are written as OpenStreetMap does, as in `0;1`."""
    if key not in feature.properties:
        return []
    text = plain_characters(str(feature.properties[key])).strip().removesuffix("m").replace(",", ".")
    if not all(re.fullmatch(r"\s*[-+]?\d+(\.\d*)?\s*", part) for part in text.split(";")):
        raise UserError(f"{site.map}: a feature's {key} is {text[:40]!r}, and must be a number")
    return [float(part) for part in text.split(";")]


def _elevations_m(
    levels: list[float], each_level: list[list[Feature]], site: Site, remarks: Counter[str]
) -> list[float]:
    """Where the plan gives none, a storey lies on the ceiling of the one below, and level 0 at z = 0."""
    given, heights_m = dict[int, float](), list[float]()
    for number, (level, own) in enumerate(zip(levels, each_level, strict=True)):
        alone = [each for each in own if _is_built(each) and len(_numbers(each, "level", site)) < 2]
        stated = {value for each in alone for value in _numbers(each, "elevation", site)}
        if max(stated, default=0) - min(stated, default=0) > _SLAB_M:
            raise UserError(f"{site.map}: level {level:g} has the elevations {sorted(stated)}; give it one")
        given |= {number: min(stated)} if stated else {}
        rooms = [building_height_m(each.properties) for each in own if plan_kind(each.properties) == "room"]
        heights_m.append(min(filter(None, rooms), default=LEVEL_HEIGHT_M) + _SLAB_M)
    stacked_m = np.append(0, np.cumsum(heights_m[:-1] * np.maximum(np.diff(levels), 1)))
    remarks["storeys without an elevation, stacked on their neighbours' ceilings"] = len(levels) - len(given)
    ground = int(np.argmin(np.abs(levels)))
    known = given or {ground: levels[ground] * heights_m[ground]}
    shifts_m = np.interp(
        range(len(levels)), list(known), [z - stacked_m[number] for number, z in known.items()]
    )
    elevations_m = (stacked_m + shifts_m).round(3)
    if np.diff(elevations_m).min() <= site.user_height_m:
        raise UserError(
            f"{site.map}: its storeys' floors are at {elevations_m.tolist()} m; each must be above the heads of the "
            "users on the one before"
        )
    return elevations_m.tolist()


def _seen_from(site: Site, floor_m: float, next_m: float) -> Site:
    """With the stations of one storey, at their heights above its floor. One without any gets a stand-in far away."""
    places = [(own, own.base_station.position) for own in site.stations]
    own = [
        one.with_station(position=(x, y, z - floor_m)) for one, (x, y, z) in places if floor_m <= z < next_m
    ]
    return site.with_stations(own or [site.stations[0].with_station(position=(1e9, 1e9, 0.0))])
