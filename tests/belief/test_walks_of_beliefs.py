import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from unilocpro.belief.radius import shared_variance
from unilocpro.motion.kalman import kalman_smooth
from unilocpro.motion.timeline import Timeline
from unilocpro.motion.tour import short_tour, timestamps
from unilocpro.motion.walks import simulated_walks
from unilocpro.released.smoothing import Modes, Walls, smooth

FIELD, OPEN = shapely.box(-500, -500, 500, 500), Walls.of(None)


def walked(paces, samples, interval_s, seed=0, region=FIELD):
    rng, paces = np.random.default_rng(seed), np.array(paces, float)
    starts = np.zeros((len(paces), 2))
    xy, time_s, walk = simulated_walks(region, starts, samples * len(paces), interval_s, paces, rng)
    return xy, Timeline.of(time_s, walk), rng


def one_mode(xy, spread_m):
    return Modes(xy[:, None], np.full((len(xy), 1), spread_m), np.ones((len(xy), 1)))


def errors(xy, true):
    return np.linalg.norm(xy - true, axis=1)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(seed=st.integers(0, 10**6))
def test_the_kalman_smoother_leaves_out_as_the_gaussian_process_of_an_integrated_random_walk_does(seed):
    rng, agility = np.random.default_rng(seed), 0.3
    step_s = np.r_[0, rng.uniform(0.2, 2, 19)]
    xy, variance = rng.normal(size=(20, 2)).cumsum(axis=0), rng.uniform(0.1, 1, 20)
    seen = np.column_stack([xy, variance, 0 * variance, variance])
    others, _, _ = kalman_smooth(step_s, seen, np.full(len(xy), agility), step_s == 0, True)

    t = step_s.cumsum()
    early, late = np.minimum.outer(t, t), np.maximum.outer(t, t)
    precision = np.linalg.inv(
        agility * early**2 * (late / 2 - early / 6) + 1e6 + 1e3 * np.outer(t, t) + np.diag(variance)
    )
    np.testing.assert_allclose(others[:, :2], xy - precision @ xy / np.diag(precision)[:, None], atol=1e-3)
    np.testing.assert_allclose(others[:, 2], 1 / np.diag(precision) - variance, atol=1e-3)


def test_a_long_walk_of_slanted_errors_stays_stable():
    rng = np.random.default_rng(0)
    seen = np.column_stack(
        [rng.normal(size=(3000, 2)), np.ones(3000), rng.uniform(-0.9, 0.9, 3000), np.ones(3000)]
    )
    others = kalman_smooth(np.ones(3000), seen, np.ones(3000), np.arange(3000) == 0, True)[0]
    assert (others[:, 2] > 0.1).all() and (others[:, 2] * others[:, 4] > others[:, 3] ** 2).all()


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_the_shared_variance_is_that_of_a_mean_over_a_stretch(correlation):
    errors = lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=(9000, 4)), axis=0)
    measured = errors.reshape(-1, 9, 4).mean(axis=1).var() / errors.var()
    # The mean of nine keeps all that is shared, and a ninth of the rest.
    assert (1 + 8 * shared_variance(errors**3)) / 9 == pytest.approx(measured, abs=0.03)


@pytest.mark.parametrize(("interval_s", "samples"), [(1, 300), (0.1, 2000), (0.01, 6000)])
def test_a_walkers_speed_is_measured_at_any_rate(interval_s, samples):
    true, timeline, rng = walked([1.0], samples, interval_s)
    speed = timeline.speed(true + rng.normal(0, 0.04, true.shape), np.ones(samples, bool))
    assert speed.typical == pytest.approx(1, rel=0.15) and speed.high < 1.5


def test_the_winding_tour_is_measured_step_by_step():
    rng = np.random.default_rng(0)
    for users in (200, 1800):
        xy = rng.uniform(0, 100, (users, 2))
        xy = xy[short_tour(xy)]
        timeline = Timeline.of(timestamps(xy, 10, 0, rng), np.zeros(users, int))
        assert timeline.speed(xy, xy[:, 0] < 30).low == pytest.approx(10)


def test_walkers_and_cars_keep_their_own_speeds_across_a_gap():
    true, timeline, _ = walked([1.0, 12.0], 300, 1.0)
    paused = Timeline.of(timeline.time_s + 3600 * (timeline.time_s % 100 // 50), timeline.trajectory)
    for times in (timeline, paused):
        typical = times.speeds(true, np.ones(600, bool))[:, 1]
        np.testing.assert_allclose(typical, np.repeat([1, 12], 300), rtol=0.15)


def test_simulated_walks_stop_and_never_cut_a_corner():
    yard = shapely.box(-20, -20, 20, 20) - shapely.box(2, -12, 2.5, 12)
    true, timeline, _ = walked([1.5] * 4, 400, 1.0, region=yard)
    steps = true[timeline.steps()[0]]
    moving = errors(steps[:, 0], steps[:, 1]) > 0
    assert 0.7 < moving.mean() < 0.97 and shapely.contains(yard, shapely.linestrings(steps[moving])).all()


@pytest.mark.parametrize(("pace", "interval_s"), [(1.2, 1), (1.2, 0.05), (12, 0.2)])
def test_smoothing_halves_noise_and_passes_over_wild_estimates(pace, interval_s):
    true, timeline, rng = walked([pace] * 2, 600, interval_s)
    noisy = true + rng.normal(0, 0.5, true.shape)
    wild = np.arange(25, 1200, 50)
    noisy[wild] += 40
    smoothed = smooth(one_mode(noisy, 0.5), timeline, OPEN)
    assert (smoothed.mode[wild] == -1).all()
    assert np.nanmean(errors(smoothed.xy, true)) < 0.55 * np.median(errors(noisy, true))


def test_exact_estimates_of_strangers_on_one_trajectory_stay_where_they_are():
    xy = np.random.default_rng(0).uniform(0, 100, (300, 2))
    smoothed = smooth(one_mode(xy, 0.05), Timeline.of(np.arange(300.0), np.zeros(300, int)), OPEN)
    assert np.isnan(smoothed.xy).all() and not smoothed.astray.any()


def test_of_two_modes_the_one_on_the_walks_side_of_a_wall_wins():
    true = np.column_stack([np.arange(40.0), np.zeros(40)])
    modes = Modes(np.stack([true, true], axis=1), np.full((40, 2), 0.3), np.tile([1.0, 0.0], (40, 1)))
    modes.xy[20:22, 0, 1], modes.weight[20:22, 1] = 1.0, 0.01
    timeline = Timeline.of(np.arange(40.0), np.zeros(40, int))
    assert (smooth(modes, timeline, OPEN).mode == 0).all()
    walled = smooth(modes, timeline, Walls.of(shapely.box(0, 0.4, 40, 0.6)))
    assert (walled.mode[20:22] == 1).all() and errors(walled.xy, true).max() < 0.05


def test_a_sample_without_an_estimate_is_filled_in_only_between_neighbours():
    true, timeline, _ = walked([1.0], 60, 1.0)
    modes = one_mode(true, 0.1)
    modes.weight[[0, 30, 59]] = 0
    smoothed = smooth(modes, timeline, OPEN)
    assert np.isnan(smoothed.xy[[0, 59]]).all() and errors(smoothed.xy, true)[30] < 0.3
    assert smoothed.spread_m[30] > smoothed.spread_m[28]


def test_the_order_of_the_rows_does_not_matter():
    true, timeline, rng = walked([1.0, 2.0], 100, 1.0)
    modes, order = one_mode(true + rng.normal(0, 0.3, true.shape), 0.3), rng.permutation(200)
    shuffled = Timeline.of(timeline.time_s[order], timeline.trajectory[order])
    np.testing.assert_allclose(
        smooth(modes[order], shuffled, OPEN).xy, smooth(modes, timeline, OPEN).xy[order]
    )
