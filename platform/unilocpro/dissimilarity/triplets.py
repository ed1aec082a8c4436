"""Triplets from a dissimilarity."""

import numpy as np

from unilocpro.arrays import Ints, Metres


def draw_triplets(
    dissimilarity_m: Metres, near_m: float, far_m: float, count: int, rng: np.random.Generator
) -> Ints:
    """Up to `count` rows (reference, positive, negative) with d⁺ <= near < d⁻ <= far: the paper's d_L and d_U.

    Args:
        dissimilarity_m: Shape [samples, samples].
    """
    others = np.where(np.eye(len(dissimilarity_m), dtype=bool), np.inf, dissimilarity_m)
    order, near, far = (
        others.argsort(axis=1),
        np.sum(others <= near_m, axis=1),
        np.sum(others <= far_m, axis=1),
    )
    reference = rng.integers(len(others), size=count)
    reference = reference[((near > 0) & (far > near))[reference]]
    positive, negative = rng.integers(0, near[reference]), rng.integers(near[reference], far[reference])
    return np.column_stack([reference, order[reference, positive], order[reference, negative]])
