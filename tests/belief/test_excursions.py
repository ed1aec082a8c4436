import numpy as np
import shapely

from courtyard import court_site, heard, users
from unilocpro.belief.walks import Terrain, join
from unilocpro.locating.locator import Locator
from unilocpro.locating.positioning import locate
from unilocpro.locating.receiver import Measured
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.walls import WallGrid

TIME_S = np.arange(120.0)
TRUE = np.column_stack([1.2 * TIME_S, np.zeros(120)])


def joined(xy, evidence):
    modes = np.column_stack([np.ones(120), xy, np.tile((0.1, 0, 0.1), (120, 1))])[:, None]
    return join(TIME_S, modes, Terrain(2e4, WallGrid.around(None), 1.5), evidence=evidence)


def mirrored(*stretches):
    xy = TRUE.copy()
    for stretch in stretches:
        xy[stretch, 1] = 60
    return xy


def test_a_walk_passes_over_its_mirror_image():
    walk = joined(mirrored(slice(50, 70)), np.ones(120))
    assert np.flatnonzero(walk.passed_over).tolist() == list(range(50, 70)) and not walk.jumps.any()
    np.testing.assert_allclose(walk.peak[:, :2], TRUE, atol=0.3)


def test_a_stretch_that_fits_well_is_kept_between_two_that_do_not():
    xy = mirrored(slice(25, 50), slice(65, 90))
    walk = joined(xy, np.where(xy[:, 1], -1.0, 9.0))
    assert (walk.passed_over == (xy[:, 1] > 0)).all()


def test_a_leap_without_a_return_stays_one():
    walk = joined(mirrored(slice(70, None)), np.ones(120))
    assert not walk.passed_over.any() and np.flatnonzero(walk.jumps).tolist() == [70]


def test_a_building_behind_a_line_of_antennas_hides_no_mirror_images():
    site = court_site().with_station(antennas=32, second_axis=None)
    true = users(40, 0)
    behind = Buildings.of([shapely.box(-40, -80, -20, 120)], np.array([22.0]))
    measured = Measured.of_paths(heard(true, site, 0))
    found = locate(Locator(site, "map-based", buildings=behind), measured, np.full(40, np.nan))
    assert (
        np.mean(found.status == "ok") > 0.9
        and np.median(np.linalg.norm(found.xy - true[:, :2], axis=1)) < 0.5
    )
