"""A first chart straight from a dissimilarity."""

import numpy as np
from scipy.sparse.linalg import eigsh

from unilocpro.arrays import Floats


def classical_scaling(dissimilarity: Floats) -> Floats:
    """The points [samples, 2] whose inner products best match those that `dissimilarity` implies."""
    inner = -0.5 * dissimilarity.astype(float) ** 2
    inner -= inner.mean(axis=0)
    inner -= inner.mean(axis=1, keepdims=True)
    if not inner.any():
        return np.zeros((len(inner), 2))
    values, vectors = eigsh(inner, 2, which="LA", v0=np.cos(np.arange(len(inner))))
    return vectors * np.sqrt(np.maximum(values, 0))
