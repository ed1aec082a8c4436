"""What geometry can teach a network: where the belief puts each sample, and where a twin's fit does."""

from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Bools, Floats, Metres
from unilocpro.belief.gaussians import RADIUS_IN_DEVIATIONS, round_covariance, variance
from unilocpro.belief.walks import Terrain, is_walk, join
from unilocpro.motion.timeline import Timeline
from unilocpro.twin.correction import Correction

_LEAST_EXPLAINED = 0.5
_MOST_SPREAD_M = 1.0
_HEAVIEST_MODES = 8


class Taught(NamedTuple):
    """`spread_m` is the deviation along one axis, and `sure` says which positions are fit to train on."""

    xy: Metres
    spread_m: Metres
    sure: Bools


def fitted_positions(
    found: Correction, timeline: Timeline | None, believed: Taught, terrain: Terrain
) -> Taught:
    """The twin's, wherever the belief does not contradict them, and elsewhere the belief's own.

    A weak sample has too few paths to fix its position, but its neighbours along a `timeline` may fix it.
    """
    xy, spread_m = found.positions.copy(), found.position_spread_m.copy()
    plausible = np.linalg.norm(xy - believed.xy, axis=1) < 2 * RADIUS_IN_DEVIATIONS * believed.spread_m
    explained = plausible & (found.explained > _LEAST_EXPLAINED)
    modes = np.column_stack([plausible, xy, round_covariance(spread_m**2)])[:, None]
    for walk in timeline.walks() if timeline else ():
        if is_walk(modes[walk.sample]):
            joined = join(walk.time_s, modes[walk.sample], terrain)
            placed = np.isfinite(joined.peak[:, 0]) & ~joined.passed_over
            peak, rows = joined.peak[placed], walk.sample[placed]
            # Neighbours share about half of the variance of a usual fit.
            xy[rows], spread_m[rows] = (
                peak[:, :2],
                np.sqrt(variance(peak[:, 2:]) + np.median(spread_m[rows]) ** 2 / 2),
            )
            explained[walk.sample] = placed
    sure = explained & (spread_m < _MOST_SPREAD_M)
    return Taught(
        np.where(sure[:, None], xy, believed.xy),
        np.where(sure, spread_m, believed.spread_m),
        sure | (believed.sure & (believed.spread_m < _MOST_SPREAD_M)),
    )


def grid_evidence(modes: Floats, targets: Metres, spacing_m: float) -> Floats:
    """The logarithm of each belief's density at the points of a grid, shape [samples, points].

    Each mode has the tails of Student's t, so that a network can still draw a sample away from it.
    """
    order = np.argsort(-modes[..., 0], axis=1)[:, :_HEAVIEST_MODES]
    modes = np.take_along_axis(modes, order[..., None], axis=1)
    centre = targets.mean(axis=0)
    local, density = (
        (targets - centre).astype(np.float32),
        np.full((len(modes), len(targets)), 1e-30, np.float32),
    )
    for mode in np.moveaxis(modes, 1, 0):
        rows = np.flatnonzero(mode[:, 0] > 1e-3)
        (x, y), spread = (
            (mode[rows, 1:3] - centre).astype(np.float32).T,
            variance(mode[rows, 3:]) + spacing_m**2 / 4,
        )
        tail = 1 + ((local[:, 0] - x[:, None]) ** 2 + (local[:, 1] - y[:, None]) ** 2) / (
            4 * spread[:, None]
        ).astype(np.float32)
        density[rows] += (mode[rows, 0] / spread).astype(np.float32)[:, None] / (tail * tail * tail)
    return np.log(density)
