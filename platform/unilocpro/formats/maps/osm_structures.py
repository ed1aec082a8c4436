"""What a map's features put in the way of radio waves, as OpenStreetMap's tags define it."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import shapely
from shapely import Polygon

from unilocpro.formats.maps.building_heights import LEVEL_HEIGHT_M, base_height_m, building_height_m, length_m

Kind = Literal["building", "part", "wall"]

_ROOF_HEIGHT_M, _ROOF_THICKNESS_M = 4.0, 0.5
_WALL_HEIGHT_M, _WALL_THICKNESS_M = 2.0, 0.3
# An outline and its parts are drawn separately, and leave seams that are narrower than twice this.
_SEAM_M = 0.25

_NO = (None, "no", "false")
_OPEN_SIDED = {"roof", "carport", "canopy"}
# Fences, hedges and kerbs let waves through, and a retaining wall is a step in the ground.
_OPAQUE_BARRIERS = {"wall", "city_wall"}
_GROUND_KEYS = {"landuse", "highway", "area:highway", "leisure", "natural", "water", "waterway", "boundary"}
_GROUND_KEYS |= {"amenity", "place", "railway", "aeroway", "landcover", "tourism", "man_made"}
_GROUND_KEYS |= {"public_transport", "parking", "sport", "indoor", "power", "historic"}


@dataclass(frozen=True)
class Structure:
    """A prism from `base_m` to `height_m`, both above the ground. The height is None where the map gives none."""

    feature: int
    kind: Kind
    outline: Polygon
    base_m: float
    height_m: float | None


def words_of(properties: dict[str, Any]) -> dict[str, str]:
    return {key: str(value).strip().lower() for key, value in properties.items()}


def is_tagged_building(words: dict[str, str]) -> bool:
    return words.get("building") not in _NO or words.get("building:part") not in _NO


def structure_kind(words: dict[str, str]) -> Kind | None:
    """None for parks, roads, fences and all that is underground."""
    cellar = words.get("building:levels") == "0" and "building:levels:underground" in words
    if words.get("location") in ("underground", "underwater") or (cellar and "height" not in words):
        return None
    if is_tagged_building(words):
        return "building" if words.get("building:part") in _NO else "part"
    if words.get("barrier") not in _NO:
        return "wall" if words["barrier"] in _OPAQUE_BARRIERS else None
    if words.keys() & {"building", "building:part"}:
        return None
    return None if words.keys() & _GROUND_KEYS and building_height_m(words) is None else "building"


def wall_outlines(
    words: dict[str, str], areas: list[Polygon], lines: list[shapely.LineString]
) -> list[Polygon]:
    """A closed barrier runs round its area, and fills it only with `area=yes`."""
    filled = words.get("area") == "yes" and not words.keys() & _GROUND_KEYS
    courses = lines if filled else [*lines, *shapely.get_rings(areas or None)]
    thickness_m = length_m(words, "width") or _WALL_THICKNESS_M
    strips = shapely.buffer(courses, thickness_m / 2, cap_style="flat", join_style="mitre")
    return [strip for strip in [*areas * filled, *shapely.get_parts(strips)] if strip.area > 0]


def structures(feature: int, kind: Kind, words: dict[str, str], outlines: list[Polygon]) -> list[Structure]:
    base_m, height_m = base_height_m(words), building_height_m(words)
    if height_m is not None and height_m <= base_m:
        height_m = None
    if kind == "wall":
        height_m = height_m or base_m + _WALL_HEIGHT_M
    elif {words.get("building"), words.get("building:part")} & _OPEN_SIDED:
        thickness_m = length_m(words, "roof:height") or _ROOF_THICKNESS_M
        height_m = height_m or (base_m or _ROOF_HEIGHT_M) + thickness_m
        base_m = base_m or max(height_m - thickness_m, height_m / 2)
    return [Structure(feature, kind, outline, base_m, height_m) for outline in outlines]


def with_parts_in_place(found: list[Structure]) -> list[Structure]:
    """A building's parts stand in for its outline wherever they cover it, and take its height if they have none."""
    parts = [index for index, structure in enumerate(found) if structure.kind == "part"]
    if not parts:
        return found
    middles = shapely.STRtree(shapely.point_on_surface([found[index].outline for index in parts]))
    placed = [[structure] for structure in found]
    for index, whole in enumerate(found):
        inside = middles.query(whole.outline, "contains") if whole.kind == "building" else ()
        # A part that starts at the building's top stands on it.
        own = [parts[n] for n in inside if whole.height_m is None or found[parts[n]].base_m < whole.height_m]
        if not own:
            continue
        for part in own:
            placed[part] = [replace(found[part], height_m=found[part].height_m or whole.height_m)]
        rest = whole.outline.difference(shapely.union_all([found[part].outline for part in own]))
        rest = rest.buffer(-_SEAM_M, join_style="mitre").buffer(_SEAM_M, join_style="mitre")
        placed[index] = [replace(whole, outline=piece) for piece in shapely.get_parts(rest) if piece.area > 0]
    return [structure for pieces in placed for structure in pieces]


def top_m(structure: Structure, default_m: float) -> float:
    return structure.height_m or max(default_m, structure.base_m + LEVEL_HEIGHT_M)
