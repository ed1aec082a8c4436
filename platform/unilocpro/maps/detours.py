"""The shortest ways from the base station to a place: round a corner or over a roof's edge, and off one wall near it.

Out of sight, the first arrivals nearly always take such a way, so their angles and lengths say where a user can be.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numba
import numpy as np
import shapely

from unilocpro.arrays import Ints, Metres
from unilocpro.maps.buildings import Buildings
from unilocpro.radio.channel import direction_cosines
from unilocpro.radio.paths import PathSets
from unilocpro.settings.site import Site

_SHORTEST, _MIRRORS = 12, 4
# A way that only grazes a building may be open, since no map is exact. Outdoors, and indoors.
_GRAZING_M = (0.4, 0.1)


class _Blocks(NamedTuple):
    """Building `b` has the walls `first[b]` to `first[b + 1]`. `box` is its west, south, east, north, base and top."""

    first: Ints
    box: Metres
    walls: Metres


@dataclass(frozen=True)
class Detours:
    """Attributes:
    paths: Each place's ways, the shortest first. All have a gain of one.
    lever_m: From the array to where each first bends. The nearer that is, the less the map says of the angle.
    way: A number that is the same for the ways that touch the same edge and the same wall.
    """

    paths: PathSets
    lever_m: Metres
    way: Ints

    @classmethod
    def to(cls, places: Metres, buildings: Buildings, site: Site) -> Self:
        station = np.array(site.base_station.position, float)
        users = np.column_stack([places, np.full(len(places), site.user_height_m)])
        blocks = _blocks(buildings)
        edges = _lit(station, buildings.edges(), blocks)
        length_m, aim, way = _shortest_ways(station, users, edges, buildings.walls(), blocks)
        found, lever_m = way >= 0, np.maximum(np.linalg.norm(aim - station, axis=2), 1e-3)
        cosine = direction_cosines((aim - station) / lever_m[..., None], site) * found[..., None]
        return cls(
            PathSets(found + 0j, cosine, np.where(found, length_m, 0), found.sum(axis=1)), lever_m, way
        )


def _blocks(buildings: Buildings) -> _Blocks:
    """Partitions are left out, since waves pass through them."""
    grazing_m = _GRAZING_M[buildings.plan.indoors]
    inner = buildings.moved(buildings.per_surface(-grazing_m, -grazing_m))
    first = np.searchsorted(inner.owner[inner.ring], np.arange(len(inner.heights_m) + 1))
    box = np.column_stack([shapely.bounds(inner.outlines).reshape(-1, 4), inner.bases_m, inner.heights_m])
    return _Blocks(first, box, inner.walls())


@numba.njit(cache=True, error_model="numpy")
def _blocked(a: tuple, b: tuple, blocks: _Blocks) -> bool:
    dx, dy, box, walls = b[0] - a[0], b[1] - a[1], blocks.box, blocks.walls
    west, east, south, north = min(a[0], b[0]), max(a[0], b[0]), min(a[1], b[1]), max(a[1], b[1])
    for block in range(len(box)):
        if box[block, 0] > east or box[block, 2] < west or box[block, 1] > north or box[block, 3] < south:
            continue
        for wall in range(blocks.first[block], blocks.first[block + 1]):
            x, y = walls[wall, 0, 0] - a[0], walls[wall, 0, 1] - a[1]
            wx, wy = walls[wall, 1, 0] - walls[wall, 0, 0], walls[wall, 1, 1] - walls[wall, 0, 1]
            cross = dx * wy - dy * wx
            along, across = (x * wy - y * wx) / cross, (x * dy - y * dx) / cross
            height = a[2] + along * (b[2] - a[2])
            if 0 < along < 1 and 0 <= across <= 1 and box[block, 4] < height < box[block, 5]:
                return True
    return False


@numba.njit(cache=True)
def _lit(station: Metres, edges: Metres, blocks: _Blocks) -> Metres:
    """The edges of which the base station sees a part."""
    lit = np.zeros(len(edges), np.bool_)
    for edge in range(len(edges)):
        for share in np.linspace(0, 1, 9):
            point = _between(_point(edges[edge, 0]), _point(edges[edge, 1]), share)
            lit[edge] = lit[edge] or not _blocked(_point(station), point, blocks)
    return edges[lit]


@numba.njit(cache=True, error_model="numpy")
def _shortest_ways(
    station: Metres, users: Metres, edges: Metres, walls: Metres, blocks: _Blocks
) -> tuple[Metres, Metres, Ints]:
    """Each way's length, the point that it leaves the array for, and its number.

    A wall is met by aiming at the user's image in it.
    """
    length_m = np.full((len(users), _SHORTEST), np.inf)
    aim, way = np.zeros((len(users), _SHORTEST, 3)), np.full((len(users), _SHORTEST), -1)
    source = _point(station)
    for user in range(len(users)):
        place = _point(users[user])
        for wall in _mirrors(place, walls, blocks):
            image = place if wall < 0 else _mirrored(place, walls[wall])
            for edge in range(-1, len(edges)):
                bend = source if edge < 0 else _bend(source, image, edges[edge])
                length = _distance(source, bend) + _distance(bend, image)
                if not length < length_m[user, -1]:
                    continue
                bounce = place if wall < 0 else _crossing(bend, image, walls[wall])
                if np.isnan(bounce[0]) or (
                    _blocked(bounce, place, blocks)
                    or _blocked(bend, bounce, blocks)
                    or _blocked(source, bend, blocks)
                ):
                    continue
                slot = _SHORTEST - 1
                while slot and length < length_m[user, slot - 1]:
                    length_m[user, slot], way[user, slot] = length_m[user, slot - 1], way[user, slot - 1]
                    _put(aim[user, slot], _point(aim[user, slot - 1]))
                    slot -= 1
                length_m[user, slot], way[user, slot] = length, (edge + 1) * (len(walls) + 1) + wall + 1
                _put(aim[user, slot], image if edge < 0 else bend)
    return length_m, aim, way


@numba.njit(cache=True, error_model="numpy")
def _mirrors(place: tuple, walls: Metres, blocks: _Blocks) -> list[int]:
    """-1 for no wall, then the nearest walls that face `place` and that it sees."""
    found, apart_m, shares = [-1], np.full(len(walls), np.inf), np.zeros(len(walls))
    for wall in range(len(walls)):
        x, y = place[0] - walls[wall, 0, 0], place[1] - walls[wall, 0, 1]
        wx, wy = walls[wall, 1, 0] - walls[wall, 0, 0], walls[wall, 1, 1] - walls[wall, 0, 1]
        if x * wy > y * wx:
            shares[wall] = share = min(max((x * wx + y * wy) / (wx * wx + wy * wy), 0.0), 1.0)
            apart_m[wall] = np.hypot(x - share * wx, y - share * wy)
    for _ in range(min(4 * _MIRRORS, len(walls))):
        wall = int(apart_m.argmin())
        x, y, _ = _between(_point(walls[wall, 0]), _point(walls[wall, 1]), shares[wall])
        if (
            len(found) <= _MIRRORS
            and apart_m[wall] < np.inf
            and not _blocked(place, (x, y, place[2]), blocks)
        ):
            found.append(wall)
        apart_m[wall] = np.inf
    return found


@numba.njit(cache=True, error_model="numpy")
def _bend(source: tuple, target: tuple, edge: Metres) -> tuple:
    """Where the shortest way that touches `edge` does so; NaN if that is beyond its ends."""
    start, end = _point(edge[0]), _point(edge[1])
    near, far = _foot(source, start, end), _foot(target, start, end)
    before, after = (
        _distance(source, _between(start, end, near)),
        _distance(target, _between(start, end, far)),
    )
    share = (near * after + far * before) / (before + after)
    return _between(start, end, share if 0 <= share <= 1 else np.nan)


@numba.njit(cache=True, error_model="numpy")
def _mirrored(place: tuple, wall: Metres) -> tuple:
    start, end = (wall[0, 0], wall[0, 1], place[2]), (wall[1, 0], wall[1, 1], place[2])
    return _between(place, _between(start, end, _foot(place, start, end)), 2.0)


@numba.njit(cache=True, error_model="numpy")
def _crossing(a: tuple, b: tuple, wall: Metres) -> tuple:
    """Where the line from `a` to `b` goes through `wall`; NaN if it misses."""
    dx, dy, x, y = b[0] - a[0], b[1] - a[1], wall[0, 0] - a[0], wall[0, 1] - a[1]
    wx, wy = wall[1, 0] - wall[0, 0], wall[1, 1] - wall[0, 1]
    along, across = (x * wy - y * wx) / (dx * wy - dy * wx), (x * dy - y * dx) / (dx * wy - dy * wx)
    hit = 1e-6 < along < 1 and 0 <= across <= 1 and wall[0, 2] < a[2] + along * (b[2] - a[2]) < wall[1, 2]
    return _between(a, b, along if hit else np.nan)


@numba.njit(cache=True, error_model="numpy")
def _foot(point: tuple, start: tuple, end: tuple) -> float:
    x, y, z = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    along = (point[0] - start[0]) * x + (point[1] - start[1]) * y + (point[2] - start[2]) * z
    return along / (x * x + y * y + z * z)


@numba.njit(cache=True)
def _point(row: Metres) -> tuple:
    return row[0], row[1], row[2]


@numba.njit(cache=True)
def _put(row: Metres, point: tuple) -> None:
    row[0], row[1], row[2] = point


@numba.njit(cache=True)
def _between(a: tuple, b: tuple, share: float) -> tuple:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])


@numba.njit(cache=True)
def _distance(a: tuple, b: tuple) -> float:
    return np.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)
