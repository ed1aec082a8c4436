"""A batch's features lie in a space no larger than the batch, and training there is far cheaper.

Gradients never leave that space, so nothing that the first layer could learn is lost.
"""

import numpy as np
import scipy.linalg

from unilocpro.arrays import Floats

# Of the strongest direction's variance. Weaker ones are rounding.
_NEGLIGIBLE = 1e-7


def span_of(features: Floats) -> Floats:
    """An orthonormal basis [features, directions] of how `features` [samples, features] differ, the strongest first."""
    centred = features - features.mean(axis=0)
    variance, mixes = scipy.linalg.eigh((centred @ centred.T).astype(float))
    kept = np.flatnonzero(variance > _NEGLIGIBLE * variance[-1])[::-1]
    return centred.T @ (mixes[:, kept] / np.sqrt(variance[kept])).astype(features.dtype)
