"""The ground as compiled code, the lines of sight and the ray tracer each need it."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
import shapely

from unilocpro.arrays import Floats, Metres
from unilocpro.compiled import inlined, kernel
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.shadows import Bounds, polygons_of
from unilocpro.maps.walls import WallGrid, crossings
from unilocpro.settings.site import Site
from unilocpro.settings.terrain import Terrain

# A ridge that rises less than a contour's step above a line of sight may go unnoticed.
_CONTOUR_STEP_M, _MOST_CONTOURS = 1.0, 100
# Sight is tested on a grid this fine, with at most so many points along a side.
_SIGHT_STEP_M, _MOST_SIGHT_POINTS = 0.5, 600
_MOST_MESH_POINTS = 150


class Relief(NamedTuple):
    """The height at each point of a terrain's grid. On level ground there is one point."""

    z: Floats
    corner: tuple[float, float]
    step_m: float

    @classmethod
    def of(cls, site: Site, origin: Metres) -> Self:
        """With x and y in metres from `origin`."""
        if (terrain := site.ground) is None:
            return cls(np.zeros((1, 1)), (0.0, 0.0), 1.0)
        x, y = (terrain.corner - origin[:2]).tolist()
        return cls(terrain.heights_m, (x, y), terrain.step_m)


@inlined
def ground_z(relief: Relief, x: float, y: float) -> float:
    """As `Terrain.at`."""
    z = relief.z
    if len(z) == 1:
        return z[0, 0]
    u, v = (x - relief.corner[0]) / relief.step_m, (y - relief.corner[1]) / relief.step_m
    # Written so that NaN, too, stays within the grid.
    u, v = min(u, z.shape[0] - 1.0) if u > 0 else 0.0, min(v, z.shape[1] - 1.0) if v > 0 else 0.0
    i, j = min(int(u), z.shape[0] - 2), min(int(v), z.shape[1] - 2)
    u, v = u - i, v - j
    return (1 - u) * ((1 - v) * z[i, j] + v * z[i, j + 1]) + u * ((1 - v) * z[i + 1, j] + v * z[i + 1, j + 1])


def on_the_ground(buildings: Buildings, site: Site) -> Buildings:
    """With heights in the stations' frame. A roof is level, and counts from the ground at the middle of its building."""
    if (terrain := site.ground) is None or buildings.empty:
        return buildings
    middle_m = terrain.at(shapely.get_coordinates(shapely.centroid(buildings.outlines)))
    lowest_m = middle_m.copy()
    np.minimum.at(lowest_m, buildings.owner[buildings.ring], terrain.at(buildings.corners))
    thin = buildings.partitions.copy()
    ends_m = terrain.at(thin[..., :2])
    thin[:, 0, 2] += np.where(thin[:, 0, 2] > 0, ends_m.mean(axis=1), ends_m.min(axis=1))
    thin[:, 1, 2] += ends_m.mean(axis=1)
    # The ground may dip between two corners, and must leave no gap.
    bases_m = np.where(buildings.bases_m > 0, middle_m + buildings.bases_m, lowest_m - _CONTOUR_STEP_M)
    return replace(buildings, heights_m=middle_m + buildings.heights_m, bases_m=bases_m, partitions=thin)


def ridges(site: Site, origin: Metres) -> WallGrid:
    """The ground's contour lines, as walls from below up to their level. A line that passes underground crosses one."""
    return _ridges(site.ground, float(origin[0]), float(origin[1]))


@lru_cache(maxsize=2)
def _ridges(terrain: Terrain | None, x: float, y: float) -> WallGrid:
    walls = [np.zeros((0, 2, 3))]
    if terrain is not None:
        import contourpy

        heights_m = terrain.heights_m
        contours = contourpy.contour_generator(*terrain.axes, heights_m.T, line_type="Separate")
        step_m = max(_CONTOUR_STEP_M, float(np.ptp(heights_m)) / _MOST_CONTOURS)
        for level_m in np.arange(heights_m.min() + step_m / 2, heights_m.max(), step_m):
            lines = [shapely.LineString(line) for line in contours.lines(level_m) if len(line) > 1]
            points, line = shapely.get_coordinates(
                shapely.simplify(lines, terrain.step_m / 10), return_index=True
            )
            ends = np.stack([points[:-1], points[1:]], axis=1)[np.diff(line) == 0] - (x, y)
            walls.append(np.dstack([ends, np.tile((-np.inf, level_m), (len(ends), 1))]))
    return WallGrid.of(np.concatenate(walls))


def hidden_from_stations(buildings: Buildings, site: Site, bounds: Bounds) -> list[shapely.Geometry]:
    """For each station, the part of `bounds` in which the ground or a building hides a user."""
    import contourpy

    west, south, east, north = bounds
    step_m = max(_SIGHT_STEP_M, max(east - west, north - south) / _MOST_SIGHT_POINTS)
    x, y = np.arange(west, east + step_m, step_m), np.arange(south, north + step_m, step_m)
    xy, raised = np.stack(np.meshgrid(x, y), axis=2), on_the_ground(buildings, site)
    users = np.dstack([xy, site.user_z(xy)]).reshape(-1, 3)
    grids = WallGrid.of(np.concatenate([raised.walls(), raised.partitions])), ridges(site, np.zeros(2))
    shadows = []
    for own in site.stations:
        hidden = sum(_hidden(users, own.base_station.position, grid) for grid in grids) > 0
        contours = contourpy.contour_generator(
            x, y, 1.0 * hidden.reshape(len(y), -1), fill_type="OuterOffset"
        )
        rings = [np.split(points, ends[1:-1]) for points, ends in zip(*contours.filled(0.5, 2), strict=True)]
        shapes = shapely.make_valid([shapely.Polygon(outline, holes) for outline, *holes in rings])
        shadows.append(polygons_of(shapely.union_all(shapes).simplify(step_m / 2)))
    return shadows


@kernel
def _hidden(users: Metres, station: tuple[float, float, float], walls: WallGrid) -> np.ndarray:
    hidden = np.zeros(len(users), np.int64)
    for user in range(len(users)):
        hidden[user] = crossings((users[user, 0], users[user, 1], users[user, 2]), station, walls, 1)
    return hidden


def ground_mesh(terrain: Terrain, bounds: Bounds) -> Metres:
    """Triangles that face up and cover `bounds`, shape [triangles, 3, 3]. They have the terrain's own points, if few."""
    low, high = np.reshape(bounds, (2, 2))
    step_m = terrain.step_m * np.ceil(np.max(high - low) / _MOST_MESH_POINTS / terrain.step_m)
    low = terrain.corner + step_m * np.floor((low - terrain.corner) / step_m)
    x, y = (np.arange(start, stop + step_m, step_m) for start, stop in zip(low, high, strict=True))
    xy = np.stack(np.meshgrid(x, y, indexing="ij"), axis=2)
    points = np.dstack([xy, terrain.at(xy)])
    a, b, c, d = points[:-1, :-1], points[1:, :-1], points[1:, 1:], points[:-1, 1:]
    return np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3, 3)
