from dataclasses import replace

import numpy as np
import pytest

from sites import block_site
from unilocpro.belief.walks import Terrain
from unilocpro.learning.teaching import Taught, fitted_positions
from unilocpro.maps.prior import draw_positions
from unilocpro.maps.walls import WallGrid
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.paths import PathSets
from unilocpro.raytracing.extruded import write_scene
from unilocpro.raytracing.tracer import Tracer
from unilocpro.settings.simulation import Tracing
from unilocpro.twin.atlas import Atlas
from unilocpro.twin.clutter import with_strays
from unilocpro.twin.correction import correct_map

SITE, BUILDINGS, REGIONS = block_site()
TURN_RAD, STRAY = np.radians(0.6), (-0.7, 200.0)


@pytest.fixture(scope="module")
def corrected(tmp_path_factory):
    """The array is turned, and every second sample has a path that no building explains."""
    rng, tracing, unmoved = (
        np.random.default_rng(0),
        Tracing(depth=2, rays=20_000),
        BUILDINGS.per_surface(0.0, 0.0),
    )
    files = write_scene(BUILDINGS, REGIONS.area, SITE.carrier_hz, tmp_path_factory.mktemp("scene"), rng)
    surveyed, users = (draw_positions(REGIONS.outdoors, count, rng) for count in (400, 100))
    survey = Tracer(files, SITE).trace(surveyed, tracing)
    paths = Tracer(files, SITE.turned(TURN_RAD)).trace(users, tracing).paths
    users, paths = users[paths.count > 0], paths[paths.count > 0]
    kept = np.column_stack([paths.present, np.arange(len(users)) % 2 == 0])
    readings = np.hstack([paths.readings, np.tile(STRAY, (len(users), 1, 1))])[kept]
    gain = np.column_stack([paths.gain, np.abs(paths.gain).max(axis=1) / 2])[kept]
    measured = PathSets.from_flat(gain, readings[:, :1], readings[:, 1], kept.sum(axis=1))
    atlas = Atlas.of(surveyed, survey.paths, survey.vertices, BUILDINGS, unmoved, SITE)
    return users, paths, correct_map(measured, atlas, unmoved, BUILDINGS.per_surface(0.5, 1.0), SITE, rng)


def test_a_turned_array_is_found_with_the_positions(corrected):
    users, _, found = corrected
    assert found.turn_rad[0] == pytest.approx(TURN_RAD, rel=0.1)
    assert np.median(np.linalg.norm(found.positions - users, axis=1)) < 0.1


def test_the_twin_borrows_the_strays_as_often_and_as_strong_as_the_samples_have_them(corrected):
    users, paths, found = corrected
    lent = with_strays(paths, users, found, np.random.default_rng(0))
    stray = np.isclose(lent.cosine[..., 0], STRAY[0])
    assert 0.35 < stray.any(axis=1).mean() < 0.65
    assert np.median(
        (np.abs(lent.gain) / np.abs(paths.gain).max(axis=1, keepdims=True))[stray]
    ) == pytest.approx(0.5)
    clean = replace(found, stray_level=0 * found.stray_level)
    np.testing.assert_array_equal(with_strays(paths, users, clean, np.random.default_rng(0)).gain, paths.gain)


def test_a_walk_fixes_the_samples_that_their_own_paths_do_not(corrected):
    seconds, weak = np.arange(60.0), np.arange(60) % 5 == 2
    true, spread_m = np.column_stack([seconds, 0.5 * seconds]), np.where(weak, 3.0, 0.1)
    noisy = true + np.random.default_rng(0).normal(size=true.shape) * spread_m[:, None]
    found = replace(corrected[2], positions=noisy, position_spread_m=spread_m, explained=np.ones(60))
    believed, terrain = (
        Taught(true + 4, np.full(60, 5.0), np.ones(60, bool)),
        Terrain(1e4, WallGrid.around(None), 1.5),
    )
    assert fitted_positions(found, None, believed, terrain).sure.tolist() == (~weak).tolist()
    positions, _, sure = fitted_positions(found, Timeline.of(seconds, np.zeros(60, int)), believed, terrain)
    assert sure.mean() > 0.9 and np.abs(positions - true)[sure].max() < 0.3
    contradicting = believed._replace(spread_m=np.full(60, 0.1))
    np.testing.assert_array_equal(
        fitted_positions(found, None, contradicting, terrain).xy[~weak], true[~weak] + 4
    )
