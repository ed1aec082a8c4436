"""Features to and from Shapely's geometries."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from shapely import Polygon

from unilocpro.formats.maps.features import Feature


def feature_of(shape: shapely.Geometry | None, properties: dict[str, Any], layer: str) -> Feature:
    polygons, lines = [], []
    for part in _simple_parts(shape):
        if isinstance(part, Polygon):
            rings = shapely.get_rings(part) if shapely.get_num_interior_rings(part) else [part]
            polygons.append([shapely.get_coordinates(ring) for ring in rings])
        elif isinstance(part, shapely.LineString):
            lines.append(shapely.get_coordinates(part))
    return Feature(properties, polygons, lines, layer)


def is_closed(line: np.ndarray) -> bool:
    return len(line) > 3 and bool((line[0] == line[-1]).all())


def _simple_parts(shape: shapely.Geometry | None) -> Iterator[shapely.Geometry]:
    if hasattr(shape, "geoms"):
        for part in shapely.get_parts(shape):
            yield from _simple_parts(part)
    elif shape is not None and not shape.is_empty:
        yield shape


def valid_areas(feature: Feature) -> tuple[list[Polygon], bool]:
    """The feature's valid polygons, and whether any needed repair."""
    areas, repaired = [], False
    for shell, *holes in feature.polygons:
        if len(shell) < 3:
            continue
        polygon = Polygon(shell, [hole for hole in holes if len(hole) >= 3])
        if polygon.is_valid:
            areas.append(polygon)
        else:
            parts = shapely.get_parts(shapely.make_valid(polygon, method="structure", keep_collapsed=False))
            areas += [part for part in parts if part.area > 0]
            repaired = True
    return areas, repaired
