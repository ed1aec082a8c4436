"""Gaussians in the plane as rows of x, y and a covariance (xx, xy, yy). A mode has its weight before those."""

import numpy as np
from scipy.special import gammainc

from unilocpro.arrays import Floats, Metres

COVERAGE = 0.9
# The radius that holds nine tenths of a round Gaussian, in deviations along one axis.
RADIUS_IN_DEVIATIONS = float(np.sqrt(-2 * np.log(1 - COVERAGE)))
# Places elsewhere are a rival once they are a third as likely as the chosen one.
RIVAL_SHARE = 0.25


def inverse(covariance: Floats) -> Floats:
    xx, xy, yy = np.moveaxis(covariance, -1, 0)
    return np.stack([yy, -xy, xx], axis=-1) / np.maximum(xx * yy - xy * xy, 1e-300)[..., None]


def times(matrix: Floats, vector: Floats) -> Floats:
    return matrix[..., :2] * vector[..., :1] + matrix[..., 1:] * vector[..., 1:]


def squared_distance(apart: Metres, covariance: Floats) -> Floats:
    """Mahalanobis's."""
    return np.sum(apart * times(inverse(covariance), apart), axis=-1)


def variance(covariance: Floats) -> Floats:
    """The mean over both axes."""
    return (covariance[..., 0] + covariance[..., 2]) / 2


def round_covariance(variances: Floats) -> Floats:
    return variances[..., None] * np.array([1.0, 0.0, 1.0])


def outer(vector: Floats) -> Floats:
    return vector[..., [0, 0, 1]] * vector[..., [0, 1, 1]]


def at_least(matrix: Floats, least: Floats) -> Floats:
    """With its eigenvalues raised to `least`."""
    values, vectors = np.linalg.eigh(matrix[..., [0, 1, 1, 2]].reshape(-1, 2, 2))
    return np.einsum("nk,nkc->nc", np.maximum(values, least[:, None]), outer(vectors.swapaxes(1, 2)))


def merged(modes: Floats) -> Floats:
    """The one Gaussian with the moments of `modes` [samples, modes, 6]; NaN where they have no weight."""
    with np.errstate(invalid="ignore"):
        weight = modes[..., :1] / modes[..., :1].sum(axis=1, keepdims=True)
    mean = np.sum(weight * modes[..., 1:3], axis=1)
    return np.hstack(
        [mean, np.sum(weight * (modes[..., 3:] + outer(modes[..., 1:3] - mean[:, None])), axis=1)]
    )


def rival_share(modes: Floats, peak: Floats, radius_m: Metres | None = None) -> Floats:
    """The weight of the `modes` that are over three radii from each `peak`, beyond their own width."""
    radius_m = RADIUS_IN_DEVIATIONS * np.sqrt(variance(peak[:, 2:])) if radius_m is None else radius_m
    reach_m = 3 * radius_m[:, None] + np.sqrt(variance(modes[..., 3:]))
    return np.sum(
        modes[..., 0] * (np.linalg.norm(modes[..., 1:3] - peak[:, None, :2], axis=2) > reach_m), axis=1
    )


def covering_radius_m(modes: Floats, centre: Metres, coverage: float = COVERAGE) -> Metres:
    """Of the circle about `centre` that holds `coverage` of the `modes`.

    A mode's squared distance is taken for the gamma variable with its mean and variance (Patnaik, 1949).
    """
    sample, mode = np.nonzero((modes[..., 0] > 1e-3) & np.isfinite(centre[:, :1]))
    own = modes[sample, mode]
    apart, (xx, xy, yy) = own[:, 1:3] - centre[sample], own[:, 3:].T
    mean = np.sum(apart**2, axis=1) + xx + yy
    spread = 2 * (xx**2 + 2 * xy**2 + yy**2) + 4 * np.sum(apart * times(own[:, 3:], apart), axis=1)
    wanted = coverage * np.bincount(sample, own[:, 0], len(modes))
    low, high = np.full((2, len(modes)), np.log([[1e-4], [1e5]]))
    for _ in range(12):
        middle = (low + high) / 2
        held = own[:, 0] * gammainc(mean**2 / spread, np.exp(2 * middle[sample]) * mean / spread)
        enough = np.bincount(sample, held, len(modes)) >= wanted
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.where(wanted > 0, np.exp(high), np.nan)
