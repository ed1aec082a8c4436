"""Decide which samples have a line of sight (the paper's I and I′)."""

import numpy as np

from unilocpro.arrays import Bools, Floats
from unilocpro.settings.learning import Rule


def imperfect_flags(true_los: Bools, accuracy: float, rng: np.random.Generator) -> Bools:
    """Simulate an external identifier that is right with probability `accuracy` (p_I)."""
    return true_los ^ (rng.random(len(true_los)) >= accuracy)


def undecided(rule: Rule, flags: Floats) -> Bools:
    """The samples that their flags do not settle."""
    return np.isnan(flags) | (rule == "learned")


def identify(rule: Rule, by_map: Bools, flags: Floats, by_classifier: Bools) -> Bools:
    """Which samples to treat as LoS.

    Args:
        by_map: Whether each sample's model-based position is in the LoS region.
        flags: 1 for LoS and 0 for NLoS. Where one is NaN, the map and the classifier decide.
    """
    if rule == "conservative":
        return by_map
    flagged = np.where(undecided(rule, flags), by_map & by_classifier, flags == 1)
    return flagged if rule == "flag" else flagged & by_map
