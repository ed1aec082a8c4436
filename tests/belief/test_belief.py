"""The evidence, its search and its law, against quadrature, SciPy and the laws that drew the data."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sites import direct_paths, joint_site, make_site
from unilocpro.belief.fitting import fitted_law, fitting_rows
from unilocpro.belief.gaussians import covering_radius_m, merged
from unilocpro.belief.inference import Inference
from unilocpro.belief.law import DIRECT, LENGTH, Law, Links
from unilocpro.belief.observations import first_only
from unilocpro.belief.places import UNMAPPED, Places
from unilocpro.locating.locator import Locator
from unilocpro.locating.positioning import locate
from unilocpro.locating.receiver import Measured
from unilocpro.maps.buildings import Buildings
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import first_readings, joined
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

YARD = shapely.box(0, 0, 60, 40)
ANCHORS = np.array([(0, 0, 3), (60, 0, 3), (60, 40, 3), (0, 40, 3), (30, 0, 3), (30, 40, 3)], float)
quick = settings(derandomize=True, deadline=None, max_examples=10)


def anchors(places=ANCHORS, **keys):
    return Site.parse({"base_stations": [{"position": at} for at in places.tolist()]} | keys, "test")


def as_paths(range_m, azimuth=np.nan):
    """Readings [samples, stations] as the paths that a table gives."""
    angles = np.column_stack([np.broadcast_to(azimuth, range_m.shape).ravel(), np.full(range_m.size, np.nan)])
    samples, stations = range_m.shape
    gain, count = np.ones(range_m.size, complex), np.full(samples, stations)
    return PathSets.from_flat(gain, angles, range_m.ravel(), count, np.tile(np.arange(stations), samples))


def ranges(xy, places=ANCHORS):
    return np.linalg.norm(np.pad(xy, [(0, 0), (0, 1)], constant_values=1.5)[:, None] - places, axis=2)


def by_prior(site, readings, area=YARD):
    places, observed = Places(site, area), first_only(readings)
    return Inference(places, Law.prior(places, observed)), observed


def test_the_likelihood_of_a_reading_is_normalised():
    site = make_site(position=(30, -5, 8), antennas=4)
    cosine, length_m = np.meshgrid(np.linspace(-1, 1, 500, endpoint=False), np.arange(-60, 400, 0.04))
    inference, observed = by_prior(site, np.column_stack([cosine.ravel(), length_m.ravel()])[:, None][::7])
    ratio = np.exp(inference.explain(observed, np.tile((20.0, 20), (observed.samples, 1)), parts=()).evidence)
    # Strays are spread over the site's size, and here over 460 m.
    strays = 0.005 * (460 / inference.law.size_m - 1)
    assert ratio.mean() * 460 / inference.law.size_m == pytest.approx(1 + strays, abs=0.02)


@quick
@given(seed=st.integers(0, 10**6))
def test_the_search_and_the_solver_agree_with_a_fine_grid(seed):
    rng = np.random.default_rng(seed)
    user = rng.uniform((8, 8), (52, 32), (1, 2))
    inference, observed = by_prior(anchors(), (ranges(user) + rng.normal(0, 0.15, (1, 6)))[..., None])
    belief = inference.believe(observed)
    grid = user + np.mgrid[-2:2:0.02, -2:2:0.02].reshape(2, -1).T
    weight = np.exp(inference.explain(observed.at(np.zeros(len(grid), int)), grid, parts=()).evidence)
    np.testing.assert_allclose(belief.peak[0, :2], weight @ grid / weight.sum(), atol=0.03)
    assert np.trace(np.cov(grid.T, aweights=weight)) == pytest.approx(belief.peak[0, [2, 4]].sum(), rel=0.35)
    assert belief.modes[0, :, 0].sum() == pytest.approx(1)
    assert belief.evidence[0] == pytest.approx(np.log(weight.sum() * 0.02**2 / inference.area_m2), abs=1)


@quick
@given(seed=st.integers(0, 10**6))
def test_the_radius_holds_nine_tenths_of_a_mixture(seed):
    rng = np.random.default_rng(seed)
    weight, mean, spread = rng.dirichlet([3, 2, 1]), rng.normal(0, 2, (3, 2)), rng.uniform(0.5, 2, (3, 2))
    modes = np.column_stack([weight, mean, spread[:, 0] ** 2, np.zeros(3), spread[:, 1] ** 2])[None]
    mode = rng.choice(3, 50_000, p=weight)
    drawn = mean[mode] + spread[mode] * rng.normal(size=(50_000, 2))
    held = np.linalg.norm(drawn - mean[0], axis=1) < covering_radius_m(modes, mean[:1])
    assert held.mean() == pytest.approx(0.9, abs=0.015)
    np.testing.assert_allclose(merged(modes)[0, 2:], np.cov(drawn.T).ravel()[[0, 1, 3]], atol=0.25)


@pytest.mark.parametrize("clock", ["absolute", "shared"])
@pytest.mark.parametrize("width_m", [0.08, 0.7])
def test_the_law_that_drew_the_errors_is_found_without_labels_and_its_radius_holds(clock, width_m):
    rng, site = np.random.default_rng(0), anchors(clock=clock)
    users = rng.uniform((5, 5), (55, 35), (400, 2))
    range_m = ranges(users) + stats.t.rvs(3, scale=width_m, size=(400, 6), random_state=rng)
    range_m[:, 2] += (rng.random(400) < 0.5) * np.abs(stats.t.rvs(3, scale=8, size=400, random_state=rng))
    paths, unknown = (
        as_paths(range_m + (clock == "shared") * rng.uniform(0, 90, (400, 1))),
        np.full(400, np.nan),
    )
    places = Places(site, YARD)
    law = fitted_law(places, paths, Estimation(), unknown, None)
    rows = law.rows(places, Links(np.arange(6), np.full(6, UNMAPPED), np.full(6, 35.0), np.full(6, 3)))
    assert np.median(rows[:, LENGTH]) ** 0.5 == pytest.approx(width_m, rel=0.25)
    assert rows[2, DIRECT] == pytest.approx(0.5, abs=0.15) and np.delete(rows[:, DIRECT], 2).min() > 0.7
    found = locate(Locator(site, area=YARD, law=law), Measured.of_paths(paths), unknown)
    assert 0.85 < np.mean(np.linalg.norm(found.xy - users, axis=1) < found.radius_m) < 0.99


def test_bearings_alone_locate_and_north_is_no_seam():
    users = np.array([[30.0, 20], [29.99, 5], [50, 30]])
    toward = users[:, None] - ANCHORS[:, :2]
    paths = as_paths(np.full((3, 6), np.nan), np.arctan2(toward[..., 0], toward[..., 1]) % (2 * np.pi))
    found = locate(Locator(anchors()), Measured.of_paths(paths), np.full(3, np.nan))
    assert set(found.status) == {"ok"} and np.abs(found.xy - users).max() < 0.2


def test_a_mirror_image_is_a_rival_until_the_map_or_a_later_sample_settles_it():
    line = np.array([(0, 0, 3), (20, 0, 3), (40, 0, 3), (60, 30, 3)], float)
    users = np.column_stack([10 + np.arange(30.0), np.full(30, -6.0)])
    range_m, unknown = ranges(users, line), np.full(30, np.nan)
    range_m[:25, 3] = np.nan
    measured, both = Measured.of_paths(as_paths(range_m)), shapely.box(0, -30, 60, 30)
    assert set(locate(Locator(anchors(line), area=both), measured, unknown).reason[:25]) == {"ambiguous"}
    walked = locate(
        Locator(anchors(line), area=both), measured, unknown, Timeline.of(np.arange(30.0), np.zeros(30, int))
    )
    block = Buildings.of([shapely.box(0, 2, 50, 12)], np.array([1.6]))
    for found in (walked, locate(Locator(anchors(line), area=both, buildings=block), measured, unknown)):
        assert set(found.status) == {"ok"} and np.abs(found.xy - users).max() < 0.5


def test_readings_that_nothing_explains_are_not_ok():
    rng = np.random.default_rng(0)
    found = locate(
        Locator(anchors(), area=YARD),
        Measured.of_paths(as_paths(rng.uniform(3, 70, (200, 6)))),
        np.full(200, np.nan),
    )
    assert np.mean(found.status == "ok") < 0.3


def test_positions_are_the_same_on_a_national_grid():
    site, far = joint_site("shared"), np.array([500_000.0, 5_400_000.0, 0])
    users = np.random.default_rng(0).uniform((10, 10), (50, 30), (10, 2))
    readings = first_readings(joined([direct_paths(users, own) for own in site.stations]), site, Estimation())
    moved = site.with_stations(
        [own.with_station(position=tuple(own.base_station.position + far)) for own in site.stations]
    )
    here, there = (Inference.believe(*by_prior(own, readings, None)).peak for own in (site, moved))
    np.testing.assert_allclose(there - np.pad(far, (0, 2)), here, atol=1e-6)


def test_a_full_table_of_cells_changes_no_answer():
    users = np.random.default_rng(0).uniform((5, 5), (55, 35), (20, 2))
    inference, observed = by_prior(anchors(), ranges(users)[..., None])
    roomy = inference.believe(observed)
    small = replace(inference.places)
    vars(small)["cells"] = inference.places.cells._replace(anchor=np.zeros((50, 3)), used=np.array([50]))
    np.testing.assert_array_equal(Inference(small, inference.law).believe(observed).peak, roomy.peak)


def test_a_law_is_fitted_on_whole_stretches_from_all_over_a_recording():
    rows, timeline = fitting_rows(
        np.arange(6000) % 7 > 0, Timeline.of(np.arange(6000.0), np.arange(6000) % 2)
    )
    assert len(rows) == 400 and (rows % 7 > 0).all() and np.ptp(rows) > 5900
    pairs, seconds = timeline.steps()
    assert seconds.max() == 4 and len(pairs) > 380 and not (np.diff(rows[pairs]) % 2).any()
