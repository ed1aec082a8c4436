"""OpenStreetMap's nodes, ways and relations, from XML or from Overpass's JSON.

GDAL reads such XML only if it is sorted, and drops the rest without a word. Overpass writes ways before their nodes or with
their own coordinates, and JOSM keeps what was deleted.
"""

import bz2
import gzip
from array import array
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np
import shapely

from unilocpro.errors import UserError
from unilocpro.formats.failures import reading
from unilocpro.formats.maps.features import Drawing, Feature, named_crs, tidy_properties
from unilocpro.formats.maps.shapes import feature_of, is_closed

_UNPACKERS: dict[str, Any] = {".bz2": bz2.open, ".gz": gzip.open}


class _Elements:
    """In flat arrays, since a town has millions. A way's point is a node's number, or its own coordinates."""

    def __init__(self) -> None:
        self.node_ids, self.nodes = array("q"), array("d")
        self.way_ids, self.way_starts = array("q"), array("q")
        self.refs, self.own_at, self.own = array("q"), array("q"), array("d")
        self.tags: dict[int, dict[str, str]] = {}
        self.relations: list[tuple[dict[str, str], list[int], list[int]]] = []
        self.remark = ""

    def add_node(self, node: dict[str, Any]) -> None:
        if "lon" in node:
            self.node_ids.append(int(node["id"]))
            self.nodes.extend((float(node["lon"]), float(node["lat"])))

    def add_way(self, way_id: int) -> int:
        self.way_ids.append(way_id)
        self.way_starts.append(len(self.refs))
        return len(self.way_ids) - 1

    def add_point(self, point: dict[str, Any]) -> None:
        """To the last way."""
        if "lon" in point:
            self.own_at.append(len(self.refs))
            self.own.extend((float(point["lon"]), float(point["lat"])))
        self.refs.append(int(point.get("ref", 0)))

    def drawing(self, path: Path) -> Drawing:
        if "error" in self.remark:
            raise UserError(f"{path} is incomplete, since Overpass says: {self.remark.strip()[:200]}")
        points = _looked_up(self.node_ids, np.reshape(self.nodes, (-1, 2)), self.refs)
        points[np.array(self.own_at, int)] = np.reshape(self.own, (-1, 2))
        ends = np.array([*self.way_starts, len(points)])
        # A last row of NaN stands for the ways that the file lacks.
        boxes, filled = np.full((len(ends), 4), np.nan), np.flatnonzero(np.diff(ends))
        if len(filled):
            boxes[filled] = np.hstack(
                [pick.reduceat(points, ends[filled]) for pick in (np.minimum, np.maximum)]
            )
        areas = [each for each in self.relations if each[0].get("type") == "multipolygon" and each[1]]
        numbers = dict(zip(self.way_ids, range(len(self.way_ids)), strict=True)) if areas else {}
        members = [own or [numbers.get(ref, -1) for ref in refs] for _, refs, own in areas]
        ways, tags = list(self.tags), [*self.tags.values(), *(each[0] for each in areas)]
        joined = [(*boxes[own, :2].min(axis=0), *boxes[own, 2:].max(axis=0)) for own in members]
        boxes = np.vstack([boxes[ways], np.reshape(joined, (-1, 4))])
        broken = ~np.isfinite(boxes).all(axis=1)
        lost = sum("building" in tags[number] for number in np.flatnonzero(broken))
        if lost and broken.all():
            raise UserError(
                f"{path} has ways but not their coordinates; end Overpass's query with 'out geom;'"
            )
        if broken.all():
            raise UserError(f"{path} holds no polygons and no lines")

        def feature(number: int) -> Feature:
            properties = tidy_properties(tags[number]) | {"osm_id": number}
            if number < len(ways):
                line = points[ends[ways[number]] : ends[ways[number] + 1]]
                closed = is_closed(line)
                return Feature(properties, [[line]] * closed, [line] * (not closed), path.stem)
            lines = [points[ends[way] : ends[way + 1]] for way in members[number - len(ways)]]
            rings = shapely.node(shapely.MultiLineString([line for line in lines if len(line) > 1]))
            return feature_of(shapely.build_area(rings), properties, path.stem)

        def features(chosen: Sequence[int]) -> list[Feature]:
            return [feature(number) for number in chosen if not broken[number]]

        notes = (f"skipped buildings whose points are not all in the file: {lost}",) * bool(lost)
        return Drawing.of(boxes, features, crs=named_crs("OGC:CRS84"), notes=notes)


def overpass_drawing(document: dict[str, Any], path: Path) -> Drawing:
    found = _Elements()

    def add_way(way: dict[str, Any], way_id: int) -> int:
        number = found.add_way(way_id)
        for point in way.get("geometry") or [{"ref": ref} for ref in way.get("nodes", ())]:
            found.add_point(point or {})
        return number

    with reading(path, "Overpass's JSON"):
        for element in document["elements"]:
            if element["type"] == "node":
                found.add_node(element)
            elif element["type"] == "way":
                number = add_way(element, int(element.get("id", 0)))
                if element.get("tags"):
                    found.tags[number] = dict(element["tags"])
            elif element["type"] == "relation":
                ways = [each for each in element.get("members", ()) if each["type"] == "way"]
                own = [add_way(way, 0) for way in ways if "geometry" in way]
                found.relations.append(
                    (dict(element.get("tags", {})), [int(way["ref"]) for way in ways], own)
                )
            elif element.keys() & {"geometry", "nodes", "members"}:
                raise ValueError(f"an element's type is {element['type']!r}, and not way or relation")
        found.remark = str(document.get("remark", ""))
        return found.drawing(path)


def open_osm_xml(path: Path) -> Drawing:
    found, parser = _Elements(), expat.ParserCreate()
    # Of the way or the relation that is being read.
    tags: dict[str, str] | None = None
    refs: list[int] | None = None
    own: list[int] = []
    new_member, words = False, dict[str, str]()

    def start(name: str, values: dict[str, str]) -> None:
        nonlocal tags, refs, own, new_member
        if name == "nd":
            if new_member:
                own.append(found.add_way(0))
                new_member = False
            if tags is not None:
                found.add_point(values)
        elif name == "node":
            tags = None
            found.add_node(values)
        elif name == "tag":
            if tags is not None:
                # Most keys and values recur, and are kept once.
                tags[words.setdefault(values["k"], values["k"])] = words.setdefault(values["v"], values["v"])
        elif name in ("way", "relation"):
            gone = values.get("action") == "delete" or values.get("visible") == "false"
            tags, refs, own, new_member = None if gone else {}, [], [], False
            if tags is not None and name == "way":
                found.tags[found.add_way(int(values["id"]))] = tags
            elif tags is not None:
                found.relations.append((tags, refs, own))
        elif name == "member" and refs is not None:
            new_member = values["type"] == "way"
            refs += [int(values["ref"])] * new_member
        elif name == "remark":
            parser.CharacterDataHandler = lambda text: setattr(found, "remark", found.remark + text)

    def refuse(*_: object) -> None:
        raise ValueError("it declares a document type")

    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, refuse
    with reading(path, "OpenStreetMap's XML"), _UNPACKERS.get(path.suffix.lower(), open)(path, "rb") as file:
        parser.ParseFile(file)
        found.tags = {way: own_tags for way, own_tags in found.tags.items() if own_tags}
        return found.drawing(path)


def _looked_up(ids: Sequence[int], values: np.ndarray, wanted: Sequence[int]) -> np.ndarray:
    """NaN where an id is missing."""
    found = np.full((len(wanted), 2), np.nan)
    if len(ids):
        order = np.argsort(ids)
        rows = order[np.searchsorted(ids, wanted, sorter=order).clip(max=len(ids) - 1)]
        known = np.asarray(ids)[rows] == wanted
        found[known] = values[rows[known]]
    return found
