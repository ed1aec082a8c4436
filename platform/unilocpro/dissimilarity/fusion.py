"""The paper's fused dissimilarity."""

import numpy as np

from unilocpro.arrays import Metres
from unilocpro.dissimilarity.metric import Block, Metric


def fuse(geodesic_m: Metres, wasserstein_m: Metres, *, threshold_m: float, decay_per_m: float) -> Metres:
    """α · geodesic + (1 - α) · Wasserstein, with α = 1 up to the threshold and 1 / (1 + ϑ · geodesic) above.

    Args:
        geodesic_m, wasserstein_m: The same pairs, in any one shape.
        threshold_m: The paper's d_thre.
        decay_per_m: The paper's ϑ.
    """
    share = np.where(geodesic_m <= threshold_m, 1, 1 / (1 + decay_per_m * geodesic_m))
    return share * geodesic_m + (1 - share) * wasserstein_m


def _block(
    block: Block, geodesic_m: Metres, wasserstein_m: Metres, threshold_m: float, decay_per_m: float
) -> Metres:
    return fuse(
        block.of_all(geodesic_m),
        block.of_all(wasserstein_m),
        threshold_m=threshold_m,
        decay_per_m=decay_per_m,
    )


METRIC = Metric(
    _block,
    built_on=("geodesic-gospa", "wasserstein"),
    settings=("fusion_threshold_m", "fusion_decay_per_m"),
    in_metres=True,
)
