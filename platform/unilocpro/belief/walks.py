"""Join the beliefs of each trajectory into a walk.

First the modes are joined, which settles which of its rival places each sample is at. Then a Kalman smoother and the
local solver take turns, as in expectation propagation (Minka, 2001): the smoother says where all other samples put one,
and the solver adds that sample's own evidence. How fast and how agile a user is, is fitted to each walk.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Bools, Floats, Ints
from unilocpro.belief.excursions import excursions
from unilocpro.belief.gaussians import at_least, inverse, merged, round_covariance, times, variance
from unilocpro.maps.walls import WallGrid
from unilocpro.motion.kalman import FREEDOM, kalman_smooth
from unilocpro.motion.route import backward, forward

# Fewer cannot show how fast their user is.
_FEWEST_SAMPLES = 8
# From a stroll to a train, in metres a second. An agility of speed² changes the velocity by its own size each second.
_SPEEDS, _AGILITIES = 2.0 ** np.arange(-2, 8), 4.0 ** np.arange(-6, 4)
_OWN_SHARES = 2.0 ** np.arange(-6, 1)
_FITTED, _ROUNDS = slice(300), 3
# Along a direction in which a sample says nothing, it still counts this much beside the others.
_LEAST_PRECISION = 0.02

# From where to start and the Gaussian that the others give, to the moments with the sample's own evidence.
Solver = Callable[[Floats, Floats], Floats]


class Terrain(NamedTuple):
    """What a step is judged by: the area in which a jump may land, and the walls at the users' height."""

    area_m2: float
    walls: WallGrid
    height_m: float


class Route(NamedTuple):
    """Attributes:
    modes: The samples' own and then the carried ones, with their chances given all samples.
    chosen: The mode that the route takes; -1 before the first sample that was heard.
    """

    modes: Floats
    chosen: Ints
    jumps: Bools
    speed: float


class Walk(NamedTuple):
    """Attributes:
    modes, peak: As in a `Belief`, given all samples. The peak is NaN where no neighbours can stand in for a sample.
    passed_over: The sample's own belief fits no route, or it has none.
    jumps: No step leads to it from the sample before.
    """

    modes: Floats
    peak: Floats
    passed_over: Bools
    jumps: Bools


def is_walk(modes: Floats) -> bool:
    """Not if successive samples lie as far apart as any, and noise does not explain it: strangers, or too low a rate."""
    likeliest = modes[modes[:, 0, 0] > 0, 0]
    if len(likeliest) < _FEWEST_SAMPLES:
        return False
    xy = likeliest[:, 1:3]
    step_m, across_m = (np.median(np.linalg.norm(xy[lag:] - xy[:-lag], axis=1)) for lag in (1, len(xy) // 2))
    spread_m = np.median(np.sqrt(variance(merged(modes[modes[:, 0, 0] > 0])[:, 2:])))
    return bool(step_m < max(0.7 * across_m, 10 * np.median(np.sqrt(variance(likeliest[:, 3:]))), spread_m))


def route_of(time_s: Floats, modes: Floats, terrain: Terrain) -> Route:
    """Of one trajectory's `modes`, in order of time."""
    # Neighbours share their errors, so the rival places of each are weighed by the root of their likelihood.
    area = np.sqrt(np.maximum(modes[..., 3] * modes[..., 5] - modes[..., 4] ** 2, 0))
    weight = np.sqrt(modes[..., 0] * area)
    modes = np.dstack([weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-300), modes[..., 1:]])
    step_s = np.diff(time_s, prepend=time_s[0])
    speed = max(_SPEEDS, key=lambda speed: forward(step_s[_FITTED], modes[_FITTED], speed, *terrain)[2])
    states, parents, _ = forward(step_s, modes, speed, *terrain)
    states[..., 0], chosen, jumps = backward(step_s, modes, states, parents, speed, *terrain)
    states[:, : modes.shape[1], 1:] = modes[..., 1:]
    return Route(states, chosen, jumps, float(speed))


def join(
    time_s: Floats,
    modes: Floats,
    terrain: Terrain,
    solver: Solver | None = None,
    evidence: Floats | None = None,
) -> Walk:
    """Of one trajectory's `modes`, in order of time. Without a `solver`, they are all that is known.

    With the samples' `evidence`, the walk passes over `excursions`.
    """
    route, rows = route_of(time_s, modes, terrain), np.arange(len(time_s))
    used = (route.chosen >= 0) & (route.chosen < modes.shape[1])
    peak = route.modes[rows, route.chosen, 1:]
    peak[route.chosen < 0] = peak[used.argmax()]
    if evidence is not None and route.jumps.any():
        away = excursions(time_s, peak, route.jumps, evidence, route.speed)
        used, route = used & ~away, route._replace(jumps=route.jumps & ~away & ~np.roll(away, 1))
    # Nothing is made up before a stretch's first estimate, or after its last.
    starts = route.jumps | (rows == used.argmax())
    following = np.minimum.accumulate(np.where(used, rows, len(rows))[::-1])[::-1]
    inside = used | ~np.append(starts, True)[following]
    seen = peak.copy()
    seen[~used, 2:] = round_covariance(np.array(terrain.area_m2))
    step_s, restarts, turning = np.diff(time_s, prepend=time_s[0]), starts | (rows == 0), np.ones(len(rows))
    for done in range(_ROUNDS + 1):
        if done < _ROUNDS:
            own_share, agility = _fitted(
                step_s[_FITTED], seen[_FITTED], restarts[_FITTED], used[_FITTED], route.speed
            )
        jitter = np.array([1, 1, own_share, own_share, own_share])
        others, turned, _ = kalman_smooth(step_s, seen * jitter, agility * turning, restarts, True)
        others[:, 2:] = at_least(others[:, 2:], np.full(len(rows), 1e-8))
        turning = (FREEDOM + 1 + turned / (agility * step_s + 1e-30)) / (FREEDOM + 2)
        if solver is not None and done < _ROUNDS:
            start = np.where(used[:, None], peak, others / jitter)
            start[~inside | (modes[:, 0, 0] == 0)] = np.nan
            peak = solver(start, np.hstack([others[:, :2], inverse(others[:, 2:] / own_share)]))
            known = np.isfinite(peak[:, 0])
            seen[known] = _quotient(peak[known], others[known] / jitter)
    precision = inverse(seen[:, 2:] * own_share)
    covariance = inverse(precision + inverse(others[:, 2:]))
    xy = others[:, :2] + times(covariance, times(precision, seen[:, :2] - others[:, :2]))
    return Walk(
        route.modes, np.where(inside[:, None], np.hstack([xy, covariance]), np.nan), ~used, route.jumps
    )


def _quotient(whole: Floats, part: Floats) -> Floats:
    """The Gaussian whose product with `part` has the mean of `whole`, and as nearly as it can the covariance."""
    known = inverse(part[:, 2:])
    precision = at_least(inverse(whole[:, 2:]) - known, _LEAST_PRECISION * variance(known))
    covariance = inverse(precision)
    return np.hstack(
        [part[:, :2] + times(covariance, times(precision + known, whole[:, :2] - part[:, :2])), covariance]
    )


def _fitted(step_s: Floats, seen: Floats, restarts: Bools, used: Bools, speed: float) -> tuple[float, float]:
    """The share of the estimates' variance that differs from sample to sample, and the user's agility."""

    def surprise(choice: tuple[float, float]) -> float:
        scaled = seen.copy()
        scaled[used, 2:] *= choice[0]
        return kalman_smooth(step_s, scaled, np.full(len(seen), choice[1]), restarts, False)[2]

    return min(itertools.product(_OWN_SHARES, _AGILITIES * speed**2), key=surprise)
