"""The GOSPA metric (Rahmathullah, García-Fernández and Svensson, 2017) with p = 1 and α = 2, exactly."""

import numba
import numpy as np

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.dissimilarity.point_sets import PointSets


def gospa(sets: PointSets, pairs: Ints, *, cutoff_m: float, normalise: bool = True) -> Metres:
    """min over assignments of Σ min(distance, ζ) + ζ/2 · |difference in size|, for each of `pairs` [pairs, 2].

    Args:
        cutoff_m: The paper's ζ.
        normalise: Divide by the mean size of the two sets, as the paper's dissimilarity does.
    """
    total = _gospa_pairs(sets.points, sets.sizes, np.ascontiguousarray(pairs, np.int64), float(cutoff_m))
    return total / np.maximum(sets.sizes[pairs].sum(axis=1) / 2, 0.5) if normalise else total


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _gospa_pairs(points: Metres, count: Ints, pairs: Ints, cutoff: float) -> Metres:
    slots = points.shape[2]
    result = np.empty(len(pairs))
    cost = np.empty((slots, slots))
    reals, indices = np.empty((2, slots)), np.empty((3, slots), np.int64)
    for pair in range(len(pairs)):
        small, large = pairs[pair, 0], pairs[pair, 1]
        if count[small] > count[large]:
            small, large = large, small
        rows, columns = 0, count[large]
        # A point with nothing inside the cut-off costs the same wherever it goes, so it needs no assigning.
        for point in range(count[small]):
            x, y, nearest = points[small, 0, point], points[small, 1, point], 1e300
            for column in range(columns):
                squared = (x - points[large, 0, column]) ** 2 + (y - points[large, 1, column]) ** 2
                cost[rows, column] = squared
                nearest = squared if squared < nearest else nearest
            if nearest < cutoff * cutoff:
                for column in range(columns):
                    cost[rows, column] = min(np.sqrt(cost[rows, column]), cutoff)
                rows += 1
        unassigned = cutoff * (count[small] - rows + (columns - count[small]) / 2)
        result[pair] = unassigned + _assign(cost, rows, columns, reals, indices)
    return result


@numba.njit(cache=True, fastmath=True, inline="always")
def _assign(cost: Floats, rows: int, columns: int, reals: Floats, indices: Ints) -> float:
    """The least cost of giving each row a column of its own, by shortest augmenting paths."""
    price, reach, owner, came_from, settled = 0, 1, 0, 1, 2
    for column in range(columns):
        reals[price, column], indices[owner, column], indices[settled, column] = 0.0, -1, -1
    for new_row in range(rows):
        row, last, offset = new_row, -1, 0.0
        while True:
            shortest, nearest = 1e300, -1
            for column in range(columns):
                if indices[settled, column] != new_row:
                    length = offset + cost[row, column] - reals[price, column]
                    if last < 0 or length < reals[reach, column]:
                        reals[reach, column], indices[came_from, column] = length, last
                    # Among equals a free column ends the search, and the cut-off makes many equal.
                    length = reals[reach, column]
                    if length < shortest or (length == shortest and indices[owner, column] < 0):
                        shortest, nearest = length, column
            last, row = nearest, indices[owner, nearest]
            if row < 0:
                break
            indices[settled, last] = new_row
            offset = shortest - cost[row, last] + reals[price, last]
        for column in range(columns):
            if indices[settled, column] == new_row:
                reals[price, column] += reals[reach, column] - shortest
        while indices[came_from, last] >= 0:
            indices[owner, last] = indices[owner, indices[came_from, last]]
            last = indices[came_from, last]
        indices[owner, last] = new_row
    total = 0.0
    for column in range(columns):
        if indices[owner, column] >= 0:
            total += cost[indices[owner, column], column]
    return total
