"""GeoJSON, and the JSON of OpenStreetMap's Overpass. GDAL's reader would fetch a `crs` that is a link."""

import json
import marshal
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from unilocpro.arrays import Floats
from unilocpro.errors import UserError
from unilocpro.formats.maps.features import Drawing, Feature, Window, plan_kind, tidy_properties
from unilocpro.formats.text import read_text

_MALFORMED = (AttributeError, LookupError, OverflowError, TypeError, ValueError)
_NOWHERE, _EVERYWHERE = (np.nan,) * 4, (-np.inf, -np.inf, np.inf, np.inf)


class _Packed(NamedTuple):
    """A feature in a tenth of the memory that its lists take, so that a town fits."""

    box: Window
    content: bytes


def open_json(path: Path) -> Drawing:
    document = _document(read_text(path), path)
    if isinstance(document, dict) and "elements" in document and "features" not in document:
        from unilocpro.formats.maps.osm_elements import overpass_drawing

        return overpass_drawing(document, path)
    members = _members(document, path)

    def features(numbers: Sequence[int]) -> list[Feature]:
        return [_feature(members[number], number, path) for number in numbers]

    boxes = [member.box if isinstance(member, _Packed) else _box(member) for member in members]
    crs = document.get("crs") if isinstance(document, dict) else None
    return Drawing.of(np.array(boxes, float).reshape(-1, 4), features, crs=crs)


def _document(text: str, path: Path) -> Any:
    try:
        return _unpacked(json.loads(text, object_hook=_packed))
    except json.JSONDecodeError as error:
        raise UserError(
            f"{path}, line {error.lineno}, column {error.colno}: truncated or not valid JSON ({error.msg}); "
            "JSON is UTF-8 and has no comments or trailing commas"
        ) from None
    except (RecursionError, ValueError):
        raise UserError(f"{path} is not valid JSON") from None


def _packed(member: dict[str, Any]) -> Any:
    if "geometry" in member and member.get("type") == "Feature":
        with suppress(ValueError):
            return _Packed(_box(member), marshal.dumps(member))
    return member


def _unpacked(member: Any) -> Any:
    return marshal.loads(member.content) if isinstance(member, _Packed) else member


def _box(member: Any) -> Window:
    """A malformed feature meets every window, so that it is refused and not cropped away."""
    try:
        geometry = member.get("geometry", member)
        points = [point for rings in _polygons(geometry) for ring in rings[:1] for point in ring]
        points += [point for line in _lines(geometry) for point in line]
        if not points:
            return _NOWHERE
        x, y = [float(point[0]) for point in points], [float(point[1]) for point in points]
        return min(x), min(y), max(x), max(y)
    except _MALFORMED:
        return _EVERYWHERE


def _members(document: Any, path: Path) -> list[Any]:
    if isinstance(document, dict) and document.keys() & {"geometry", "coordinates", "geometries"}:
        return [document]
    members = document.get("features") if isinstance(document, dict) else document
    if not isinstance(members, list):
        raise UserError(
            f"{path} is JSON but not GeoJSON: it has no list of 'features'; convert it, as with ogr2ogr"
        )
    return members


def _feature(member: Any, number: int, path: Path) -> Feature:
    try:
        member = _unpacked(member)
        geometry, properties = member.get("geometry", member), tidy_properties(member.get("properties") or {})
        polygons = [[_ring(ring) for ring in rings] for rings in _polygons(geometry) if rings and rings[0]]
        lines = []
        # A road's faults are of no concern.
        with suppress(*(() if "barrier" in properties or plan_kind(properties) else _MALFORMED)):
            lines = [_ring(line) for line in _lines(geometry) if len(line) > 1]
        return Feature(properties, polygons, lines, path.stem)
    except _MALFORMED:
        raise UserError(
            f"{path}: feature {number + 1} is not valid GeoJSON; "
            "a polygon's coordinates are a list of rings, each a list of [x, y] numbers"
        ) from None


def _lines(geometry: dict[str, Any] | None) -> list[Any]:
    match geometry and geometry["type"].strip().lower(), geometry:
        case "linestring", {"coordinates": line}:
            return [line]
        case "multilinestring", {"coordinates": lines}:
            return lines
    return []


def _polygons(geometry: dict[str, Any] | None) -> Iterator[list[Any]]:
    match geometry and geometry["type"].strip().lower(), geometry:
        case "polygon", {"coordinates": rings}:
            yield rings
        case "multipolygon", {"coordinates": polygons}:
            yield from polygons
        case "geometrycollection", {"geometries": parts}:
            for part in parts:
                yield from _polygons(part)
        case "polygon" | "multipolygon" | "geometrycollection", _:
            raise ValueError


def _ring(points: list[Any]) -> Floats:
    ring = np.array([point[:2] for point in points], np.float64).reshape(len(points), 2)
    if not np.isfinite(ring).all():
        raise ValueError
    return ring
