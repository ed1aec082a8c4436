"""A GeoJSON map as footprints with heights and explicit regions, in the site's metres."""

from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import shapely
from shapely import Polygon

from unilocpro.arrays import Bools
from unilocpro.errors import UserError
from unilocpro.formats.maps import osm_structures as osm
from unilocpro.formats.maps.crs import MapCrs
from unilocpro.formats.maps.features import Collection, Feature, plan_kind, read_collection
from unilocpro.formats.maps.floor_plans import read_floor_plan, valid_areas
from unilocpro.formats.maps.geodesy import to_metres
from unilocpro.maps.surroundings import MapFile
from unilocpro.settings.site import Site

_MARKER_KEYS = ("kind", "region", "type", "name", "role")
_MARKERS = {"los": "los", "nlos": "nlos", "region": "region", "area": "region"}
_LOS_FLAGS = {"true": "los", "yes": "los", "1": "los", "false": "nlos", "no": "nlos", "0": "nlos"}


def read_geojson(site: Site, bounds: tuple[float, float, float, float] | None = None) -> MapFile:
    """Read the map of a site that `resolve_site` has seen.

    Args:
        bounds: The x and y minima, then maxima, outside which buildings are not wanted.
    """
    path, default_m = Path(str(site.map)), site.default_building_height_m
    features, notes = _in_metres(read_collection(path), site, path)
    marked: dict[str, list[Polygon]] = defaultdict(list)
    found: list[osm.Structure] = []
    remarks: Counter[str] = Counter()
    plan, obstacles = read_floor_plan(
        [each for each in features if plan_kind(each.properties)], site, remarks
    )
    features = [each for each in features if not plan_kind(each.properties)]
    outside = _outside(features, bounds)
    for number, feature in enumerate(features):
        words = osm.words_of(feature.properties)
        marker, kind = _marker(words), osm.structure_kind(words)
        if outside[number] and not marker:
            continue
        areas, repaired = valid_areas(feature)
        if kind == "wall" and not marker:
            areas = osm.wall_outlines(words, areas, [shapely.LineString(line) for line in feature.lines])
        if not areas:
            remarks["skipped features that are not polygons with an area"] += 1
            continue
        if marker:
            marked[marker] += areas
        elif kind:
            found += osm.structures(number, kind, words, areas)
        else:
            remarks["skipped polygons that are not buildings"] += 1
            continue
        remarks["repaired features with invalid rings"] += repaired
    if features and not (found or marked or outside.any() or obstacles or len(plan.partitions)):
        raise UserError(
            f"{path} holds no buildings, and no polygons whose 'kind' is room, los, nlos or region"
        )
    found = osm.with_parts_in_place(found) + obstacles
    unknown = len({structure.feature for structure in found if structure.height_m is None})
    remarks[f"buildings without a readable height, taken as {default_m:g} m"] = unknown
    los, nlos, region = (
        shapely.union_all(marked[marker]) if marker in marked else None
        for marker in ("los", "nlos", "region")
    )
    return MapFile(
        tuple(structure.outline for structure in found),
        np.array([osm.top_m(structure, default_m) for structure in found], float),
        los,
        nlos,
        plan.floor if region is None and plan.indoors else region,
        notes + tuple(f"{path.name}: {remark}: {count}" for remark, count in remarks.items() if count),
        np.array([structure.base_m for structure in found], float),
        plan,
    )


def _in_metres(collection: Collection, site: Site, path: Path) -> tuple[list[Feature], tuple[str, ...]]:
    features, origin = collection.features, site.origin_lon_lat
    if not features:
        return features, ()
    if site.map_units != "degrees" or origin is None:
        return features, _scale_notes(collection, path)
    crs = MapCrs.of(collection.crs, collection.outlines(), path) or MapCrs()
    # One call for the whole map: setting up the projection costs more than using it.
    chains = [chain for each in features for chains in (*each.polygons, each.lines) for chain in chains]
    points = to_metres(crs.lon_lat(np.concatenate(chains)), origin)
    moved = iter(np.split(points, np.cumsum([len(chain) for chain in chains])))
    converted = [
        Feature(
            each.properties,
            [[next(moved) for _ in rings] for rings in each.polygons],
            [next(moved) for _ in each.lines],
        )
        for each in features
    ]
    note = (
        f"{path.name} was converted from {crs.name}: x and y, in results, tables and area_m, are metres east "
        f"and north of longitude {origin[0]:.7f}, latitude {origin[1]:.7f}"
    )
    return converted, (note,) * crs.projected


def _scale_notes(collection: Collection, path: Path) -> tuple[str, ...]:
    """For a map that is taken as metres, which `map_units` can demand against its `crs`."""
    outlines = collection.outlines() if collection.crs else []
    try:
        crs = MapCrs.of(collection.crs, outlines, path) if outlines else None
    except UserError:
        return ()
    if crs is None or not crs.projected or not crs.distorts(outlines[0][0]):
        return ()
    return (f"{path.name} is in {crs.name}, whose unit is not a true metre; remove map_units to convert it",)


def _outside(features: list[Feature], bounds: tuple[float, float, float, float] | None) -> Bools:
    outside = np.zeros(len(features), bool)
    if bounds is None or not features:
        return outside
    chains = [[*(rings[0] for rings in each.polygons), *each.lines] for each in features]
    counts = np.array([sum(map(len, own)) for own in chains])
    points, starts = (
        np.concatenate([chain for own in chains for chain in own]),
        (counts.cumsum() - counts)[counts > 0],
    )
    low, high = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
    outside[counts > 0] = ((high < bounds[:2]) | (low > bounds[2:])).any(axis=1)
    return outside


def _marker(words: dict[str, str]) -> str | None:
    """One of los, nlos and region, if the feature marks such a place."""
    for key in ("kind",) if osm.is_tagged_building(words) else _MARKER_KEYS:
        if words.get(key) in _MARKERS:
            return _MARKERS[words[key]]
    return _LOS_FLAGS.get(words.get("los", ""))
