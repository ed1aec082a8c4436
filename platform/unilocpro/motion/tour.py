"""A short walk through simulated users, and the times at which it passes them."""

import numba
import numpy as np
from scipy.spatial import KDTree

from unilocpro.arrays import Floats, Ints, Metres

# The paper's max(0, v) would make a segment last for ever; this share of the mean speed is the floor instead.
SLOWEST_SHARE = 0.05
_CANDIDATES = 12
# Both steps of the search grow faster than the count, so larger sets are walked tile by tile.
_TILE_USERS = 5000


def short_tour(positions: Metres) -> Ints:
    """An order of `positions` [users, 2] that is short to walk: nearest neighbour, then 2-opt."""
    if len(positions) < 4:
        return np.argsort(positions[:, 0])
    if len(positions) > _TILE_USERS:
        halves = np.array_split(np.argsort(positions[:, np.ptp(positions, axis=0).argmax()]), 2)
        first, second = (half[short_tour(positions[half])] for half in halves)
        joins = [(a, b) for a in (first, first[::-1]) for b in (second, second[::-1])]
        return np.concatenate(min(joins, key=lambda join: _apart(positions, join[0][-1], join[1][0])))
    neighbours = KDTree(positions).query(positions, min(_CANDIDATES, len(positions)))[1]
    order = _nearest_neighbour_order(positions, neighbours)
    _untangle(positions, neighbours, order)
    return order


def timestamps(
    walked: Metres, speed_m_per_s: float, spread_m_per_s: float, rng: np.random.Generator
) -> Floats:
    """Seconds at each of `walked` [users, 2], each segment at a Gaussian speed (the paper's μ and σ_v)."""
    lengths = np.linalg.norm(np.diff(walked, axis=0), axis=1)
    speeds = drawn_speeds(speed_m_per_s, spread_m_per_s, len(lengths), rng)
    return np.concatenate([[0], np.cumsum(lengths / speeds)])


def drawn_speeds(speed_m_per_s: float, spread_m_per_s: float, count: int, rng: np.random.Generator) -> Floats:
    return np.maximum(rng.normal(speed_m_per_s, spread_m_per_s, count), SLOWEST_SHARE * speed_m_per_s)


@numba.njit(cache=True)
def _apart(positions: Metres, a: int, b: int) -> float:
    return np.sqrt((positions[a, 0] - positions[b, 0]) ** 2 + (positions[a, 1] - positions[b, 1]) ** 2)


@numba.njit(cache=True)
def _nearest_neighbour_order(positions: Metres, neighbours: Ints) -> Ints:
    count = len(positions)
    order, visited = np.zeros(count, np.int64), np.zeros(count, np.bool_)
    visited[0] = True
    for step in range(1, count):
        here, best = order[step - 1], -1
        for other in neighbours[here]:
            if not visited[other]:
                best = other
                break
        if best < 0:
            shortest = np.inf
            for other in range(count):
                if not visited[other] and _apart(positions, here, other) < shortest:
                    best, shortest = other, _apart(positions, here, other)
        order[step], visited[best] = best, True
    return order


@numba.njit(cache=True)
def _untangle(positions: Metres, neighbours: Ints, order: Ints) -> None:
    """Reverse stretches of `order` while that joins two neighbours and shortens the walk."""
    count = len(order)
    place = np.empty(count, np.int64)
    for index in range(count):
        place[order[index]] = index
    improved = True
    while improved:
        improved = False
        for user in range(count):
            for other in neighbours[user]:
                for shift in (0, 1):
                    first = min(place[user], place[other]) + 1 - shift
                    last = max(place[user], place[other]) - shift
                    saved = 0.0
                    if first < last and first > 0:
                        saved += _apart(positions, order[first - 1], order[first])
                        saved -= _apart(positions, order[first - 1], order[last])
                    if first < last < count - 1:
                        saved += _apart(positions, order[last], order[last + 1])
                        saved -= _apart(positions, order[first], order[last + 1])
                    while saved > 1e-9 and first < last:
                        order[first], order[last] = order[last], order[first]
                        place[order[first]], place[order[last]] = first, last
                        first, last, improved = first + 1, last - 1, True
