"""The signature of a sample: the virtual positions of its paths."""

from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.radio.geometry import virtual_positions
from unilocpro.radio.paths import PathSets
from unilocpro.settings.site import Site

# The kernels keep sets of points as the bits of one integer.
MAX_POINTS = 32


class PointSets(NamedTuple):
    """Set `i` is `points[i, :, : sizes[i]]`. Coordinates come before slots, which lets the kernels use SIMD."""

    points: Metres  # [sets, 2, slots]
    sizes: Ints  # [sets]

    @classmethod
    def of(cls, paths: PathSets, site: Site) -> "PointSets":
        points = virtual_positions(paths.cosine, paths.length_m, site)
        return cls(np.ascontiguousarray(points.swapaxes(1, 2)), paths.count.astype(np.int64))


def early_path_masses(paths: PathSets, decay_per_m: float) -> Floats:
    """softmax(-κ · path length) over each sample's paths, shape [samples, slots].

    Args:
        decay_per_m: The paper's κ, for each metre of path length instead of each second.
    """
    first = np.where(paths.present, paths.length_m, np.inf).min(axis=1, keepdims=True)
    mass = np.exp(-decay_per_m * np.where(paths.present, paths.length_m - first, 0)) * paths.present
    return mass / np.maximum(mass.sum(axis=1, keepdims=True), 1)


def upper_pairs(start: int, stop: int, count: int) -> Ints:
    """The pairs (i, j) with start <= i < stop and i < j < count, row after row. Shape [pairs, 2]."""
    rows, columns = np.nonzero(np.arange(start, stop)[:, None] < np.arange(count))
    return np.column_stack([rows + start, columns])
