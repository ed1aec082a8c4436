"""Match a sample's paths to those of nearby twin users, and slide it to where they agree best."""

import numba
import numpy as np

from unilocpro.arrays import Floats, Ints, Metres

_ITERATIONS = 5
# Unknown materials make a path's level uncertain by about this, as the logarithm of a ratio of amplitudes.
_LEVEL_SPREAD = 1.2
_REACH_M = 2.5
# The squared, whitened misfit beyond which a path counts as one that the twin lacks.
UNMATCHED = 25.0


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def match(
    measured: Floats,
    level: Floats,
    precision: Floats,
    count: Ints,
    candidates: Ints,
    start: Metres,
    origin: Metres,
    expected: Floats,
    expected_level: Floats,
    by_position: Floats,
) -> tuple[Ints, Metres, Ints, Floats]:
    """Try each of `candidates` [samples, tries] from `start` [samples, tries, 2].

    Args:
        measured, precision: Readings and one over their deviations, shape [samples, paths, parts].
        level, expected_level: Logarithms of relative amplitudes.

    Returns:
        For each sample the best twin user and its position, and for each of its paths the twin's path and the
        squared, whitened misfit.
    """
    samples, slots, parts = measured.shape
    chosen, position = np.zeros(samples, np.int64), np.zeros((samples, 2))
    partner, misfit = np.zeros((samples, slots), np.int64), np.full((samples, slots), UNMATCHED)
    trial_partner, trial_misfit = np.zeros(slots, np.int64), np.zeros(slots)
    for sample in range(samples):
        least = 1e300
        for attempt in range(candidates.shape[1]):
            user = candidates[sample, attempt]
            x, y = start[sample, attempt, 0] - origin[user, 0], start[sample, attempt, 1] - origin[user, 1]
            for iteration in range(_ITERATIONS + 1):
                xx = yy = 1 / _REACH_M**2
                xy, pull_x, pull_y, cost = 0.0, -x * xx, -y * yy, (x * x + y * y) * xx / 4
                for path in range(count[sample]):
                    best, nearest = 1e300, 0
                    for other in range(expected.shape[1]):
                        gap = ((level[sample, path] - expected_level[user, other]) / _LEVEL_SPREAD) ** 2
                        for part in range(parts):
                            moved = (
                                by_position[user, other, part, 0] * x + by_position[user, other, part, 1] * y
                            )
                            miss = measured[sample, path, part] - expected[user, other, part] - moved
                            gap += (miss * precision[sample, path, part]) ** 2
                        if gap < best:
                            best, nearest = gap, other
                    trial_partner[path], trial_misfit[path] = nearest, best
                    cost += np.log1p(min(best, 2 * UNMATCHED) / 2)
                    for part in range(parts):
                        along_x, along_y = (
                            by_position[user, nearest, part, 0],
                            by_position[user, nearest, part, 1],
                        )
                        miss = (
                            measured[sample, path, part]
                            - expected[user, nearest, part]
                            - along_x * x
                            - along_y * y
                        )
                        weight = (precision[sample, path, part] / (1 + best / 8)) ** 2
                        xx, xy, yy = (
                            xx + weight * along_x**2,
                            xy + weight * along_x * along_y,
                            yy + weight * along_y**2,
                        )
                        pull_x, pull_y = pull_x + weight * along_x * miss, pull_y + weight * along_y * miss
                if iteration < _ITERATIONS:
                    x += (yy * pull_x - xy * pull_y) / (xx * yy - xy * xy)
                    y += (xx * pull_y - xy * pull_x) / (xx * yy - xy * xy)
            if cost < least:
                least, chosen[sample] = cost, user
                position[sample, 0], position[sample, 1] = origin[user, 0] + x, origin[user, 1] + y
                for path in range(count[sample]):
                    partner[sample, path], misfit[sample, path] = trial_partner[path], trial_misfit[path]
    return chosen, position, partner, misfit
