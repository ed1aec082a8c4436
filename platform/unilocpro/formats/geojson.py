"""A GeoJSON map as footprints with heights and explicit regions, in local metres."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely import Geometry, Polygon

from unilocpro.arrays import Floats
from unilocpro.errors import UserError
from unilocpro.formats.building_heights import building_height_m
from unilocpro.formats.geodesy import to_metres
from unilocpro.formats.geojson_features import Feature, read_features
from unilocpro.settings.site import Site

_MARKER_KEYS = ("kind", "region", "type", "name", "role")
_MARKERS = {"los": "los", "nlos": "nlos", "region": "region", "area": "region"}
_LOS_FLAGS = {"true": "los", "yes": "los", "1": "los", "false": "nlos", "no": "nlos", "0": "nlos"}
_GROUND_KEYS = {"landuse", "highway", "area:highway", "leisure", "natural", "water", "waterway", "boundary"}
_GROUND_KEYS |= {"amenity", "place", "railway", "aeroway", "barrier", "landcover", "tourism", "man_made"}
_GROUND_KEYS |= {"public_transport", "parking", "sport", "indoor", "power", "historic"}


@dataclass(frozen=True)
class MapFile:
    """`los`, `nlos` and `region` (where users are) are None unless the file marks such polygons."""

    footprints: tuple[Polygon, ...]
    heights_m: Floats
    los: Geometry | None
    nlos: Geometry | None
    region: Geometry | None
    notes: tuple[str, ...] = ()


def read_geojson(site: Site) -> MapFile:
    """Read the map of a site that `resolve_site` has seen."""
    path = Path(str(site.map))
    polygons: dict[str, list[Polygon]] = defaultdict(list)
    heights_m: list[float] = []
    remarks: Counter[str] = Counter()
    features = read_features(path)
    for feature, outlines in zip(features, _outlines_in_metres(features, site), strict=True):
        role = _role(feature.properties)
        parts = [part for outline in outlines for part in _repaired(outline)]
        if not parts:
            remarks["skipped features that are not polygons with an area"] += 1
        elif role is None:
            remarks["skipped polygons that are not buildings"] += 1
        else:
            polygons[role] += parts
            remarks["repaired features with invalid rings"] += not shapely.is_valid(outlines).all()
        if parts and role == "building":
            height_m = building_height_m(feature.properties)
            default_m = site.default_building_height_m
            remarks[f"buildings without a readable height, taken as {default_m:g} m"] += height_m is None
            heights_m += [height_m or default_m] * len(parts)
    if features and not polygons:
        raise UserError(f"{path} holds no buildings, and no polygons whose 'kind' is los, nlos or region")
    los, nlos, region = (
        shapely.union_all(polygons[role]) if role in polygons else None for role in ("los", "nlos", "region")
    )
    notes = tuple(f"{path.name}: {remark}: {count}" for remark, count in remarks.items() if count)
    return MapFile(tuple(polygons["building"]), np.array(heights_m, float), los, nlos, region, notes)


def _outlines_in_metres(features: list[Feature], site: Site) -> list[list[Polygon]]:
    outlines = [
        [
            Polygon(shell, [hole for hole in holes if len(hole) >= 3])
            for shell, *holes in feature.polygons
            if len(shell) >= 3
        ]
        for feature in features
    ]
    origin = site.origin_lon_lat
    if site.map_units != "degrees" or origin is None:
        return outlines
    # One call for the whole map: setting up the projection costs more than using it.
    everything = np.array([polygon for polygons in outlines for polygon in polygons], object)
    projected = iter(shapely.transform(everything, lambda lon_lat: to_metres(lon_lat, origin)))
    return [[next(projected) for _ in polygons] for polygons in outlines]


def _repaired(polygon: Polygon) -> list[Polygon]:
    if polygon.is_valid:
        return [polygon]
    parts = shapely.get_parts(shapely.make_valid(polygon, method="structure", keep_collapsed=False))
    return [part for part in parts if part.area > 0]


def _role(properties: dict[str, Any]) -> str | None:
    """One of building, los, nlos and region, or None for parks, roads and the like."""
    words = {key: str(value).strip().lower() for key, value in properties.items()}
    building = words.get("building", words.get("building:part"))
    is_building = building not in (None, "no", "false")
    for key in ("kind",) if is_building else _MARKER_KEYS:
        if words.get(key) in _MARKERS:
            return _MARKERS[words[key]]
    if words.get("los") in _LOS_FLAGS:
        return _LOS_FLAGS[words["los"]]
    if words.get("location") == "underground":
        return None
    if building is not None:
        return "building" if is_building else None
    return None if words.keys() & _GROUND_KEYS and building_height_m(properties) is None else "building"
