import numpy as np

from unilocpro.belief.walks import Terrain, join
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
