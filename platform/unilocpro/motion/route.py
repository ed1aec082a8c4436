"""Choose for each sample of a walk the mode that joins its neighbours best, or none, by Viterbi's algorithm."""

from typing import NamedTuple, Self

import numba
import numpy as np
import shapely

from unilocpro.arrays import Bools, Floats, Ints, Metres

# In units of negative log likelihood. A jump costs as much as passing over four samples.
_SKIP_COST, _JUMP_COST = 3.0, 12.0
_MOST_SKIPPED = 12
_MOST_CELLS = 500
# A walk that only clips a corner may be noisy, or the map a little wrong.
_WALL_DEPTH_CELLS = 4


class Walls(NamedTuple):
    """The cells well inside buildings. Cell [i, j] starts at `corner + cell_m * (i, j)`."""

    solid: Bools
    corner: Metres
    cell_m: float

    @classmethod
    def of(cls, buildings: shapely.Geometry | None) -> Self:
        if buildings is None or buildings.is_empty:
            return cls(np.zeros((1, 1), bool), np.zeros(2), 1.0)
        low, high = np.reshape(buildings.bounds, (2, 2))
        cell_m = float(np.max(high - low)) / _MOST_CELLS
        x, y = np.meshgrid(
            *(np.arange(a, b, cell_m) + cell_m / 2 for a, b in zip(low, high, strict=True)), indexing="ij"
        )
        return cls(shapely.contains_xy(buildings.buffer(-_WALL_DEPTH_CELLS * cell_m), x, y), low, cell_m)


@numba.njit(cache=True)
def likeliest_route(
    time_s: Floats, xy: Metres, spread_m: Metres, weight: Floats, speed: float, walls: Walls
) -> tuple[Ints, Bools]:
    """Of one trajectory's `Modes`, in order of time. `speed` is the highest that is usual.

    Returns:
        Each sample's mode, or -1 if it is passed over, and whether the route jumps to it from the sample before.
    """
    samples, modes = weight.shape
    cost, before = np.full((samples, modes), np.inf), np.full((samples, modes), -1)
    jumped, passed = np.zeros((samples, modes), np.bool_), np.zeros(samples + 1)
    heard, count, end, least = np.zeros(samples, np.int64), 0, -1, np.inf
    for now in range(samples):
        passed[now + 1] = passed[now] + _SKIP_COST * (weight[now, 0] > 0)
    for now in range(samples):
        for mode in range(modes):
            if weight[now, mode] <= 0:
                continue
            best = passed[now]
            for back in range(count - 1, max(count - _MOST_SKIPPED, 0) - 1, -1):
                then = heard[back]
                for other in range(modes):
                    start = cost[then, other] + passed[now] - passed[then + 1]
                    if start >= best:
                        continue
                    dx, dy = xy[now, mode, 0] - xy[then, other, 0], xy[now, mode, 1] - xy[then, other, 1]
                    excess = max(np.sqrt(dx * dx + dy * dy) - speed * (time_s[now] - time_s[then]), 0.0)
                    variance = spread_m[now, mode] ** 2 + spread_m[then, other] ** 2
                    step = 3 * np.log1p(excess * excess / (6 * variance))
                    if step < _JUMP_COST and start + step < best and _blocked(walls, xy[then, other], dx, dy):
                        step = _JUMP_COST
                    if start + min(step, _JUMP_COST) < best:
                        best, before[now, mode] = start + min(step, _JUMP_COST), then * modes + other
                        jumped[now, mode] = step >= _JUMP_COST
            cost[now, mode] = best - np.log(weight[now, mode])
            whole = cost[now, mode] + passed[samples] - passed[now + 1]
            if whole < least:
                least, end = whole, now * modes + mode
        if weight[now, 0] > 0:
            heard[count], count = now, count + 1
    chosen, jumps = np.full(samples, -1), np.zeros(samples, np.bool_)
    while end >= 0:
        now, mode = end // modes, end % modes
        chosen[now], jumps[now], end = mode, jumped[now, mode], before[now, mode]
    return chosen, jumps


@numba.njit(cache=True)
def _blocked(walls: Walls, start: Metres, dx: float, dy: float) -> bool:
    steps = min(int(np.sqrt(dx * dx + dy * dy) / walls.cell_m), 2 * _MOST_CELLS) + 1
    for step in range(1, steps):
        i = int(np.floor((start[0] + dx * step / steps - walls.corner[0]) / walls.cell_m))
        j = int(np.floor((start[1] + dy * step / steps - walls.corner[1]) / walls.cell_m))
        if 0 <= i < walls.solid.shape[0] and 0 <= j < walls.solid.shape[1] and walls.solid[i, j]:
            return True
    return False
