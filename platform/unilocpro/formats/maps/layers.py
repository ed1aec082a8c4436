"""Which layers hold buildings, rooms and walls, and which column holds heights: as the site says, or as names suggest."""

import difflib
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

import shapely

from unilocpro.errors import UserError
from unilocpro.formats.maps.building_heights import LEVEL_HEIGHT_M, building_height_m, length_m
from unilocpro.formats.maps.features import Drawing, Feature, column_name, plan_kind
from unilocpro.formats.maps.osm_tags import is_tagged_building, says_what_it_is, words_of
from unilocpro.formats.maps.shapes import feature_of, is_closed, valid_areas
from unilocpro.settings.map_keys import UNIT_M
from unilocpro.settings.site import Site

_KINDS = {"rooms": "room", "walls": "wall", "obstacles": "obstacle", "region": "region"}
_MARKERS = ("region", "area", "los", "nlos")
# Words in the names of layers, in the main European languages and in the AIA's layer guidelines.
_ROLE_WORDS = {
    "walls": r"\w*walls?|\w*w(a|ä|ae)nde?|murs?|muros?|muri|pared(es)?|pareti|partitions?|cloisons?",
    "obstacles": r"obstacles?|col(umn)?s|column|pillars?|st(ü|ue)tzen?|poteaux|racks?|shelves",
    "rooms": r"rooms?|spaces|r(a|ä|ae)ume?|pi[eè]ces|a area",
    "buildings": r"\w*buildings?|bldgs?|footprints?|geb(ä|ae|a)ude\w*|b[aâ]timents?|edifici(os?)?|pand(en)?|houses?",
}
_ANNOTATION = r"te?xts?|anno\w*|iden|dims?|dimensions?|labels?|tags?|names?|numbers?|demo\w*|proposed"
_HEIGHT_WORDS = {
    "metres": r"height|heigh|hgt|h(ö|oe|o)he|hauteur|altura|altezza|hoogte|^ht?$",
    "levels": r"floors|stor(e?ys|ies)|levels|geschoss|etage|plantas|piani",
}
# A height above the sea is not a building's.
_NOT_A_HEIGHT = r"ground|base|min|abs|sea|msl|elev|under|source|date|roof:"
_MOST_NAMED = 12


class UnclearLayersError(UserError):
    """The user must say which layers to use."""


def layer_roles(
    features: list[Feature], drawing: Drawing, site: Site, *, guessing: bool = True
) -> dict[str, str]:
    """The role of each layer that is used; empty where the map is one whole that speaks for itself.

    Args:
        guessing: Whether the stations' positions are known, and may tell what a drawing's only layer holds.
    """
    if site.map_layers is not None:
        known = drawing.layers or tuple({each.layer for each in drawing.sample})
        return {
            _matched(name, known, "layer", site): role for role, names in site.map_layers for name in names
        }
    by_layer = _by_layer(features)
    tagged = {name for name, own in by_layer.items() if any(map(_is_tagged, own))}
    if not drawing.layers or (len(drawing.layers) == 1 and tagged):
        return {}
    roles = {name: role for name in drawing.layers if (role := _suggested(name))}
    if len(drawing.layers) == 1 and not drawing.cad:
        # Such a layer is named after its file, and so perhaps after the whole site.
        return {name: role for name, role in roles.items() if role in ("walls", "rooms")}
    roles |= dict.fromkeys(tagged - roles.keys(), "buildings")
    if set(roles.values()) - {"region"} or not by_layer:
        return roles
    others = {
        name: own
        for name, own in by_layer.items()
        if name not in roles and any(each.polygons or drawing.cad for each in own)
    }
    measured = [
        name for name, own in others.items() if all(building_height_m(each.properties) for each in own)
    ]
    if measured and (len(measured) == 1 or len(measured) == len(others)):
        return roles | dict.fromkeys(measured, "buildings")
    if len(others) == 1 and (guessing or not drawing.cad):
        ((name, own),) = others.items()
        if role := _drawn_role(own, site) if drawing.cad else "buildings":
            return roles | {name: role}
    if not others:
        return roles
    raise UnclearLayersError(
        f"{site.map} does not say what its layers hold ({_listed(others)}); name the layers of buildings, rooms or "
        f"walls in the site file, as in map_layers: {{{'walls' if drawing.cad else 'buildings'}: ['{next(iter(others))}']}}"
    )


def with_roles(features: list[Feature], drawing: Drawing, site: Site, remarks: Counter[str]) -> list[Feature]:
    """Without the layers that have no role, and with the tags that the others' roles stand for."""
    roles, kept = layer_roles(features, drawing, site), []
    if not roles:
        return features
    for name, own in _by_layer(features).items():
        if name not in roles:
            continue
        role, said = roles[name], [each for each in own if _has_a_kind(each)]
        silent = [each for each in own if not _has_a_kind(each)]
        if role != "walls":
            silent = _as_outlines(silent, remarks)
        if role in _KINDS:
            kind = name.lower() if name.lower() in _MARKERS else _KINDS[role]
            silent = [each if _is_tagged(each) else each.with_properties(kind=kind) for each in silent]
        elif not any(is_tagged_building(words_of(each.properties)) for each in own):
            # Where the user has not said so, a feature's own tags count for more than its layer's name.
            silent = [
                each
                if site.map_layers is None and says_what_it_is(words_of(each.properties))
                else replace(each, properties={"building": "yes"} | each.properties)
                for each in silent
            ]
        kept += said + silent
    return kept


def layer_note(features: list[Feature], drawing: Drawing, site: Site) -> str | None:
    if not (roles := layer_roles(features, drawing, site)):
        return None
    used = "; ".join(f"{role} from {_listed(names)}" for role, names in by_role(roles).items())
    unused = [name for name in _by_layer(features) if name not in roles]
    told = f"layers: {used}" + f"; left out: {_listed(unused)}" * bool(unused)
    return told + ". map_layers says otherwise" * (site.map_layers is None)


def by_role(roles: dict[str, str]) -> dict[str, list[str]]:
    return {
        role: sorted(name for name in roles if roles[name] == role) for role in sorted(set(roles.values()))
    }


def with_heights(features: list[Feature], drawing: Drawing, site: Site) -> list[Feature]:
    """With the site's column as their `height`. A drawing has no columns, so there a raised outline is a roof."""
    if site.map_height_column is None:
        roofs = drawing.cad
        return [
            _measured(each, "z", 1.0) if roofs and "building" in each.properties else each
            for each in features
        ]
    columns = {key for each in (*drawing.sample, *features) for key in each.properties}
    column = _matched(column_name(site.map_height_column), sorted(columns), "column", site)
    factor = LEVEL_HEIGHT_M if site.map_height_unit == "levels" else UNIT_M[site.map_height_unit or "metres"]
    return [_measured(each, column, factor) for each in features]


def suggested_heights(features: list[Feature]) -> tuple[str, str] | None:
    """A column that seems to hold heights, and its unit, where most features have none that is read anyway."""
    bare = [each.properties for each in features if each.polygons and not building_height_m(each.properties)]
    if 2 * len(bare) <= sum(bool(each.polygons) for each in features):
        return None
    filled = Counter(key for properties in bare for key in properties if length_m(properties, key))
    for unit, words in _HEIGHT_WORDS.items():
        for key, count in filled.most_common():
            if 2 * count >= len(bare) and re.search(words, key) and not re.search(_NOT_A_HEIGHT, key):
                return key, "feet" if re.search(r"ft$|feet", key) else unit
    return None


def _measured(feature: Feature, column: str, factor: float) -> Feature:
    value = feature.properties.get(column)
    # A value that names its own unit keeps it.
    if bare := re.fullmatch(r"\s*(\d+)(?:[.,](\d*))?\s*", str(value)):
        value = factor * float(f"{bare[1]}.{bare[2] or 0}")
    height_m = length_m({column: value}, column)
    return feature.with_properties(height=height_m) if height_m else feature


def _by_layer(features: list[Feature]) -> dict[str, list[Feature]]:
    layers = defaultdict(list)
    for feature in features:
        if feature.polygons or feature.lines:
            layers[feature.layer].append(feature)
    return layers


def _has_a_kind(feature: Feature) -> bool:
    return bool(plan_kind(feature.properties)) or str(feature.properties.get("kind")).lower() in _MARKERS


def _is_tagged(feature: Feature) -> bool:
    words = words_of(feature.properties)
    return _has_a_kind(feature) or is_tagged_building(words) or words.get("barrier") in ("wall", "city_wall")


def _suggested(layer: str) -> str | None:
    words = re.sub(r"[\W\d_]+", " ", layer.lower()).strip()
    if words in _MARKERS:
        return "region"
    if re.search(rf"\b({_ANNOTATION})\b", words):
        return None
    return next((role for role, known in _ROLE_WORDS.items() if re.search(rf"\b({known})\b", words)), None)


def _drawn_role(features: list[Feature], site: Site) -> str | None:
    """Of a drawing's only layer. An outline with a station in it may be a room, a yard or a building."""
    filled = any(each.polygons for each in features)
    if not all(is_closed(line) for each in features for line in each.lines):
        return None if filled else "walls"
    for feature in _as_outlines(features, Counter()):
        top_m = length_m(feature.properties, "z") or site.default_building_height_m
        for x, y, z in (own.base_station.position for own in site.stations):
            if z < top_m and shapely.contains_xy(valid_areas(feature)[0], x, y).any():
                return None
    return "buildings"


def _as_outlines(features: list[Feature], remarks: Counter[str]) -> list[Feature]:
    """Closed lines become polygons, and so do open ones that close each other."""
    outlines, strokes = [], []
    for each in features:
        if says_what_it_is(words_of(each.properties)):
            outlines.append(each)
            continue
        polygons = each.polygons + [[line] for line in each.lines if is_closed(line)]
        outlines += [replace(each, polygons=polygons, lines=[])] * bool(polygons)
        strokes += [(line, each) for line in each.lines if not is_closed(line)]
    if strokes:
        lines = shapely.union_all([shapely.LineString(line) for line, _ in strokes], grid_size=1e-3)
        faces, *rest = shapely.polygonize_full(shapely.get_parts(lines))
        outlines += [feature_of(face, {}, strokes[0][1].layer) for face in shapely.get_parts(faces)]
        remarks["skipped lines that close no outline"] += int(shapely.get_num_geometries(rest).sum())
    return outlines


def _matched(name: str, known: Iterable[str], what: str, site: Site) -> str:
    folded = {each.casefold(): each for each in known}
    if name in folded.values():
        return name
    if name.casefold() not in folded:
        close = difflib.get_close_matches(name.casefold(), folded, n=1)
        hint = (
            f"did you mean '{folded[close[0]]}'?" if close else f"it has {_listed(folded.values()) or 'none'}"
        )
        raise UserError(f"{site.map} has no {what} '{name}' ({hint})")
    return folded[name.casefold()]


def _listed(names: Iterable[str]) -> str:
    quoted = [f"'{name}'" for name in names]
    return ", ".join(quoted[:_MOST_NAMED]) + f" and {len(quoted) - _MOST_NAMED} more" * (
        len(quoted) > _MOST_NAMED
    )
