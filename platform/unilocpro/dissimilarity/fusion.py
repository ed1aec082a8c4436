"""The paper's fused dissimilarity."""

import numpy as np

from unilocpro.arrays import Metres


def fuse(geodesic_m: Metres, wasserstein_m: Metres, *, threshold_m: float, decay_per_m: float) -> Metres:
    """α · geodesic + (1 - α) · Wasserstein, with α = 1 up to the threshold and 1 / (1 + ϑ · geodesic) above.

    Args:
        geodesic_m, wasserstein_m: The same pairs, in any one shape.
        threshold_m: The paper's d_thre.
        decay_per_m: The paper's ϑ.
    """
    share = np.where(geodesic_m <= threshold_m, 1, 1 / (1 + decay_per_m * geodesic_m))
    return share * geodesic_m + (1 - share) * wasserstein_m
