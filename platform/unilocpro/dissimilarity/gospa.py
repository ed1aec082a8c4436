"""The GOSPA metric (Rahmathullah, García-Fernández and Svensson, 2017) with p = 1 and α = 2, exactly.

A point left alone costs ζ/2, so pairing two saves ζ - distance, and only points nearer than ζ need be looked at.
Those are few: one SIMD pass marks them as bits, and the assignment runs on that sparse graph.
"""

import numba
import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.dissimilarity.metric import Block, Metric
from unilocpro.dissimilarity.point_sets import MAX_POINTS, PointSets
from unilocpro.dissimilarity.stations import over_stations
from unilocpro.radio.paths import PathSets
from unilocpro.settings.site import Site

# Their points and bits then stay in the first-level cache.
_SETS_AT_ONCE = 64
_PRICE, _REACH = range(2)
_OWNER, _CAME_FROM = range(2)


def gospa(sets: PointSets, pairs: Ints, *, cutoff_m: float, normalise: bool = True) -> Metres:
    """min over assignments of Σ min(distance, ζ) + ζ/2 · |difference in size|, for each of `pairs` [pairs, 2].

    Args:
        pairs: In any order, but fastest in that of `upper_pairs`.
        cutoff_m: The paper's ζ.
        normalise: Divide by the mean size of the two sets, as the paper's dissimilarity does.
    """
    if sets.sizes.max(initial=0) > MAX_POINTS:
        raise ValueError(f"a set may have at most {MAX_POINTS} points")
    present = np.arange(sets.points.shape[2]) < sets.sizes[:, None]
    x, y = (sets.points[:, axis][present].astype(float) for axis in (0, 1))
    starts = np.concatenate([[0], np.cumsum(sets.sizes)])
    return _gospa_pairs(x, y, starts, np.ascontiguousarray(pairs, np.int64), float(cutoff_m), normalise)


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _gospa_pairs(x: Metres, y: Metres, starts: Ints, pairs: Ints, cutoff: float, normalise: bool) -> Metres:
    """Set `i` has the points from `starts[i]` to `starts[i + 1]`. A pair's first set gives the columns."""
    result, near = np.empty(len(pairs)), np.empty(_SETS_AT_ONCE * MAX_POINTS, np.int64)
    cost, edges = np.empty((MAX_POINTS, MAX_POINTS)), np.empty(MAX_POINTS, np.int64)
    reals, indices = np.empty((2, MAX_POINTS)), np.empty((2, MAX_POINTS), np.int64)
    pair = 0
    while pair < len(pairs):
        first, second, run = pairs[pair, 0], pairs[pair, 1], 1
        while run < min(_SETS_AT_ONCE, len(pairs) - pair):
            if pairs[pair + run, 0] != first or pairs[pair + run, 1] != second + run:
                break
            run += 1
        own, others = slice(starts[first], starts[first + 1]), slice(starts[second], starts[second + run])
        own_x, own_y, other_x, other_y = x[own], y[own], x[others], y[others]
        _mark_near(own_x, own_y, other_x, other_y, cutoff, near)
        for other in range(second, second + run):
            offset, size, active = starts[other] - starts[second], starts[other + 1] - starts[other], 0
            for row in range(size):
                edges[row] = near[np.uint64(offset + row)]
                active |= (1 if edges[row] else 0) << row
            rows = active
            while rows:
                row, rows = _lowest(rows), rows & (rows - 1)
                columns, point = edges[row], np.uint64(offset) + row
                while columns:
                    column, columns = _lowest(columns), columns & (columns - 1)
                    squared = (other_x[point] - own_x[column]) ** 2 + (other_y[point] - own_y[column]) ** 2
                    cost[row, column] = np.sqrt(squared) - cutoff
            mean_size = (len(own_x) + size) / 2
            total = max(cutoff * mean_size + _assign(cost, edges, active, reals, indices), 0.0)
            result[pair] = total / max(mean_size, 0.5) if normalise else total
            pair += 1
    return result


@numba.njit(cache=True, fastmath=True)
def _mark_near(own_x: Metres, own_y: Metres, x: Metres, y: Metres, cutoff: float, near: Ints) -> None:
    """Set bit `j` of `near[i]` if the point (x[i], y[i]) is within `cutoff` of own point `j`."""
    near[: len(x)] = 0
    for column in range(len(own_x)):
        from_x, from_y, bit = own_x[column], own_y[column], 1 << column
        for point in range(len(x)):
            near[point] |= bit if (x[point] - from_x) ** 2 + (y[point] - from_y) ** 2 < cutoff * cutoff else 0


@numba.njit(cache=True, fastmath=True, inline="always")
def _assign(cost: Floats, edges: Ints, rows: int, reals: Floats, indices: Ints) -> float:
    """The least total of negative costs over all matchings, by shortest augmenting paths.

    `rows`, and each row's `edges`, are sets of bits. A row may stay alone, at no cost.
    """
    total, taken = 0.0, 0
    for column in range(MAX_POINTS):
        reals[_PRICE, column] = 0.0
    while rows:
        new_row, rows = _lowest(rows), rows & (rows - 1)
        row, last, offset, reached, settled = new_row, -1, 0.0, 0, 0
        # The path may also end by leaving alone the row that holds this column; -1 stands for the new row.
        shortest, end = 0.0, -1
        while True:
            columns = edges[row] & ~settled
            while columns:
                column, columns = _lowest(columns), columns & (columns - 1)
                length = offset + cost[row, column] - reals[_PRICE, column]
                if not (reached >> np.int64(column)) & 1 or length < reals[_REACH, column]:
                    reals[_REACH, column], indices[_CAME_FROM, column] = length, last
            reached |= edges[row]
            columns, least, nearest = reached & ~settled, shortest, -1
            while columns:
                column, columns = _lowest(columns), columns & (columns - 1)
                nearest = np.int64(column) if reals[_REACH, column] < least else nearest  # type: ignore[assignment]
                least = min(least, reals[_REACH, column])
            if nearest < 0:
                break
            if not (taken >> nearest) & 1:
                shortest, end, taken = least, nearest, taken | 1 << nearest
                break
            last, row, settled = nearest, np.uint64(indices[_OWNER, nearest]), settled | 1 << nearest
            offset = least - cost[row, last] + reals[_PRICE, last]
            if offset < shortest:
                shortest, end = offset, last
        total += shortest
        while settled:
            column, settled = _lowest(settled), settled & (settled - 1)
            reals[_PRICE, column] += reals[_REACH, column] - shortest
        while end >= 0:
            before = indices[_CAME_FROM, end]
            indices[_OWNER, end] = indices[_OWNER, before] if before >= 0 else np.int64(new_row)
            end = before
    return total


@numba.njit(cache=True, inline="always")
def _lowest(bits: int) -> np.uint64:
    """The place of the lowest set bit; unsigned, which spares Numba its check for a negative index."""
    return np.uint64(trailing_zeros(bits))


def _block(block: Block, paths: PathSets, site: Site, cutoff_m: float) -> Floats:
    return gospa(PointSets.of(paths, site), block.pairs(), cutoff_m=cutoff_m)


METRIC = Metric(over_stations(_block), reads=("paths", "site"), settings=("cutoff_m",), in_metres=True)
