"""Smoothing 100,000 samples, against its own time and memory for each of 10,000."""

import tracemalloc
from collections.abc import Iterator

import numpy as np
import shapely

from benchmarks.harness import Result, timed
from unilocpro.motion.timeline import Timeline
from unilocpro.motion.walks import simulated_walks
from unilocpro.released.smoothing import Modes, Walls, smooth

_BLOCK, _WALKS, _NOISE_M = shapely.box(10, -20, 40, 20), 5, 0.5


def _smoothed(samples: int) -> tuple[float, float, float]:
    """Seconds and bytes for each sample, and the mean error as a share of the estimates'."""
    rng, region = np.random.default_rng(0), shapely.box(-60, -60, 60, 60) - _BLOCK
    true, time_s, walk = simulated_walks(region, np.zeros((_WALKS, 2)), samples, 1.0, np.ones(_WALKS), rng)
    xy = true[:, None] + rng.normal(size=(samples, 2, 2)) * [[_NOISE_M], [20]]
    given = Modes(xy, np.full((samples, 2), _NOISE_M), np.tile([1, 0.1], (samples, 1)))
    timeline, walls = Timeline.of(time_s, walk), Walls.of(_BLOCK)
    seconds, smoothed = timed(lambda: smooth(given, timeline, walls))
    tracemalloc.start()
    smooth(given, timeline, walls)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    after, before = (np.nanmean(np.linalg.norm(found - true, axis=1)) for found in (smoothed.xy, xy[:, 0]))
    return seconds / samples, peak / samples, float(after / before)


def measure() -> Iterator[Result]:
    (small_s, small_bytes, _), (large_s, large_bytes, left) = _smoothed(10_000), _smoothed(100_000)
    answers = f"{large_bytes:.0f} bytes a sample against {small_bytes:.0f}; {left:.0%} of the error is left"
    yield Result("Smoothing 100,000, against 10,000", "a sample", large_s, small_s, None, left < 0.7, answers)
