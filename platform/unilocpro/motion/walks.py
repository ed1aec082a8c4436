"""Simulated walks, whose speed and heading drift, and which stop now and then."""

import numpy as np
import shapely

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.motion.tour import SLOWEST_SHARE

_TURNING, _PACE_DRIFT, _PACE_MEMORY_S = 0.15, 0.1, 5.0
_SECONDS_BETWEEN_STOPS, _STOP_S = 80.0, 10.0
_TRIES = 30


def simulated_walks(
    region: shapely.Geometry,
    starts: Metres,
    samples: int,
    interval_s: float,
    paces: Floats,
    rng: np.random.Generator,
) -> tuple[Metres, Floats, Ints]:
    """Share `samples` between a walk from each of `starts`, which never leaves `region`.

    Args:
        paces: Each walk's usual speed.

    Returns:
        Positions, times and the number of the walk, walk after walk.
    """
    walks, length = len(starts), -(-samples // len(starts))
    shapely.prepare(region)
    places, heading = [starts], rng.uniform(0, 2 * np.pi, walks)
    hurry, stop_s, memory = np.zeros(walks), np.zeros(walks), np.exp(-interval_s / _PACE_MEMORY_S)
    for _ in range(length - 1):
        stopping = (stop_s <= 0) & (rng.random(walks) < interval_s / _SECONDS_BETWEEN_STOPS)
        stop_s = np.where(stopping, rng.exponential(_STOP_S, walks), stop_s - interval_s)
        hurry = memory * hurry + _PACE_DRIFT * np.sqrt(1 - memory**2) * rng.normal(size=walks)
        heading += _TURNING * np.sqrt(interval_s) * rng.normal(size=walks)
        step_m, here = paces * np.maximum(1 + hurry, SLOWEST_SHARE) * interval_s, places[-1].copy()
        waiting = np.flatnonzero(stop_s <= 0)
        for _ in range(_TRIES):
            ahead = (
                here[waiting]
                + step_m[waiting, None] * np.column_stack([np.cos(heading), np.sin(heading)])[waiting]
            )
            free = shapely.contains(region, shapely.linestrings(np.stack([here[waiting], ahead], axis=1)))
            here[waiting[free]], waiting = ahead[free], waiting[~free]
            if not len(waiting):
                break
            heading[waiting] += rng.normal(size=len(waiting))
        places.append(here)
    walk, tick = np.divmod(np.arange(samples), length)
    return np.array(places)[tick, walk], tick * interval_s, walk
