"""Footprints and shadows of any triangle mesh, as exact polygons in the users' plane."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import shapely

from unilocpro.arrays import Floats, Metres

# Snapping to this grid closes the hairline cracks between neighbouring triangles.
PRECISION_M = 1e-3

Bounds = tuple[float, float, float, float]


def footprints(triangles: Metres, height_m: float, bounds: Bounds) -> shapely.Geometry:
    """The part of `bounds` (x and y minima, then maxima) with something above `height_m`.

    Args:
        triangles: Shape [triangles, 3 corners, 3].
    """
    west, south, east, north = bounds
    walls = [(1, 0, 0, -west), (0, 1, 0, -south), (-1, 0, 0, east), (0, -1, 0, north), (0, 0, 1, -height_m)]
    return _union([corners[:, :2] for corners in _clip(triangles, np.array(walls))])


def shadows(triangles: Metres, source: Sequence[float], height_m: float, bounds: Bounds) -> shapely.Geometry:
    """The part of `bounds` at `height_m` from which a triangle hides `source`."""
    apex = np.array(source, float)
    if abs(apex[2] - height_m) < 0.01:
        # Seen from the users' own plane every shadow would be a line.
        apex[2] = height_m + 0.01
    west, south, east, north = bounds
    base = np.array(
        [(x, y, height_m) for x, y in ((west, south), (east, south), (east, north), (west, north))]
    )
    normals = np.vstack([np.cross(base - apex, np.roll(base, -1, axis=0) - apex), (0, 0, 1)])
    points = np.vstack([base, base[0]])
    inside = (base.mean(axis=0) + apex) / 2
    normals *= np.sign(np.sum(normals * (inside - points), axis=1, keepdims=True))
    pyramid = np.column_stack([normals, -np.sum(normals * points, axis=1)])
    projected = []
    for corners in _clip(triangles, pyramid):
        depth = (corners[:, 2:] - apex[2]) / (height_m - apex[2])
        if depth.min() > 1e-9:
            projected.append(apex[:2] + (corners[:, :2] - apex[:2]) / depth)
    return _union(projected)


def extrude(outlines: Sequence[shapely.Polygon], heights_m: Floats, bases_m: Floats | None = None) -> Metres:
    """The walls and flat roofs of buildings, facing outward. Shape [triangles, 3, 3].

    Args:
        bases_m: Where each begins, which is z = 0 by default. One that is raised has an underside too.
    """
    triangles: list[Sequence[Sequence[float]]] = []
    bases_m = np.zeros(len(heights_m)) if bases_m is None else bases_m
    for outline, height, base in zip(
        shapely.orient_polygons(list(outlines)), heights_m, bases_m, strict=True
    ):
        for ring in shapely.get_rings(outline):
            corners = shapely.get_coordinates(ring)
            for start, end in pairwise(corners):
                triangles.append([(*start, base), (*end, base), (*end, height)])
                triangles.append([(*start, base), (*end, height), (*start, height)])
        for roof in shapely.orient_polygons(
            shapely.get_parts(shapely.constrained_delaunay_triangles(outline))
        ):
            corners = shapely.get_coordinates(roof)[:3]
            triangles.append([(*corner, height) for corner in corners])
            if base > 0:
                triangles.append([(*corner, base) for corner in corners[::-1]])
    return np.array(triangles, float).reshape(-1, 3, 3)


def polygons_of(geometry: shapely.Geometry) -> shapely.MultiPolygon:
    """Drop the stray lines and points that set operations leave."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return shapely.MultiPolygon([part for part in parts if part.area > 0])


def _clip(triangles: Metres, half_spaces: Floats) -> list[Metres]:
    """The convex pieces of `triangles` where ax + by + cz + d > 0 for every row (a, b, c, d)."""
    sides: np.ndarray = triangles @ half_spaces[:, :3].T + half_spaces[:, 3] > 0
    touching = np.all(np.any(sides, axis=1), axis=1)
    pieces = []
    for corners, whole in zip(triangles[touching], np.all(sides[touching], axis=1), strict=True):
        for half_space in half_spaces[~whole]:
            corners = _cut(corners, corners @ half_space[:3] + half_space[3])
        if len(corners) >= 3:
            pieces.append(corners)
    return pieces


def _cut(corners: Metres, clearance: Floats) -> Metres:
    kept = []
    for index in range(len(corners)):
        before, here = clearance[index - 1], clearance[index]
        if (before > 0) != (here > 0):
            kept.append(corners[index - 1] + (corners[index] - corners[index - 1]) * before / (before - here))
        if here > 0:
            kept.append(corners[index])
    return np.array(kept).reshape(-1, 3)


def _union(convex_pieces: list[Metres]) -> shapely.Geometry:
    hulls = [shapely.multipoints(piece).convex_hull for piece in convex_pieces]
    union = shapely.union_all([hull for hull in hulls if hull.area > 1e-8], grid_size=PRECISION_M)
    closed = union.buffer(5 * PRECISION_M, join_style="mitre").buffer(-5 * PRECISION_M, join_style="mitre")
    return polygons_of(closed.simplify(2 * PRECISION_M))
