"""Join the estimates of each trajectory into a walk. Time and memory grow in line with the samples.

First a route is chosen among the modes, which passes over wrong estimates and does not cross walls. A Kalman smoother
then runs along it. How agile the user is, and how noisy the estimates are, is fitted to each trajectory, so walkers
and cars may be mixed, at any rate of sampling.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from unilocpro.arrays import Bools, Floats, Ints, Metres
from unilocpro.motion.estimates import Modes
from unilocpro.motion.kalman import FREEDOM, kalman_smooth
from unilocpro.motion.route import Walls, likeliest_route
from unilocpro.motion.timeline import Timeline

_FEWEST_SAMPLES = 8
_NOISE_FACTORS = 4.0 ** np.arange(-3, 2)
_AGILITIES = 4.0 ** np.arange(-6, 4)
_REWEIGHTINGS = 4
_SPEED_MARGIN = 1.25
# Part of an estimate's error is the same for its neighbours, and no smoothing removes that.
_LEAST_SHARED, _LEANING_SAMPLES = 0.4, 3


class Smoothed(NamedTuple):
    """Attributes:
    xy: NaN for the samples that smoothing has nothing to say about.
    mode: The one that was used, or -1 for a sample whose position comes from its neighbours alone.
    spread_m: Along one axis.
    astray: Samples that fit no route, and lie where no neighbours can stand in for them.
    """

    xy: Metres
    mode: Ints
    spread_m: Metres
    astray: Bools


def smooth(modes: Modes, timeline: Timeline, walls: Walls, *, fading: bool = False) -> Smoothed:
    """With `fading`, errors come mostly from echoes that mix anew at each step."""
    samples = len(modes.xy)
    smoothed = Smoothed(
        np.full((samples, 2), np.nan), np.full(samples, -1), np.full(samples, np.nan), np.zeros(samples, bool)
    )
    for walk in timeline.walks():
        own = modes[walk.sample]
        heard = own.weight[:, 0] > 0
        if _is_walk(own[np.flatnonzero(heard)]) and (speed := walk.renumbered().speed(own.xy[:, 0], heard)):
            for whole, part in zip(
                smoothed, _smooth_walk(own, walk.time_s, speed.high, walls, fading), strict=True
            ):
                whole[walk.sample] = part
    return smoothed


def _is_walk(modes: Modes) -> bool:
    """Not if successive samples lie as far apart as any, and noise does not explain it: strangers, or too low a rate."""
    xy = modes.xy[:, 0]
    if len(xy) < _FEWEST_SAMPLES:
        return False
    step_m, across_m = (np.median(np.linalg.norm(xy[lag:] - xy[:-lag], axis=1)) for lag in (1, len(xy) // 2))
    return bool(step_m < max(0.7 * across_m, 10 * np.median(modes.spread_m[:, 0])))


def _smooth_walk(modes: Modes, time_s: Floats, speed: float, walls: Walls, fading: bool) -> Smoothed:
    mode, jumps = likeliest_route(
        time_s, modes.xy, modes.spread_m, modes.weight, _SPEED_MARGIN * speed, walls
    )
    used, rows = mode >= 0, np.arange(len(mode))
    # Nothing is made up before a stretch's first estimate, or after its last.
    starts = jumps | (rows == used.argmax())
    following = np.minimum.accumulate(np.where(used, rows, len(rows))[::-1])[::-1]
    inside = used | ~np.append(starts, True)[following]
    xy = np.where(used[:, None], modes.xy[rows, mode], 0)
    variance = np.where(used, modes.spread_m[rows, mode] ** 2, np.inf)
    step_s = np.diff(time_s, prepend=time_s[0])
    state, spread, own_share = _robust_smooth(step_s, xy, variance, starts | (rows == 0), speed)
    # A position leans on its most precise neighbours, and so shares their error more than its own.
    nearby = 1 / uniform_filter1d(1 / variance[used], _LEANING_SAMPLES, mode="nearest")
    shared = max(0 if fading else 1 - own_share, _LEAST_SHARED) * np.interp(time_s, time_s[used], nearby)
    return Smoothed(
        np.where(inside[:, None], state[..., 0], np.nan),
        mode,
        np.sqrt(np.abs(spread) + shared),
        ~inside & (modes.weight[:, 0] > 0),
    )


def _robust_smooth(
    step_s: Floats, xy: Metres, variance: Floats, restarts: Bools, speed: float
) -> tuple[Floats, Floats, float]:
    """States, the variances of their positions, and the share of `variance` that differs from sample to sample."""

    def run(variance: Floats, agility: Floats | float) -> tuple[Floats, Floats, float]:
        return kalman_smooth(step_s, xy, variance, np.broadcast_to(agility, step_s.shape).copy(), restarts)

    # An agility of speed² a second changes the velocity by its own size each second.
    choices = itertools.product(_NOISE_FACTORS, _AGILITIES * speed**2)
    factor, agility = min(choices, key=lambda choice: run(choice[0] * variance, choice[1])[2])
    variance = factor * variance
    state, spread, _ = run(variance, agility)
    for _ in range(_REWEIGHTINGS):
        missed = (np.sum((xy - state[..., 0]) ** 2, axis=1) + 2 * spread) / variance
        turned = np.sum(np.diff(state[..., 1], axis=0, prepend=state[:1, :, 1]) ** 2, axis=1) / (
            agility * step_s + 1e-30
        )
        state, spread, _ = run(
            variance * (FREEDOM + missed) / (FREEDOM + 2), agility * (FREEDOM + turned + 1) / (FREEDOM + 2)
        )
    return state, spread, float(factor)
