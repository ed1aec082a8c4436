"""The first-order Wasserstein distance between small weighted point sets, exactly, by the network simplex.

The basis is a spanning tree over the two sets' points: sources first, then targets. Each node keeps its
parent, the flow to it, and its subtree as a bit mask, so that a pivot walks only its own cycle.
"""

import numba
import numpy as np

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.dissimilarity.metric import Block, Metric
from unilocpro.dissimilarity.point_sets import MAX_POINTS, PointSets, early_path_masses
from unilocpro.dissimilarity.stations import over_stations
from unilocpro.radio.paths import PathSets
from unilocpro.settings.site import Site

_TOLERANCE_M = 1e-9


def wasserstein(sets: PointSets, mass: Floats, pairs: Ints) -> Metres:
    """min over couplings Γ of Σ Γ · distance, for each of `pairs` [pairs, 2].

    Args:
        mass: Shape [sets, slots]; each set's masses sum to one.
    """
    if sets.sizes.min(initial=1) < 1 or sets.sizes.max(initial=1) > MAX_POINTS:
        raise ValueError(f"each set needs 1 to {MAX_POINTS} points")
    return _wasserstein_pairs(
        sets.points, sets.sizes, np.ascontiguousarray(mass), np.ascontiguousarray(pairs, np.int64)
    )


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _wasserstein_pairs(points: Metres, count: Ints, mass: Floats, pairs: Ints) -> Metres:
    result = np.empty(len(pairs))
    cost = np.empty((MAX_POINTS, MAX_POINTS))
    flow, potential = np.empty(2 * MAX_POINTS), np.empty(2 * MAX_POINTS)
    parent, subtree = np.empty(2 * MAX_POINTS, np.int64), np.empty(2 * MAX_POINTS, np.int64)
    closed = np.empty(2 * MAX_POINTS, np.int64)
    for pair in range(len(pairs)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        if count[a] > count[b]:
            a, b = b, a
        rows, columns = count[a], count[b]
        for row in range(rows):
            flow[row] = mass[a, row]
            x, y = points[a, 0, row], points[a, 1, row]
            for column in range(columns):
                cost[row, column] = np.sqrt((x - points[b, 0, column]) ** 2 + (y - points[b, 1, column]) ** 2)
        for column in range(columns):
            flow[rows + column] = mass[b, column]
        total = _greedy_tree(cost, rows, columns, flow, potential, parent, subtree, closed)

        row, optimal_rows = 0, 0
        while optimal_rows < rows:
            lowest, entering = cost[row, 0] + potential[rows], 0
            for column in range(1, columns):
                reduced = cost[row, column] + potential[rows + column]
                entering = column if reduced < lowest else entering
                lowest = reduced if reduced < lowest else lowest
            lowest -= potential[row]
            if lowest < -_TOLERANCE_M:
                total += lowest * _pivot(
                    row, rows + entering, lowest, rows, columns, flow, potential, parent, subtree
                )
                optimal_rows = 0
            else:
                optimal_rows += 1
            row = row + 1 if row + 1 < rows else 0
        result[pair] = max(total, 0.0)
    return result


@numba.njit(cache=True, fastmath=True, inline="always")
def _greedy_tree(
    cost: Floats,
    rows: int,
    columns: int,
    flow: Floats,
    potential: Floats,
    parent: Ints,
    subtree: Ints,
    closed: Ints,
) -> float:
    """Send each source to its cheapest open targets. Each shipment closes one node and hangs it on the other."""
    nodes = rows + columns
    for node in range(nodes):
        subtree[node], potential[node] = 1 << node, 0.0
    row, open_columns, total = 0, columns, 0.0
    for step in range(nodes - 1):
        # Until the potentials are set, a closed target's is a penalty that keeps it from being chosen.
        cheapest, target = 1e200, 0
        for column in range(columns):
            price = cost[row, column] + potential[rows + column]
            target = rows + column if price < cheapest else target
            cheapest = price if price < cheapest else cheapest
        if row < rows - 1 and (open_columns == 1 or flow[row] <= flow[target]):
            child, other, row = row, target, row + 1
        else:
            child, other, open_columns = target, row, open_columns - 1
            potential[target] = 1e250
        flow[other] = max(flow[other] - flow[child], 0.0)
        total += cheapest * flow[child]
        parent[child], closed[step] = other, child
        subtree[other] |= subtree[child]
    for step in range(nodes - 2, -1, -1):
        child = closed[step]
        other = parent[child]
        edge = cost[child, other - rows] if child < rows else -cost[other, child - rows]
        potential[child] = potential[other] + edge
    return total


@numba.njit(cache=True, fastmath=True, inline="always")
def _pivot(
    source: int,
    target: int,
    reduced: float,
    rows: int,
    columns: int,
    flow: Floats,
    potential: Floats,
    parent: Ints,
    subtree: Ints,
) -> float:
    """Bring the edge from `source` to `target` into the tree, and return the flow that it takes."""
    moved, leaving, inner, outer = 1e200, -1, source, target
    node = source
    while not (subtree[node] >> target) & 1:
        if node < rows and flow[node] < moved:
            moved, leaving = flow[node], node
        node = parent[node]
    apex, node = node, target
    while node != apex:
        # Ties go to the last edge round the cycle, the usual guard against cycling.
        if node >= rows and flow[node] <= moved:
            moved, leaving, inner, outer = flow[node], node, target, source
        node = parent[node]
    for start, sign in ((source, 1.0), (target, -1.0)):
        node = start
        while node != apex:
            flow[node] += -sign * moved if node < rows else sign * moved
            node = parent[node]

    branch = subtree[leaving]
    for start in (parent[leaving], outer):
        node = start
        while node != apex:
            subtree[node] ^= branch
            node = parent[node]
    node, above, carried, below = inner, outer, moved, 0
    while above != leaving:
        next_node, next_flow, next_below = parent[node], flow[node], subtree[node]
        parent[node], flow[node], subtree[node] = above, carried, branch & ~below
        node, above, carried, below = next_node, node, next_flow, next_below
    shift = reduced if inner == source else -reduced
    for node in range(rows + columns):
        potential[node] += shift * ((branch >> node) & 1)
    return moved


def _block(block: Block, paths: PathSets, site: Site, decay_per_m: float) -> Floats:
    return wasserstein(PointSets.of(paths, site), early_path_masses(paths, decay_per_m), block.pairs())


METRIC = Metric(
    over_stations(_block), reads=("paths", "site"), settings=("path_decay_per_m",), in_metres=True
)
