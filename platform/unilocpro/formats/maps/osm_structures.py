"""The prisms that buildings, their parts, roofs and walls are, as OpenStreetMap's tags define them."""

from dataclasses import dataclass, replace

import shapely
from shapely import Polygon

from unilocpro.formats.maps.building_heights import (
    LEVEL_HEIGHT_M,
    base_height_m,
    building_height_m,
    length_m,
    levels_m,
)
from unilocpro.formats.maps.osm_tags import Kind, is_ground

_ROOF_HEIGHT_M, _ROOF_THICKNESS_M = 4.0, 0.5
_WALL_HEIGHT_M, _WALL_THICKNESS_M = 2.0, 0.3
# An outline and its parts are drawn separately, and leave seams that are narrower than twice this.
_SEAM_M = 0.25

_OPEN_SIDED = {"roof", "carport", "canopy"}


@dataclass(frozen=True)
class Structure:
    """A prism from `base_m` to `height_m`, both above the ground. The height is None where the map gives none."""

    feature: int
    kind: Kind
    outline: Polygon
    base_m: float
    height_m: float | None


def wall_outlines(
    words: dict[str, str], areas: list[Polygon], lines: list[shapely.LineString]
) -> list[Polygon]:
    """A closed barrier runs round its area, and fills it only with `area=yes`."""
    filled = words.get("area") == "yes" and not is_ground(words)
    courses = lines if filled else [*lines, *shapely.get_rings(areas or None)]
    thickness_m = length_m(words, "width") or _WALL_THICKNESS_M
    strips = shapely.buffer(courses, thickness_m / 2, cap_style="flat", join_style="mitre")
    return [strip for strip in [*areas * filled, *shapely.get_parts(strips)] if strip.area > 0]


def structures(feature: int, kind: Kind, words: dict[str, str], outlines: list[Polygon]) -> list[Structure]:
    base_m, height_m = base_height_m(words), building_height_m(words)
    if height_m is not None and height_m <= base_m:
        height_m = None
    shapes = {words.get("building"), words.get("building:part")}
    shapes |= {words.get("man_made")} if shapes <= {None, "yes"} else set()
    if kind == "wall":
        height_m = height_m or base_m + _WALL_HEIGHT_M
    elif "bridge" in shapes and not base_m:
        # Its levels are those above the gap, and a height alone leaves room for one.
        top = length_m(words, "height")
        base_m = max(top - (levels_m(words) or LEVEL_HEIGHT_M), top / 2) if top else _ROOF_HEIGHT_M
        height_m = top or base_m + (height_m or LEVEL_HEIGHT_M)
    elif shapes & _OPEN_SIDED:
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
