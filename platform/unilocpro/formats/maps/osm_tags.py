"""Which features stand in a radio's way, by OpenStreetMap's tags where they have any.

A feature that says what it is counts only if that is known to be solid. One that says nothing is a footprint, as in a town's
register or in a map drawn by hand.
"""

import re
from typing import Any, Literal

from unilocpro.formats.maps.building_heights import HEIGHT_KEYS, building_height_m, levels_m

Kind = Literal["building", "part", "wall"]
Words = dict[str, str]

_NO = (None, "no", "false", "0", "none")
# The stages of OpenStreetMap's lifecycle in which nothing stands.
_NOT_THERE = {"proposed", "planned", "demolished", "razed", "removed", "destroyed"}
_SOLID = {
    "man_made": {"silo", "storage_tank", "gasometer", "chimney", "tower", "water_tower", "cooling_tower"}
    | {"lighthouse", "windmill", "kiln", "obelisk", "canopy"},
    "historic": {"city_gate", "tower"},
}
# Fences, hedges and kerbs let waves through, and a retaining wall is a step in the ground.
_OPAQUE_BARRIERS = {"wall", "city_wall"}
# Keys that say what a place is used for, and those that say what kind of thing it is.
_USES = {"amenity", "shop", "office", "craft", "tourism", "healthcare", "club", "emergency", "historic"}
_THINGS = {"landuse", "highway", "leisure", "natural", "water", "waterway", "boundary", "place", "railway"}
_THINGS |= {"aeroway", "aerialway", "landcover", "man_made", "public_transport", "parking", "sport", "indoor"}
_THINGS |= {"power", "golf", "playground", "military", "geological", "route", "telecom", "attraction", "room"}
_SOURCE_KEYS = {"osm_id", "osm_way_id", "@id"}
# Names, numbers and styles say nothing of what a feature is.
_SILENT = re.compile(
    r"(name|descr|comment|note|fill|stroke|colou?r|style|icon|addr|roof|building[:_]).*|.*id|z|layer"
)


def words_of(properties: dict[str, Any]) -> Words:
    return {key: str(value).strip().lower() for key, value in properties.items()}


def is_tagged_building(words: Words) -> bool:
    return words.get("building") not in _NO or words.get("building:part") not in _NO


def says_what_it_is(words: Words) -> bool:
    """In OpenStreetMap's terms. A prefix such as `razed:` or `area:` does not change that."""
    keys = {"building", "barrier"} | _USES | _THINGS
    return any(key in _SOURCE_KEYS or _subject(key) in keys for key in words)


def is_ground(words: Words) -> bool:
    """Whether the area is something in its own right, such as a park, so that a barrier only runs round it."""
    return bool(words.keys() & (_USES | _THINGS))


def structure_kind(words: Words, *, among_tagged: bool = False) -> Kind | None:
    """None for parks, roads, fences, and all that is underground or not there.

    Args:
        among_tagged: Other features of the map are tagged as buildings, so this one's lack of that tag is a statement.
    """
    if _is_underground(words) or {words.get("building"), words.get("building:part")} & _NOT_THERE:
        return None
    if is_tagged_building(words):
        return "building" if words.get("building:part") in _NO else "part"
    if all(key in HEIGHT_KEYS for key in words) or _is_solid(words):
        return "building"
    if words.get("barrier") not in _NO:
        return "wall" if words["barrier"] in _OPAQUE_BARRIERS else None
    subjects, has_height = set(map(_subject, words)), building_height_m(words) is not None
    if subjects & ({"building"} | _THINGS):
        return None
    strict = among_tagged or bool(words.keys() & _SOURCE_KEYS)
    if subjects & _USES:
        # In a list of footprints, a use is one more column.
        return "building" if levels_m(words) or (has_height and not strict) else None
    described = any(key not in HEIGHT_KEYS and not _SILENT.fullmatch(key) for key in words)
    return None if strict and described and not has_height else "building"


def _subject(key: str) -> str:
    """`building` for `razed:building` and `building:part`, but not for `building:levels`."""
    return key.removesuffix(":part").rpartition(":")[2]


def _is_underground(words: Words) -> bool:
    cellar = words.get("building:levels") in ("0", "0.0") and "building:levels:underground" in words
    garage = words.get("parking") == "underground" and words.get("building") in (
        "parking",
        "garage",
        "garages",
    )
    below = words.get("location") in ("underground", "underwater")
    return below or (cellar and "height" not in words) or garage


def _is_solid(words: Words) -> bool:
    if words.get("man_made") == "bridge":
        # Without a height, its deck may be the ground that users stand on.
        return building_height_m(words) is not None or "min_height" in words
    see_through = re.search("lattice|guyed", words.get("tower:construction", ""))
    return not see_through and any(words.get(key) in values for key, values in _SOLID.items())
