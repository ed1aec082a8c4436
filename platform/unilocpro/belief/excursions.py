"""Stretches that a route leaps to and back from. Nobody does, so there the samples' own beliefs are wrong.

A mirror image moves as smoothly as its user, and so a route cannot tell from its steps that it follows one.
"""

import numpy as np

from unilocpro.arrays import Bools, Floats, Metres
from unilocpro.motion.route import JUMP, STRETCH, WRONG

# A user keeps up at most this multiple of the root mean square of their speed.
_HASTE = 1.5


def excursions(time_s: Floats, peak: Floats, jumps: Bools, evidence: Floats, speed: float) -> Bools:
    """The samples to leave out of a route, where that makes it likelier.

    A stretch that is left out costs its evidence and the chance of a wrong belief. A leap that remains costs a jump.

    Args:
        peak: The route's x, y and covariance, shape [samples, 5].
    """
    starts = np.flatnonzero(jumps | (np.arange(len(jumps)) == 0))
    ends = np.append(starts[1:], len(jumps)) - 1
    before = np.append(0, np.cumsum(np.maximum(np.nan_to_num(evidence) - np.log(WRONG), 0)) / STRETCH)
    width_m: Metres = np.sqrt(peak[:, 2] + peak[:, 4])
    cost, previous = np.zeros(len(starts)), np.zeros(len(starts), int)
    for number, start in enumerate(starts[1:], 1):
        last = ends[:number]
        reach_m = _HASTE * speed * (time_s[start] - time_s[last]) + 2 * np.hypot(
            width_m[start], width_m[last]
        )
        bridged = np.linalg.norm(peak[last, :2] - peak[start, :2], axis=1) < reach_m
        costs = cost[:number] + np.where(bridged, before[start] - before[last + 1], np.inf)
        costs[-1] = cost[number - 1] - np.log(JUMP)
        previous[number], cost[number] = costs.argmin(), costs.min()
    left_out, number = np.zeros(len(jumps), bool), len(starts) - 1
    while number:
        left_out[ends[previous[number]] + 1 : starts[number]] = True
        number = previous[number]
    return left_out
