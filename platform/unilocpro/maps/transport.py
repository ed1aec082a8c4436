"""Exact optimal transport between estimates and the map's target grid."""

import os
from types import ModuleType

import numpy as np
from scipy.spatial.distance import cdist

from unilocpro.arrays import Floats, Metres


def transported(positions: Metres, targets: Metres, mass: Floats) -> Metres:
    """UNILoc's labels: where one solve under the squared distance takes each of `positions`, on average.

    Args:
        positions: Shape [samples, 2], of equal mass.
        targets, mass: Shapes [points, 2] and [points].
    """
    plan = _plan(cdist(positions, targets, "sqeuclidean"), mass)
    return plan @ targets / plan.sum(axis=1, keepdims=True)


def transport_distance_m(positions: Metres, targets: Metres, mass: Floats) -> float:
    """The first-order Wasserstein distance from `positions` to the weighted `targets`."""
    cost = cdist(positions, targets)
    return float(np.sum(_plan(cost, mass) * cost))


def import_pot() -> ModuleType:
    # POT would otherwise import TensorFlow, which takes seconds.
    os.environ.setdefault("POT_BACKEND_DISABLE_TENSORFLOW", "1")
    import ot

    return ot


def _plan(cost: Floats, mass: Floats) -> Floats:
    return import_pot().emd(np.full(len(cost), 1 / len(cost)), mass, cost, numItermax=10**9)
