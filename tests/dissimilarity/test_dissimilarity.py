import numpy as np
import ot
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist, pdist, squareform
from sklearn.manifold import Isomap

from sites import direct_paths, make_site, outside_data
from unilocpro.dissimilarity.embedding import classical_scaling
from unilocpro.dissimilarity.fusion import fuse
from unilocpro.dissimilarity.geodesic import geodesic, neighbour_graph
from unilocpro.dissimilarity.gospa import gospa
from unilocpro.dissimilarity.point_sets import PointSets, upper_pairs
from unilocpro.dissimilarity.wasserstein import wasserstein
from unilocpro.dissimilarity.waves import random_waves, wave_features

PAIRS = upper_pairs(0, 6, 6)


def random_sets(seed, tied):
    """With `tied`, few distinct places and equal masses: the degenerate case for both solvers."""
    rng = np.random.default_rng(seed)
    points = rng.integers(0, 3, (6, 2, 32)) * 8.0 if tied else rng.uniform(0, 80, (6, 2, 32))
    sets = PointSets(points, rng.integers(1, 33, 6))
    mass = (np.ones((6, 32)) if tied else rng.random((6, 32)) ** 8) * (np.arange(32) < sets.sizes[:, None])
    return (
        sets,
        mass / mass.sum(axis=1, keepdims=True),
        [p[:, :n].T for p, n in zip(points, sets.sizes, strict=True)],
    )


@settings(derandomize=True, deadline=None, max_examples=60)
@given(seed=st.integers(0, 10**6), tied=st.booleans(), cutoff=st.floats(0.5, 100))
def test_gospa_equals_scipys_assignment(seed, tied, cutoff):
    sets, _, lists = random_sets(seed, tied)
    expected = []
    for i, j in PAIRS:
        cost = np.minimum(cdist(lists[i], lists[j]), cutoff)
        total = cost[linear_sum_assignment(cost)].sum() + cutoff / 2 * abs(cost.shape[0] - cost.shape[1])
        expected.append(total / np.mean(cost.shape))
    np.testing.assert_allclose(gospa(sets, PAIRS, cutoff_m=cutoff), expected, atol=1e-9)


def test_gospa_takes_pairs_in_any_order_and_empty_sets():
    rng = np.random.default_rng(0)
    sets = PointSets(rng.uniform(0, 60, (150, 2, 32)), np.concatenate([[0, 0, 3], rng.integers(0, 33, 147)]))
    pairs = upper_pairs(0, 150, 150)
    in_order, order = gospa(sets, pairs, cutoff_m=20), rng.permutation(len(pairs))
    np.testing.assert_allclose(gospa(sets, pairs[order, ::-1], cutoff_m=20), in_order[order], atol=1e-9)
    assert gospa(sets, np.array([[0, 1], [0, 2], [2, 2]]), cutoff_m=20).tolist() == [0, 20, 0]
    with pytest.raises(ValueError, match="at most 32"):
        gospa(PointSets(np.zeros((2, 2, 33)), np.array([1, 33])), pairs[:1], cutoff_m=20)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(seed=st.integers(0, 10**6), tied=st.booleans())
def test_wasserstein_equals_pot(seed, tied):
    sets, mass, lists = random_sets(seed, tied)
    expected = [
        ot.emd2(mass[i, : len(lists[i])], mass[j, : len(lists[j])], cdist(lists[i], lists[j]))
        for i, j in PAIRS
    ]
    np.testing.assert_allclose(wasserstein(sets, mass, PAIRS), expected, atol=1e-7)


def test_gospa_equals_the_matlab_reference():
    case = scipy.io.loadmat(outside_data("gospa") / "gospa_matlab.mat")
    first, second = case["x_mat"], case["y_mat"]
    points = np.zeros((2, 2, max(first.shape[1], second.shape[1])))
    points[0, :, : first.shape[1]], points[1, :, : second.shape[1]] = first, second
    sets = PointSets(points, np.array([first.shape[1], second.shape[1]]))
    assert gospa(sets, np.array([[0, 1]]), cutoff_m=8, normalise=False)[0] == pytest.approx(32.73676032916644)


def test_the_geodesic_equals_isomaps():
    points = np.random.default_rng(0).random((60, 2))
    expected = Isomap(n_neighbors=8).fit(points).dist_matrix_
    np.testing.assert_allclose(geodesic(neighbour_graph(cdist(points, points), 8)), expected, atol=1e-9)


def test_separate_clusters_and_twins_are_joined_by_their_shortest_links():
    line = np.array([0, 0, 1, 50, 51, 52, 200, 201, 201.0])[:, None]
    np.testing.assert_allclose(geodesic(neighbour_graph(cdist(line, line), 1)), cdist(line, line), atol=1e-9)


def test_fusion_follows_the_papers_formula():
    fused = fuse(np.array([10.0, 100]), np.array([3.0, 40]), threshold_m=10, decay_per_m=0.03)
    np.testing.assert_allclose(fused, [10, 100 / 4 + 40 * 3 / 4])


def test_classical_scaling_restores_true_distances():
    distances = pdist(np.random.default_rng(0).random((30, 2)))
    np.testing.assert_allclose(pdist(classical_scaling(squareform(distances))), distances, atol=1e-8)


def test_wave_features_keep_centimetres_on_a_national_grid():
    waves, overlaps = random_waves([10.0], 64, np.random.default_rng(0)), []
    for origin in ((0, 0), (500_000, 5_400_000)):
        site = make_site(position=(*origin, 20))
        paths = direct_paths(np.array([[10, 30], [10.05, 30]]) + origin, site)
        first, second = wave_features(paths.cosine, paths.length_m, np.abs(paths.gain), waves, site)
        overlaps.append(np.linalg.norm(first - second))
    assert overlaps[1] == pytest.approx(overlaps[0], rel=0.01)
