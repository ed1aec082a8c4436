"""The shortest ways from a station to a place: off walls, round a corner or over a roof's edge.

Out of sight, the first arrivals nearly always take such a way, so their angles and lengths say where a user can be.
A way leaves for a wall that the station sees or for an edge, and may then meet one wall near the place.
"""

from typing import NamedTuple, Self

import numpy as np

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.compiled import inlined, kernel, leaf
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.walls import Point, WallGrid, crossings

WAYS, _NEAR_WALLS = 24, 6
# A way that only grazes a building may be open, since no map is exact. Outdoors, and indoors.
_GRAZING_M = (0.4, 0.1)
_SIGHT_POINTS = 9


class Scene(NamedTuple):
    """Attributes:
    blockers: All that stops a way.
    walls: What reflects, on its right side. Each from its start at the base to its end at the top, shape [walls, 2, 3].
    lit: The walls and then the edges that each station sees a part of, by their ends.
    lit_from: Where in `lit` each station's walls begin, where its edges do, and where they end. Shape [stations, 3].
    """

    blockers: WallGrid
    walls: Metres
    lit: Metres
    lit_from: Ints

    @classmethod
    def of(cls, buildings: Buildings, stations: Metres, origin: Metres, *, detours: bool) -> Self:
        """In metres from `origin` [3], as `stations` [stations, 3] already are."""
        grazing_m, thin = _GRAZING_M[buildings.plan.indoors], buildings.partitions
        inner = buildings.moved(buildings.per_surface(-grazing_m, -grazing_m))
        blockers = WallGrid.of(np.concatenate([inner.walls(), thin]) - origin)
        other_side = np.dstack([thin[:, ::-1, :2], thin[..., 2]])
        walls = np.concatenate([buildings.walls(), thin, other_side]) - origin
        ends = np.unique(
            np.dstack([np.concatenate([thin, other_side])[:, [0, 0], :2], np.tile(thin[..., 2], (2, 1))]),
            axis=0,
        )
        edges = np.concatenate([buildings.edges(), ends]) - origin
        lit = []
        for station in stations if detours else ():
            toward, along = station[:2] - walls[:, 0, :2], walls[:, 1, :2] - walls[:, 0, :2]
            facing = walls[toward[:, 0] * along[:, 1] > toward[:, 1] * along[:, 0]]
            tops = np.dstack([facing[..., :2], facing[:, [1, 1], 2]])
            lit += [facing[_seen(station, tops, blockers)], edges[_seen(station, edges, blockers)]]
        ends = np.cumsum([0, *map(len, lit)]) if detours else np.zeros(2 * len(stations) + 1, int)
        lit_from = np.column_stack([ends[:-1:2], ends[1::2], ends[2::2]])
        return cls(blockers, walls, np.concatenate([np.zeros((0, 2, 3)), *lit]), lit_from)


@kernel
def _seen(station: Metres, lines: Metres, blockers: WallGrid) -> np.ndarray:
    seen = np.zeros(len(lines), np.bool_)
    for line in range(len(lines)):
        for step in range(_SIGHT_POINTS):
            point = _between(_end(lines, line, 0), _end(lines, line, 1), step / (_SIGHT_POINTS - 1))
            seen[line] = seen[line] or not crossings(point, (station[0], station[1], station[2]), blockers, 1)
    return seen


@leaf
def near_walls(place: Point, scene: Scene, found: Floats) -> int:
    """Write to `found` the distance and the number of the nearest walls that face `place` and that it sees."""
    walls, count = scene.walls, 0
    for wall in range(len(walls)):
        x, y = place[0] - walls[wall, 0, 0], place[1] - walls[wall, 0, 1]
        wx, wy = walls[wall, 1, 0] - walls[wall, 0, 0], walls[wall, 1, 1] - walls[wall, 0, 1]
        if x * wy <= y * wx:
            continue
        share = min(max((x * wx + y * wy) / (wx * wx + wy * wy), 0.0), 1.0)
        apart_m = np.sqrt((x - share * wx) ** 2 + (y - share * wy) ** 2)
        nearest = (walls[wall, 0, 0] + share * wx, walls[wall, 0, 1] + share * wy, place[2])
        if (count < _NEAR_WALLS or apart_m < found[count - 1, 0]) and not crossings(
            place, nearest, scene.blockers, 1
        ):
            count = _ranked(found, count, _NEAR_WALLS, apart_m, wall, 0)
    return count


@leaf
def shortest_ways(
    source: Point, station: int, place: Point, near: Floats, near_count: int, scene: Scene, found: Floats
) -> int:
    """Write to `found` each way's length, its near wall and what it first meets in `lit`; -1 stands for none.

    The straight line is not among them.
    """
    count, blockers = 0, scene.blockers
    for slot in range(-1, near_count):
        wall = -1 if slot < 0 else int(near[slot, 1])
        image = place if wall < 0 else _mirrored(place, scene.walls, wall)
        for first in range(scene.lit_from[station, 0], scene.lit_from[station, 2]):
            if wall >= 0 and _misses_window(image, scene.walls, wall, scene.lit, first):
                continue
            length_m, bend, target = follow(source, station, place, wall, first, scene)
            if np.isnan(bend[0]) or (count == WAYS and length_m >= found[count - 1, 0]):
                continue
            bounce = place if wall < 0 else _through(bend, target, scene.walls, wall)
            if not (
                np.isnan(bounce[0])
                or crossings(bounce, bend, blockers, 1)
                or crossings(place, bounce, blockers, 1)
                or crossings(bend, source, blockers, 1)
            ):
                count = _ranked(found, count, WAYS, length_m, wall, first)
    return count


@inlined
def _misses_window(image: Point, walls: Metres, wall: int, lines: Metres, line: int) -> bool:
    """Whether, on the plan, no part of a line is seen from `image` through a wall. It is far cheaper than `follow`."""
    ax, ay = walls[wall, 0, 0] - image[0], walls[wall, 0, 1] - image[1]
    bx, by = walls[wall, 1, 0] - image[0], walls[wall, 1, 1] - image[1]
    px, py = lines[line, 0, 0] - image[0], lines[line, 0, 1] - image[1]
    qx, qy = lines[line, 1, 0] - image[0], lines[line, 1, 1] - image[1]
    # The image lies on the wall's left, so the window runs anticlockwise from the wall's start to its end.
    return (max(ax * py - ay * px, ax * qy - ay * qx) < 0) | (min(bx * py - by * px, bx * qy - by * qx) > 0)


@inlined
def follow(
    source: Point, station: int, place: Point, wall: int, first: int, scene: Scene
) -> tuple[float, Point, Point]:
    """A way's length, where it first bends (NaN if it misses), and the image of `place` that it then heads for."""
    target = place if wall < 0 else _mirrored(place, scene.walls, wall)
    if first < scene.lit_from[station, 1]:
        image = _mirrored(target, scene.lit, first)
        return _distance(source, image), _through(source, image, scene.lit, first), target
    # The shortest way over an edge meets it at equal angles (Keller, 1962).
    start, end = _end(scene.lit, first, 0), _end(scene.lit, first, 1)
    near, far = _foot(source, start, end), _foot(target, start, end)
    before, after = (
        _distance(source, _between(start, end, near)),
        _distance(target, _between(start, end, far)),
    )
    share = (near * after + far * before) / (before + after)
    bend = _between(start, end, share if 0 <= share <= 1 else np.nan)
    return _distance(source, bend) + _distance(bend, target), bend, target


@inlined
def _ranked(found: Floats, count: int, most: int, key: float, second: int, third: int) -> int:
    """Insert a row, keeping the `most` with the least keys in order."""
    slot = min(count, most - 1)
    while slot and key < found[slot - 1, 0]:
        for column in range(3):
            found[slot, column] = found[slot - 1, column]
        slot -= 1
    found[slot, 0], found[slot, 1], found[slot, 2] = key, second, third
    return min(count + 1, most)


@inlined
def _mirrored(place: Point, walls: Metres, wall: int) -> Point:
    start, end = (
        (walls[wall, 0, 0], walls[wall, 0, 1], place[2]),
        (walls[wall, 1, 0], walls[wall, 1, 1], place[2]),
    )
    return _between(place, _between(start, end, _foot(place, start, end)), 2.0)


@inlined
def _through(a: Point, b: Point, walls: Metres, wall: int) -> Point:
    """Where the line from `a` to `b` goes through a wall; NaN if it misses."""
    dx, dy, x, y = b[0] - a[0], b[1] - a[1], walls[wall, 0, 0] - a[0], walls[wall, 0, 1] - a[1]
    wx, wy = walls[wall, 1, 0] - walls[wall, 0, 0], walls[wall, 1, 1] - walls[wall, 0, 1]
    along, across = (x * wy - y * wx) / (dx * wy - dy * wx), (x * dy - y * dx) / (dx * wy - dy * wx)
    height = a[2] + along * (b[2] - a[2])
    hit = 1e-6 < along < 1 - 1e-6 and 0 <= across <= 1 and walls[wall, 0, 2] < height < walls[wall, 1, 2]
    return _between(a, b, along if hit else np.nan)


@inlined
def _foot(point: Point, start: Point, end: Point) -> float:
    x, y, z = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    along = (point[0] - start[0]) * x + (point[1] - start[1]) * y + (point[2] - start[2]) * z
    return along / (x * x + y * y + z * z)


@inlined
def _end(lines: Metres, line: int, end: int) -> Point:
    return lines[line, end, 0], lines[line, end, 1], lines[line, end, 2]


@inlined
def _between(a: Point, b: Point, share: float) -> Point:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])


@inlined
def _distance(a: Point, b: Point) -> float:
    return np.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)
