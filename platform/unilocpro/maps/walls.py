"""Upright walls in a grid of buckets, so that following a line costs its length and not the size of the map."""

from typing import NamedTuple, Self

import numpy as np
import shapely

from unilocpro.arrays import Ints, Metres
from unilocpro.compiled import inlined, leaf

Point = tuple[float, float, float]


class WallGrid(NamedTuple):
    """Bucket `b = i * rows + j` starts at `corner + bucket_m * (i, j)`, and holds `walls[first[b] : first[b + 1]]`.

    A wall is the x and y of its start, those of its end, and the heights of its base and its top.
    """

    walls: Metres
    first: Ints
    corner: tuple[float, float]
    bucket_m: float
    columns: int
    rows: int

    @classmethod
    def of(cls, walls: Metres) -> Self:
        """From each wall's start at its base and end at its top, shape [walls, 2, 3]."""
        flat = np.column_stack([walls[:, 0, :2], walls[:, 1, :2], walls[:, :, 2]])
        if not len(flat):
            return cls(flat, np.zeros(1, int), (0.0, 0.0), 1.0, 0, 0)
        low, high = walls[..., :2].min(axis=(0, 1)) - 1e-3, walls[..., :2].max(axis=(0, 1)) + 1e-3
        # About as many buckets as walls.
        bucket_m = float(np.max(high - low) / np.ceil(np.sqrt(len(flat))))
        columns, rows = np.ceil((high - low) / bucket_m).astype(int).tolist()
        x, y = low[:, None] + bucket_m * np.indices((columns, rows)).reshape(2, -1)
        boxes = shapely.box(x - 1e-6, y - 1e-6, x + bucket_m + 1e-6, y + bucket_m + 1e-6)
        bucket, wall = shapely.STRtree(shapely.linestrings(walls[..., :2])).query(boxes, "intersects")
        first = np.searchsorted(bucket, np.arange(columns * rows + 1))
        return cls(flat[wall], first, (float(low[0]), float(low[1])), bucket_m, columns, rows)

    @classmethod
    def around(cls, region: shapely.Geometry | None) -> Self:
        """The outline of a region, as walls of any height."""
        edges = outline_edges(region).reshape(-1, 2, 2)
        return cls.of(np.dstack([edges, np.tile((-np.inf, np.inf), (len(edges), 1))]))


@leaf
def crossings(a: Point, b: Point, grid: WallGrid, most: int) -> int:
    """How many walls lie strictly between `a` and `b`, counted from `a` and up to `most` (Amanatides and Woo, 1987)."""
    dx, dy, walls = b[0] - a[0], b[1] - a[1], grid.walls
    x, y = (a[0] - grid.corner[0]) / grid.bucket_m, (a[1] - grid.corner[1]) / grid.bucket_m
    per_x, per_y = grid.bucket_m / max(abs(dx), 1e-12), grid.bucket_m / max(abs(dy), 1e-12)
    i, j = int(np.floor(x)), int(np.floor(y))
    next_x, next_y = (i + 1 - x if dx > 0 else x - i) * per_x, (j + 1 - y if dy > 0 else y - j) * per_y
    entered, count = 1e-6, 0
    while entered < 1 - 1e-6:
        left = min(next_x, next_y, 1 - 1e-6)
        if 0 <= i < grid.columns and 0 <= j < grid.rows:
            for wall in range(grid.first[i * grid.rows + j], grid.first[i * grid.rows + j + 1]):
                sx, sy = walls[wall, 0] - a[0], walls[wall, 1] - a[1]
                wx, wy = walls[wall, 2] - walls[wall, 0], walls[wall, 3] - walls[wall, 1]
                inverse = 1 / (dx * wy - dy * wx)
                along, across = (sx * wy - sy * wx) * inverse, (sx * dy - sy * dx) * inverse
                height = a[2] + along * (b[2] - a[2])
                if entered <= along < left and 0 <= across <= 1 and walls[wall, 4] < height < walls[wall, 5]:
                    count += 1
                    if count == most:
                        return count
        entered = max(entered, left)
        if next_x < next_y:
            i, next_x = i + (1 if dx > 0 else -1), next_x + per_x
        else:
            j, next_y = j + (1 if dy > 0 else -1), next_y + per_y
    return count


def outline_edges(region: shapely.Geometry | None) -> Metres:
    """The edges of all its rings, shape [edges, 4]."""
    rings = shapely.get_rings(shapely.get_parts(shapely.get_parts(region)))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    return np.hstack([points[:-1], points[1:]])[np.diff(ring) == 0]


@inlined
def encloses(edges: Metres, start: int, stop: int, x: float, y: float) -> bool:
    """Whether the `outline_edges` from `start` to `stop` enclose a point, by the even-odd rule."""
    inside = False
    for edge in range(start, stop):
        y0, y1 = edges[edge, 1], edges[edge, 3]
        if (y0 > y) != (y1 > y):
            inside ^= x < edges[edge, 0] + (y - y0) / (y1 - y0) * (edges[edge, 2] - edges[edge, 0])
    return inside
