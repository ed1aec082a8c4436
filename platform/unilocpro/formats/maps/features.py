"""The polygons of a GeoJSON file in the file's own coordinates. Needs no geometry library."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from unilocpro.arrays import Floats
from unilocpro.errors import UserError
from unilocpro.formats.text import read_text

GEOJSON_SUFFIXES = (".geojson", ".json")

# Converters from OpenStreetMap nest the tags, as an object or in PostgreSQL's hstore notation.
_NESTING_KEYS = ("all_tags", "other_tags", "tags")
_QUOTED = r'"((?:[^"\\]|\\.)*)"'
_NESTED_TAG = re.compile(rf"{_QUOTED}\s*(?:=>|:)\s*{_QUOTED}")
# ogr2ogr turns the colon of a tag that gets a column into an underscore.
_RENAMED = {
    tag.replace(":", "_"): tag
    for tag in ("building:part", "building:levels", "building:min_level", "roof:height")
}


@dataclass(frozen=True)
class Feature:
    """One member of the file.

    Attributes:
        properties: With keys in lower case, and without the empty values that GIS exports pad them with.
        polygons: Each a list of rings of shape [points, 2], the outline first. Empty for points and lines.
        lines: Each of shape [points, 2]. Read only for barriers and walls, the only lines that matter.
    """

    properties: dict[str, Any]
    polygons: list[list[Floats]]
    lines: list[Floats] = field(default_factory=list)


@dataclass(frozen=True)
class Collection:
    """`crs` is the file's member of that name, as it was written."""

    features: list[Feature]
    crs: Any

    def outlines(self) -> list[Floats]:
        areas = [rings[0] for feature in self.features for rings in feature.polygons]
        return areas or [line for feature in self.features for line in feature.lines]


def plan_kind(properties: dict[str, Any]) -> str | None:
    """One of room, wall and obstacle, if the feature is part of a floor plan."""
    kind = str(properties.get("kind")).strip().lower()
    return kind if kind in ("room", "wall", "obstacle") else None


def read_collection(path: Path) -> Collection:
    return _parsed(read_text(path), path)


# A run reads its map to settle the units, for the regions and for the twin, and a town's takes seconds.
@lru_cache(maxsize=1)
def _parsed(text: str, path: Path) -> Collection:
    document, features = _document(text, path), []
    for number, member in enumerate(_members(document, path), 1):
        try:
            geometry, properties = member.get("geometry", member), _properties(member.get("properties") or {})
            polygons = [
                [_ring(ring) for ring in rings] for rings in _polygons(geometry) if rings and rings[0]
            ]
            blocks = "barrier" in properties or plan_kind(properties) is not None
            lines = [_ring(line) for line in _lines(geometry) if len(line) > 1] if blocks else []
            features.append(Feature(properties, polygons, lines))
        except (AttributeError, LookupError, TypeError, ValueError):
            raise UserError(
                f"{path}: feature {number} is not valid GeoJSON; "
                "a polygon's coordinates are a list of rings, each a list of [x, y] numbers"
            ) from None
    if features and not any(
        each.polygons or (each.lines and plan_kind(each.properties)) for each in features
    ):
        raise UserError(f"{path} holds no polygons; export the buildings as polygons, not lines or points")
    return Collection(features, document.get("crs") if isinstance(document, dict) else None)


def read_features(path: Path) -> list[Feature]:
    return read_collection(path).features


def _document(text: str, path: Path) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise UserError(
            f"{path}, line {error.lineno}, column {error.colno}: truncated or not valid JSON ({error.msg}); "
            "JSON is UTF-8 and has no comments or trailing commas"
        ) from None
    except (RecursionError, ValueError):
        raise UserError(f"{path} is not valid JSON") from None


def _members(document: Any, path: Path) -> list[Any]:
    if isinstance(document, dict) and document.keys() & {"geometry", "coordinates", "geometries"}:
        return [document]
    members = document.get("features") if isinstance(document, dict) else document
    if not isinstance(members, list):
        from_overpass = isinstance(document, dict) and "elements" in document
        raise UserError(
            f"{path} is JSON but not GeoJSON: it has no list of 'features'; "
            f"convert it, as with {'osmtogeojson' if from_overpass else 'ogr2ogr'}"
        )
    return members


def _properties(written: dict[str, Any]) -> dict[str, Any]:
    properties = _tidy(written)
    for key in _NESTING_KEYS:
        nested = properties.get(key)
        if isinstance(nested, str):
            nested = {name: re.sub(r"\\(.)", r"\1", value) for name, value in _NESTED_TAG.findall(nested)}
        if isinstance(nested, dict):
            # A column beside other_tags was added or corrected by the user.
            properties = properties | _tidy(nested) if key == "tags" else _tidy(nested) | properties
    return properties


def _tidy(written: dict[str, Any]) -> dict[str, Any]:
    filled = {key.strip().lower(): value for key, value in written.items() if value not in (None, "")}
    return {_RENAMED.get(key, key): value for key, value in filled.items()}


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
