"""The search from coarse cells to fine ones, and the local solver that follows it."""

import numpy as np

from unilocpro.arrays import Floats, Metres
from unilocpro.belief.evidence import ONE_CELL, Problem, begin, evaluate
from unilocpro.compiled import kernel, leaf

MODES, _SHELLS = 20, 3
# The first level has at most this many cells along a side, and so many of each level are split, down to this level.
_ROOT_SIDE, _BEAM, _FINEST_LEVEL = 18, 160, -4
# A network's guess already ranks the coarse cells well, so the search can be smaller.
_GUIDED = (10, 24, -2)
# A cell this far below the best of its level, in log likelihood, is not split.
_HOPELESS = 12.0
# The deviation of a point in a square is 0.29 of its side. A little more lets neighbouring cells overlap.
_BLUR = 0.4
# The local solver's nodes fill a disc, this many deviations apart.
_NODE_STEP, _MOST_ROUNDS = 0.9, 8
_NODES = _NODE_STEP * np.array(
    [(i, j) for i in range(-3, 4) for j in range(-3, 4) if i * i + j * j <= 10], float
)


@kernel
def search(problem: Problem, boxes: Metres) -> tuple[Floats, Floats]:
    """Look for each sample in its box (west, south, east, north).

    Returns:
        Each mode's weight, x, y and covariance (xx, xy, yy), shape [samples, modes, 6], the heaviest first; and the
        logarithm of the evidence summed over all cells, times their areas.
    """
    modes, log_total = np.zeros((len(boxes), MODES, 6)), np.full(len(boxes), np.nan)
    # A row is a cell's x, y, side and log mass.
    cells, leaves = np.zeros((2, 4 * _BEAM, 4)), np.zeros((40 * 4 * _BEAM, 4))
    for sample in range(len(boxes)):
        if np.isnan(boxes[sample, 0]):
            continue
        begin(sample, problem)
        west, south, east, north = boxes[sample, 0], boxes[sample, 1], boxes[sample, 2], boxes[sample, 3]
        guided = problem.law.network_share > 0 and not np.isnan(problem.observed.guess[sample, 2])
        root_side, beam, finest = _GUIDED if guided else (_ROOT_SIDE, _BEAM, _FINEST_LEVEL)
        across = max(east - west, north - south) / ((root_side - 1) * problem.ground.cell_m)
        level = min(max(int(np.ceil(np.log2(across))), finest), 30)
        side, count, kept = problem.ground.cell_m * 2.0**level, 0, 0
        for i in range(int(np.floor(west / side)), int(np.floor(east / side)) + 1):
            for j in range(int(np.floor(south / side)), int(np.floor(north / side)) + 1):
                cells[level & 1, count, 0], cells[level & 1, count, 1] = (i + 0.5) * side, (j + 0.5) * side
                count += 1
        while count:
            here, finer, best = cells[level & 1], cells[(level + 1) & 1], -np.inf
            evaluate(sample, here, count, level, _BLUR * side, np.bool_(False), problem)
            log_area = 2 * np.log(side)
            for cell in range(count):
                here[cell, 2], here[cell, 3] = side, here[cell, 2] + log_area
                best = max(best, here[cell, 3])
            least, spread = _least_to_split(here, count, best, beam)
            # Below the map's own cells, a belief that already fills its modes has nothing to gain.
            last = level == finest or (level <= 0 and spread > MODES)
            split = 0
            for cell in range(count):
                if last or here[cell, 3] < least or split == 4 * beam:
                    for column in range(4):
                        leaves[kept, column] = here[cell, column]
                    kept += 1
                    continue
                for corner in range(4):
                    finer[split, 0] = here[cell, 0] + (corner // 2 - 0.5) * side / 2
                    finer[split, 1] = here[cell, 1] + (corner % 2 - 0.5) * side / 2
                    split += 1
            level, side, count = level - 1, side / 2, split
        log_total[sample] = _gather(leaves, kept, modes[sample])
    return modes, log_total


@leaf
def _least_to_split(cells: Floats, count: int, best: float, beam: int) -> tuple[float, float]:
    """The log mass that the `beam` best cells reach, by bisection, and over how many cells the mass is spread."""
    low, high, total, squares = best - _HOPELESS, best, 0.0, 0.0
    for cell in range(count):
        if cells[cell, 3] > low:
            mass = np.exp(cells[cell, 3] - best)
            total, squares = total + mass, squares + mass * mass
    least = low
    for _ in range(10):
        above = 0
        for cell in range(count):
            above += cells[cell, 3] >= least
        if above <= beam and least == best - _HOPELESS:
            return least, total * total / squares
        low, high = (least, high) if above > beam else (low, least)
        least = (low + high) / 2
    return min(high, best - 1e-9) if high < best else low, total * total / squares


@leaf
def _gather(leaves: Floats, count: int, modes: Floats) -> float:
    """The heaviest cell and its neighbours make a mode, again and again.

    The last few modes take what is left in widening shells about its densest cell. One Gaussian for it all would be as
    heavy as a peak's flanks and as wide as its far tails.
    """
    best, total, kept = -np.inf, 0.0, 0
    for cell in range(count):
        best = max(best, leaves[cell, 3])
    for cell in range(count):
        if leaves[cell, 3] > best - 2 * _HOPELESS:
            for column in range(3):
                leaves[kept, column] = leaves[cell, column]
            leaves[kept, 3] = np.exp(leaves[cell, 3] - best)
            total, kept = total + leaves[kept, 3], kept + 1
    for mode in range(len(modes)):
        if not kept:
            break
        top, most, shell = 0, 0.0, max(mode + 1 + _SHELLS - len(modes), 0)
        for cell in range(kept):
            own = leaves[cell, 3] / leaves[cell, 2] ** 2 if shell else leaves[cell, 3]
            top, most = (cell, own) if own > most else (top, most)
        x0, y0, side, left = leaves[top, 0], leaves[top, 1], leaves[top, 2], 0
        reach = np.inf if shell == _SHELLS else 1.51 * side * 5.0**shell
        mass = x = y = xx = xy = yy = 0.0
        for cell in range(kept):
            dx, dy, own = leaves[cell, 0] - x0, leaves[cell, 1] - y0, leaves[cell, 3]
            if max(abs(dx), abs(dy)) < reach:
                within = leaves[cell, 2] ** 2 / 12
                mass, x, y = mass + own, x + own * dx, y + own * dy
                xx, xy, yy = xx + own * (dx * dx + within), xy + own * dx * dy, yy + own * (dy * dy + within)
            else:
                for column in range(4):
                    leaves[left, column] = leaves[cell, column]
                left += 1
        x, y, kept = x / mass, y / mass, left
        modes[mode, 0], modes[mode, 1], modes[mode, 2] = mass / total, x0 + x, y0 + y
        modes[mode, 3], modes[mode, 4], modes[mode, 5] = (
            xx / mass - x * x,
            xy / mass - x * y,
            yy / mass - y * y,
        )
    return best + np.log(total)


@kernel
def solve(problem: Problem, start: Floats, prior: Floats) -> Floats:
    """The mean and the covariance of the evidence near each `start`, by quadrature on nodes that follow them.

    It needs no slopes, so it serves every kind of evidence, and it finds the mean of a lopsided peak.

    Args:
        start: x, y and a covariance (xx, xy, yy), shape [samples, 5]. NaN skips a sample.
        prior: A Gaussian's x, y and inverse covariance, by which the evidence is multiplied. Shape [samples, 5].
    """
    found, nodes = start.copy(), np.zeros((len(_NODES), 3))
    for sample in range(len(start)):
        if np.isnan(start[sample, 0]):
            continue
        begin(sample, problem)
        x, y, xx, xy, yy = (
            start[sample, 0],
            start[sample, 1],
            start[sample, 2],
            start[sample, 3],
            start[sample, 4],
        )
        for _ in range(_MOST_ROUNDS):
            (a, b, c), best = _lay_nodes(x, y, xx, xy, yy, nodes), -np.inf
            evaluate(sample, nodes, len(nodes), np.int64(0), 0.0, np.bool_(False), problem)
            for node in range(len(nodes)):
                dx, dy = nodes[node, 0] - prior[sample, 0], nodes[node, 1] - prior[sample, 1]
                squared = (
                    prior[sample, 2] * dx * dx + 2 * prior[sample, 3] * dx * dy + prior[sample, 4] * dy * dy
                )
                nodes[node, 2] = nodes[node, 2] - squared / 2
                best = max(best, nodes[node, 2])
            mass = u = v = uu = uv = vv = 0.0
            for node in range(len(nodes)):
                nodes[node, 2] = own = np.exp(nodes[node, 2] - best)
                s, t = _NODES[node, 0], _NODES[node, 1]
                mass, u, v = mass + own, u + own * s, v + own * t
                uu, uv, vv = uu + own * s * s, uv + own * s * t, vv + own * t * t
            u, v = u / mass, v / mass
            # A peak between the nodes is at least as uncertain as their spacing.
            within = _NODE_STEP**2 / 12
            uu, uv, vv = uu / mass - u * u + within, uv / mass - u * v, vv / mass - v * v + within
            x, y = x + a * u, y + b * u + c * v
            xx, xy, yy = a * a * uu, a * (b * uu + c * uv), b * b * uu + 2 * b * c * uv + c * c * vv
            # The nodes resolve the peak, and hold it.
            if uu * vv - uv * uv > 0.2 * (uu + vv) and uu + vv < 3 and u * u + v * v < 0.5:
                break
        found[sample, 0], found[sample, 1], found[sample, 2], found[sample, 3], found[sample, 4] = (
            x,
            y,
            xx,
            xy,
            yy,
        )
    return found


@kernel
def around(problem: Problem, peak: Floats) -> Floats:
    """The logarithm of each sample's evidence, summed over the solver's nodes about its `peak` [samples, 5]."""
    found, nodes = np.zeros(len(peak)), np.zeros((1 + len(_NODES), 3))
    for sample in range(len(peak)):
        begin(sample, problem)
        x, y, total = peak[sample, 0], peak[sample, 1], -np.inf
        nodes[0, 0], nodes[0, 1] = x, y
        _lay_nodes(x, y, peak[sample, 2], peak[sample, 3], peak[sample, 4], nodes[1:])
        evaluate(sample, nodes, len(nodes), np.int64(ONE_CELL), 0.0, np.bool_(False), problem)
        for node in range(1, len(nodes)):
            total = np.logaddexp(total, nodes[node, 2])
        found[sample] = total
    return found


@leaf
def _lay_nodes(
    x: float, y: float, xx: float, xy: float, yy: float, nodes: Floats
) -> tuple[float, float, float]:
    """Returns the Cholesky factor of the covariance, by which they are spread."""
    a = np.sqrt(xx)
    b, c = xy / a, np.sqrt(max(yy - xy * xy / xx, 1e-12 * yy))
    for node in range(len(nodes)):
        nodes[node, 0], nodes[node, 1] = (
            x + a * _NODES[node, 0],
            y + b * _NODES[node, 0] + c * _NODES[node, 1],
        )
    return a, b, c


@kernel
def explain(
    problem: Problem, xy: Metres, offset_m: Metres, clocked: bool, copies: tuple[Floats, ...]
) -> Floats:
    """Each sample's evidence at its own point. If `clocked`, `offset_m` [samples, stations] says what its clocks add.

    The first four arrays of each sample's `Work` go to the rows of those `copies` that have room.
    """
    found, work, point = np.full(len(xy), np.nan), problem.work, np.zeros((1, 3))
    parts = (work.stations.ravel(), work.ways.ravel(), work.matches.ravel(), work.offset.ravel())
    for sample in range(len(xy)):
        if np.isnan(xy[sample, 0]):
            continue
        begin(sample, problem)
        for entry in range(copies[2].shape[1]):
            parts[2][entry] = 0
        for station in range(offset_m.shape[1]):
            work.offset[station, 0] = offset_m[sample, station]
        point[0, 0], point[0, 1] = xy[sample, 0], xy[sample, 1]
        evaluate(sample, point, len(point), np.int64(0), 0.0, clocked, problem)
        found[sample] = point[0, 2]
        for part in range(len(parts)):
            for entry in range(copies[part].shape[1]):
                copies[part][sample, entry] = parts[part][entry]
    return found
