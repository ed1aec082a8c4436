"""Match a sample's paths to those of nearby twin users, and slide it to where they agree best."""

from typing import NamedTuple

import numba
import numpy as np

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.twin.atlas import STRONGEST

_ITERATIONS = 5
# Unknown materials make a path's level uncertain by about this, as the logarithm of a ratio of amplitudes.
_LEVEL_SPREAD = 1.2
_REACH_M = 2.5
# The squared, whitened misfit beyond which a path counts as one that the twin lacks.
UNMATCHED = 25.0


class Heard(NamedTuple):
    """The samples' paths, shapes [samples, slots, ...].

    Attributes:
        precision: One over the deviation of each part of `reading`.
        level: The logarithm of the amplitude, against the station's strongest.
        clock: Which of the sample's unknown offsets a path's length has; -1 for none.
    """

    reading: Floats
    precision: Floats
    level: Floats
    station: Ints
    clock: Ints
    counts: Ints


class Expected(NamedTuple):
    """The twin users' paths, laid out as in an `Atlas`."""

    origin: Metres
    reading: Floats
    level: Floats
    by_position: Floats


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def match(
    heard: Heard, expected: Expected, candidates: Ints, start: Floats
) -> tuple[Ints, Floats, Ints, Floats]:
    """Try each of `candidates` [samples, tries] from `start` [samples, tries, state].

    A state is x, y and then the sample's unknown offsets.

    Returns:
        For each sample the best twin user and its state, and for each of its paths the twin's path and the
        squared, whitened misfit.
    """
    samples, slots, _ = heard.reading.shape
    chosen, state = np.zeros(samples, np.int64), np.zeros((samples, start.shape[2]))
    partner, misfit = np.zeros((samples, slots), np.int64), np.full((samples, slots), UNMATCHED)
    trial, sums = np.zeros(start.shape[2]), np.zeros((start.shape[2] - 2, 4))
    trial_partner, trial_misfit = np.zeros(slots, np.int64), np.zeros(slots)
    for sample in range(samples):
        least = 1e300
        for attempt in range(candidates.shape[1]):
            user = candidates[sample, attempt]
            for part in range(len(trial)):
                trial[part] = start[sample, attempt, part] - (expected.origin[user, part] if part < 2 else 0)
            for iteration in range(_ITERATIONS + 1):
                cost = _pair(heard, sample, expected, user, trial, trial_partner, trial_misfit)
                if iteration < _ITERATIONS:
                    _slide(heard, sample, expected, user, trial, trial_partner, trial_misfit, sums)
            if cost < least:
                least, chosen[sample] = cost, user
                for part in range(len(trial)):
                    state[sample, part] = trial[part] + (expected.origin[user, part] if part < 2 else 0)
                for path in range(heard.counts[sample]):
                    partner[sample, path], misfit[sample, path] = trial_partner[path], trial_misfit[path]
    return chosen, state, partner, misfit


@numba.njit(cache=True, fastmath=True, error_model="numpy", inline="always")
def _pair(
    heard: Heard, sample: int, expected: Expected, user: int, trial: Floats, partner: Ints, misfit: Floats
) -> float:
    """Fill in each path's nearest `partner` at its station and its `misfit`, and return the cost of them all."""
    x, y, last = trial[0], trial[1], heard.reading.shape[2] - 1
    cost = (x * x + y * y) / _REACH_M**2 / 4
    for path in range(heard.counts[sample]):
        clock, first = heard.clock[sample, path], STRONGEST * heard.station[sample, path]
        best, nearest, offset = 1e300, first, trial[2 + clock] if clock >= 0 else 0.0
        for other in range(first, first + STRONGEST):
            gap = ((heard.level[sample, path] - expected.level[user, other]) / _LEVEL_SPREAD) ** 2
            for part in range(last + 1):
                moved = (
                    expected.by_position[user, other, part, 0] * x
                    + expected.by_position[user, other, part, 1] * y
                )
                miss = heard.reading[sample, path, part] - expected.reading[user, other, part] - moved
                gap += ((miss - offset * (part == last)) * heard.precision[sample, path, part]) ** 2
            if gap < best:
                best, nearest = gap, other
        partner[path], misfit[path] = nearest, best
        cost += np.log1p(min(best, 2 * UNMATCHED) / 2)
    return cost


@numba.njit(cache=True, fastmath=True, error_model="numpy", inline="always")
def _slide(
    heard: Heard,
    sample: int,
    expected: Expected,
    user: int,
    trial: Floats,
    partner: Ints,
    misfit: Floats,
    sums: Floats,
) -> None:
    """One robust Gauss-Newton step of `trial`. Each offset is eliminated through its row of `sums`."""
    x, y, last = trial[0], trial[1], heard.reading.shape[2] - 1
    xx = yy = 1 / _REACH_M**2
    xy, pull_x, pull_y = 0.0, -x * xx, -y * yy
    for clock in range(len(sums)):
        sums[clock, 0], sums[clock, 1], sums[clock, 2], sums[clock, 3] = xx, 0.0, 0.0, 0.0
    for path in range(heard.counts[sample]):
        other, clock = partner[path], heard.clock[sample, path]
        for part in range(last + 1):
            along_x, along_y = (
                expected.by_position[user, other, part, 0],
                expected.by_position[user, other, part, 1],
            )
            miss = (
                heard.reading[sample, path, part]
                - expected.reading[user, other, part]
                - along_x * x
                - along_y * y
            )
            weight = (heard.precision[sample, path, part] / (1 + misfit[path] / 8)) ** 2
            if part == last and clock >= 0:
                miss -= trial[2 + clock]
                for column, value in enumerate((1.0, along_x, along_y, miss)):
                    sums[clock, column] += weight * value
            xx, xy, yy = xx + weight * along_x**2, xy + weight * along_x * along_y, yy + weight * along_y**2
            pull_x, pull_y = pull_x + weight * along_x * miss, pull_y + weight * along_y * miss
    for clock in range(len(sums)):
        own, by_x, by_y, pull = sums[clock, 0], sums[clock, 1], sums[clock, 2], sums[clock, 3]
        xx, xy, yy = xx - by_x**2 / own, xy - by_x * by_y / own, yy - by_y**2 / own
        pull_x, pull_y = pull_x - by_x * pull / own, pull_y - by_y * pull / own
    step_x, step_y = (
        (yy * pull_x - xy * pull_y) / (xx * yy - xy * xy),
        (xx * pull_y - xy * pull_x) / (xx * yy - xy * xy),
    )
    trial[0], trial[1] = x + step_x, y + step_y
    for clock in range(len(sums)):
        trial[2 + clock] += (sums[clock, 3] - sums[clock, 1] * step_x - sums[clock, 2] * step_y) / sums[
            clock, 0
        ]
