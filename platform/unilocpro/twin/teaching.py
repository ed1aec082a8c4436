"""What the samples' fitted positions can teach a network."""

import numpy as np

from unilocpro.arrays import Bools, Metres
from unilocpro.motion.estimates import Modes
from unilocpro.motion.route import Walls
from unilocpro.motion.smoothing import smooth
from unilocpro.motion.timeline import Timeline
from unilocpro.twin.correction import Correction

_LEAST_EXPLAINED = 0.5
_MOST_SPREAD_M = 1.0


def taught_positions(found: Correction, timeline: Timeline | None) -> tuple[Metres, Bools]:
    """Each sample's position, and whether it is sure enough to train on.

    A weak sample has too few paths to fix its position, but its neighbours along a `timeline` may fix it.
    """
    positions, spread_m, explained = (
        found.positions,
        found.position_spread_m,
        found.explained > _LEAST_EXPLAINED,
    )
    if timeline is not None:
        modes = Modes(positions[:, None], spread_m[:, None], np.ones((len(positions), 1)))
        smoothed = smooth(modes, timeline, Walls.of(None))
        walked = np.isfinite(smoothed.xy[:, 0])
        positions = np.where(walked[:, None], smoothed.xy, positions)
        spread_m = np.where(walked, smoothed.spread_m, spread_m)
        explained = (explained | walked) & ~smoothed.astray
    return positions, explained & (spread_m < _MOST_SPREAD_M)
