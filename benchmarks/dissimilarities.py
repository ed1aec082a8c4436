"""GOSPA against SciPy, and Wasserstein against POT."""

from collections.abc import Iterator

import numpy as np
import ot
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from benchmarks.harness import SITE, Result, timed, users
from unilocpro.dissimilarity.gospa import gospa
from unilocpro.dissimilarity.point_sets import PointSets, early_path_masses, upper_pairs
from unilocpro.dissimilarity.wasserstein import wasserstein
from unilocpro.radio.omp import estimate_paths

CUTOFF_M = 20.0


def measure() -> Iterator[Result]:
    paths = estimate_paths(users()[2], SITE)
    paths = paths[paths.count > 0]
    sets, masses, pairs = (
        PointSets.of(paths, SITE),
        early_path_masses(paths, 0.1),
        upper_pairs(0, len(paths), len(paths)),
    )
    points = [np.ascontiguousarray(padded[:, :size].T) for padded, size in zip(*sets, strict=True)]
    weights = [padded[:size] for padded, size in zip(masses, sets.sizes, strict=True)]

    def by_scipy(first: int, second: int) -> float:
        cost = np.minimum(cdist(points[first], points[second]), CUTOFF_M)
        rows, columns = cost.shape
        return (
            (cost[linear_sum_assignment(cost)].sum() + CUTOFF_M / 2 * abs(rows - columns))
            * 2
            / (rows + columns)
        )

    def by_pot(first: int, second: int) -> float:
        return ot.emd2(weights[first], weights[second], cdist(points[first], points[second]))

    for work, ours, baseline, target in (
        ("GOSPA", lambda: gospa(sets, pairs, cutoff_m=CUTOFF_M), by_scipy, 40),
        ("Exact Wasserstein", lambda: wasserstein(sets, masses, pairs), by_pot, 60),
    ):
        ours_s, found = timed(ours)
        baseline_s, expected = timed(lambda one=baseline: [one(*pair) for pair in pairs.tolist()])
        gap = np.abs(found - expected).max()
        yield Result(
            work,
            "a pair",
            ours_s / len(pairs),
            baseline_s / len(pairs),
            target,
            gap < 1e-6,
            f"within {gap:.0e} m",
        )
