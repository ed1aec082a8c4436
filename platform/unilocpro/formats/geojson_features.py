"""The polygons of a GeoJSON file in the file's own coordinates. Needs no geometry library."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from unilocpro.arrays import Floats
from unilocpro.errors import UserError
from unilocpro.formats.text import read_text

GEOJSON_SUFFIXES = (".geojson", ".json")


@dataclass(frozen=True)
class Feature:
    """One member of the file.

    Attributes:
        properties: With keys in lower case, and without the empty values that GIS exports pad them with.
        polygons: Each a list of rings of shape [points, 2], the outline first. Empty for points and lines.
    """

    properties: dict[str, Any]
    polygons: list[list[Floats]]


def read_features(path: Path) -> list[Feature]:
    features = []
    for number, member in enumerate(_members(path), 1):
        try:
            written = _polygons(member.get("geometry", member))
            polygons = [[_ring(ring) for ring in rings] for rings in written if rings and rings[0]]
            features.append(Feature(_properties(member.get("properties") or {}), polygons))
        except (AttributeError, LookupError, TypeError, ValueError):
            raise UserError(
                f"{path}: feature {number} is not valid GeoJSON; "
                "a polygon's coordinates are a list of rings, each a list of [x, y] numbers"
            ) from None
    if features and not any(feature.polygons for feature in features):
        raise UserError(f"{path} holds no polygons; export the buildings as polygons, not lines or points")
    return features


def _members(path: Path) -> list[Any]:
    text = read_text(path)
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise UserError(
            f"{path}, line {error.lineno}, column {error.colno}: truncated or not valid JSON ({error.msg}); "
            "JSON is UTF-8 and has no comments or trailing commas"
        ) from None
    except (RecursionError, ValueError):
        raise UserError(f"{path} is not valid JSON") from None
    if isinstance(document, dict) and document.keys() & {"geometry", "coordinates", "geometries"}:
        return [document]
    members = document.get("features") if isinstance(document, dict) else document
    if not isinstance(members, list):
        raise UserError(f"{path} is JSON but not GeoJSON: it has no list of 'features'")
    return members


def _properties(written: dict[str, Any]) -> dict[str, Any]:
    # Some OpenStreetMap converters nest the tags.
    if isinstance(written.get("tags"), dict):
        written = written | written["tags"]
    return {key.strip().lower(): value for key, value in written.items() if value not in (None, "")}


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
