"""A drawn map as footprints with heights, a floor plan and explicit regions, in the site's metres."""

from collections import Counter, defaultdict
from functools import lru_cache
from pathlib import Path

import numpy as np
import shapely
from shapely import Polygon

from unilocpro.errors import UserError
from unilocpro.formats.maps import osm_structures as osm
from unilocpro.formats.maps.features import Drawing, Feature, Window, plan_kind
from unilocpro.formats.maps.frames import Frame
from unilocpro.formats.maps.layers import layer_note, suggested_heights, with_heights, with_roles
from unilocpro.formats.maps.map_files import map_format, stamp_of
from unilocpro.formats.maps.opening import open_map
from unilocpro.formats.maps.osm_tags import is_tagged_building, structure_kind, words_of
from unilocpro.formats.maps.placement import FAR_M, station_points
from unilocpro.formats.maps.shapes import valid_areas
from unilocpro.formats.maps.storeys import read_storeys
from unilocpro.maps.pictures import Picture
from unilocpro.maps.surroundings import MapFile
from unilocpro.settings.site import Site

_MARKER_KEYS = ("kind", "region", "type", "name", "role")
_MARKERS = {"los": "los", "nlos": "nlos", "region": "region", "area": "region"}
_LOS_FLAGS = {"true": "los", "yes": "los", "1": "los", "false": "nlos", "no": "nlos", "0": "nlos"}


class EmptyMapError(UserError):
    """The map could be read, and has nothing that matters to a radio."""


def read_map(site: Site, bounds: Window | None = None) -> MapFile:
    """Read the map of a site that `resolve_site` has seen.

    Args:
        bounds: The x and y minima, then maxima, outside which buildings are not wanted. Without them, a town's map is read
            as far as the radio reaches.
    """
    return _read(site, bounds, stamp_of(Path(str(site.map))))


# The checks, the model and the notes all ask for it.
@lru_cache(maxsize=1)
def _read(site: Site, bounds: Window | None, stamp: object) -> MapFile:
    path, default_m = Path(str(site.map)), site.default_building_height_m
    drawing, remarks = open_map(site), Counter[str]()
    frame = Frame.of(drawing, site)
    given = _site_features(drawing, frame, site, bounds)
    features = with_heights(with_roles(given, drawing, site, remarks), drawing, site)
    # A picture's edge bounds its floor, and is no wall.
    planned, walled = (
        [each for each in features if plan_kind(each.properties)],
        map_format(site.map) != "picture",
    )
    plan, obstacles, storeys = read_storeys(planned, site, remarks, walled=walled)
    others = [each for each in features if not plan_kind(each.properties)]
    found, marked, left_out = _structures(others, bounds, remarks)
    cropped = drawing.crop is not None
    if given and not (found or marked or obstacles or len(plan.partitions)):
        if not (cropped or any(each.polygons for each in features)):
            raise UserError(
                f"{path} holds no polygons; export the buildings as polygons, or name a layer of walls in map_layers"
            )
        if bounds is None or not (cropped or any(_is_outside(each, bounds) for each in others)):
            raise EmptyMapError(
                f"{path} holds no buildings{' near the site' * cropped}, and no polygons whose 'kind' is room, los, "
                "nlos or region"
            )
    found = osm.with_parts_in_place(found) + obstacles
    unknown = len({structure.feature for structure in found if structure.height_m is None})
    hint = ""
    if unknown and site.map_height_column is None and (column := suggested_heights(others)):
        hint = f" (if the column '{column[0]}' holds them, name it in map_height_column)"
    remarks[f"buildings without a readable height{hint}, taken as {default_m:g} m"] = unknown
    los, nlos, region = (
        shapely.union_all(marked[marker]) if marker in marked else None
        for marker in ("los", "nlos", "region")
    )
    told = [*drawing.notes, *filter(None, [layer_note(given, drawing, site)])]
    told += [f"{remark}: {count}" for remark, count in remarks.items() if count]
    return MapFile(
        tuple(structure.outline for structure in found),
        np.array([osm.top_m(structure, default_m) for structure in found], float),
        los,
        nlos,
        plan.floor if region is None and plan.indoors else region,
        frame.notes + tuple(f"{path.name}: {text}" for text in told),
        np.array([structure.base_m for structure in found], float),
        plan,
        np.array([structure.height_m is None for structure in found], bool),
        (*left_out, *_unused_layers(given, features)),
        cropped,
        storeys,
    )


def picture_of(site: Site) -> Picture | None:
    """If its map is one."""
    if map_format(site.map) != "picture":
        return None
    from unilocpro.formats.maps.pictures import shown_picture

    png, corners = shown_picture(site)
    return Picture(png, Frame.of(open_map(site), site).metres(corners))


def _site_features(drawing: Drawing, frame: Frame, site: Site, bounds: Window | None = None) -> list[Feature]:
    """In the site's metres. Of a town with nothing in the radio's reach, a few show where it lies."""
    if drawing.crop is None:
        return frame.features(drawing.sample)
    near = drawing.crop(frame.window(bounds or reach_of(site)))
    return frame.features(near if near or bounds else drawing.sample)


def reach_of(site: Site) -> Window:
    """Readings have no range at which they repeat, so theirs is as far again as the stations are apart."""
    points = station_points(site)
    reach_m = site.unambiguous_range_m if site.has_band else max(FAR_M, np.ptp(points, axis=0).max())
    return (*(points.min(axis=0) - reach_m).tolist(), *(points.max(axis=0) + reach_m).tolist())


def _structures(
    features: list[Feature], bounds: Window | None, remarks: Counter[str]
) -> tuple[list[osm.Structure], dict[str, list[Polygon]], list[Polygon]]:
    """And the marked regions, and the polygons that are neither."""
    found, marked, left_out = list[osm.Structure](), defaultdict[str, list[Polygon]](list), list[Polygon]()
    every = [words_of(feature.properties) for feature in features]
    among_tagged = any(map(is_tagged_building, every))
    for number, (feature, words) in enumerate(zip(features, every, strict=True)):
        marker = _marker(words)
        if bounds and not marker and _is_outside(feature, bounds):
            continue
        kind, (areas, repaired) = structure_kind(words, among_tagged=among_tagged), valid_areas(feature)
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
            left_out += areas
            continue
        remarks["repaired features with invalid rings"] += repaired
    return found, marked, left_out


def _unused_layers(given: list[Feature], used: list[Feature]) -> list[shapely.Geometry]:
    layers = {each.layer for each in used}
    return [
        shapely.LineString(chain)
        for each in given
        if each.layer not in layers
        for chain in (*(rings[0] for rings in each.polygons), *each.lines)
        if len(chain) > 1
    ]


def _is_outside(feature: Feature, bounds: Window) -> bool:
    chains = [*(rings[0] for rings in feature.polygons), *feature.lines]
    if not chains:
        return False
    points = np.concatenate(chains)
    return bool((points.max(axis=0) < bounds[:2]).any() or (points.min(axis=0) > bounds[2:]).any())


def _marker(words: dict[str, str]) -> str | None:
    """One of los, nlos and region, if the feature marks such a place."""
    for key in ("kind",) if is_tagged_building(words) else _MARKER_KEYS:
        if words.get(key) in _MARKERS:
            return _MARKERS[words[key]]
    return _LOS_FLAGS.get(words.get("los", ""))
