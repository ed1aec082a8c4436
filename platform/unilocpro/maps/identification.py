"""Decide which samples have a line of sight (the paper's I and I′)."""

import numpy as np

from unilocpro.arrays import Bools, Floats, Metres
from unilocpro.maps.regions import Regions
from unilocpro.settings.learning import Rule


def imperfect_flags(true_los: Bools, accuracy: float, rng: np.random.Generator) -> Bools:
    """Simulate an external identifier that is right with probability `accuracy` (p_I)."""
    return true_los ^ (rng.random(len(true_los)) >= accuracy)


def identify(rule: Rule, model_based: Metres, flags: Floats, regions: Regions) -> Bools:
    """Which samples to treat as LoS.

    Args:
        model_based: Each sample's model-based position, shape [samples, 2].
        flags: 1 for LoS and 0 for NLoS. Where one is NaN, the map alone decides.
    """
    by_map = regions.in_los(model_based)
    if rule == "conservative":
        return by_map
    flagged = np.where(np.isnan(flags), by_map, flags == 1)
    return flagged if rule == "flag" else flagged & by_map
