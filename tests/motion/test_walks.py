import numpy as np
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from unilocpro.motion.timeline import Timeline
from unilocpro.motion.tour import short_tour, timestamps

AREA = shapely.box(-50, 0, 50, 60)


def test_the_tour_is_near_the_shortest_and_its_times_are_finite_at_any_spread():
    rng = np.random.default_rng(0)
    points = rng.random((1000, 2))
    order = short_tour(points)
    assert sorted(order) == list(range(1000))
    # The shortest tour of n uniform points in a unit square is about 0.73 √n long at this size.
    assert timestamps(points[order], 1, 0, rng)[-1] < 1.12 * 0.73 * np.sqrt(1000)
    steps = np.diff(timestamps(points[order], 1, 5, rng))
    assert np.isfinite(steps).all() and (steps > 0).all()


@settings(derandomize=True, deadline=None, max_examples=30)
@given(seed=st.integers(0, 10**6))
def test_triplets_keep_their_windows_and_never_cross_trajectories(seed):
    rng = np.random.default_rng(seed)
    time_s, trajectory = rng.uniform(0, 20, 100) + 1.7e9, rng.integers(3, size=100)
    time_s[::9] = np.nan
    triplets, seconds = Timeline.of(time_s, trajectory).triplets(1, 5, 500, rng)
    near, far = (np.abs(time_s[triplets[:, other]] - time_s[triplets[:, 0]]) for other in (1, 2))
    assert len(triplets) > 200 and (np.ptp(trajectory[triplets], axis=1) == 0).all()
    assert ((near > 0) & (near <= 1) & (far > 1) & (far <= 5)).all()
    np.testing.assert_allclose(seconds, near, atol=1e-6)


def test_a_tiled_tour_visits_everyone_and_stays_short():
    positions = np.random.default_rng(0).random((21_000, 2))
    order = short_tour(positions)
    assert sorted(order) == list(range(21_000))
    # The shortest tour of n random points in the unit square is about 0.7124 √n long.
    assert np.linalg.norm(np.diff(positions[order], axis=0), axis=1).sum() < 1.2 * 0.7124 * np.sqrt(21_000)
