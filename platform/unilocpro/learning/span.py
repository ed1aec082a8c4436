"""A batch's features lie in a space no larger than the batch, and training there is far cheaper.

Gradients never leave that space. Its weakest directions only let the network learn the batch by heart.
"""

import numpy as np
import scipy.linalg

from unilocpro.arrays import Floats
from unilocpro.settings.learning import Features

# Of the strongest direction's variance. Weaker ones are rounding.
_NEGLIGIBLE = 1e-7


def input_basis(features: Floats, settings: Features) -> Floats | None:
    """The matrix that takes the paper's features to what the network trains on; None to train on them as they are."""
    # Dropout would take the features out of their span.
    if settings.kind != "angle-delay" or settings.dropout:
        return None
    scale = np.repeat([1, settings.phase_weight], features.shape[1] // 2).astype(features.dtype)
    span = span_of(features * scale, settings.directions)
    return span * scale[:, None] if span.size else None


def span_of(features: Floats, most: int | None = None) -> Floats:
    """An orthonormal basis [features, directions] of how `features` [samples, features] differ, the strongest first."""
    centred = features - features.mean(axis=0)
    variance, mixes = scipy.linalg.eigh((centred @ centred.T).astype(float))
    kept = np.flatnonzero(variance > _NEGLIGIBLE * variance[-1])[::-1][:most]
    return centred.T @ (mixes[:, kept] / np.sqrt(variance[kept])).astype(features.dtype)
