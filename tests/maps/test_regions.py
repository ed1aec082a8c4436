import numpy as np
import pytest
import shapely

from sites import make_site
from unilocpro.errors import UserError
from unilocpro.maps.identification import identify, imperfect_flags
from unilocpro.maps.prior import Density, check_grid, draw_positions, target_grid
from unilocpro.maps.regions import Regions
from unilocpro.maps.shadows import extrude
from unilocpro.maps.transport import transported

AREA = shapely.box(-50, 0, 50, 60)
HALVES = Regions(shapely.box(0, 0, 50, 20), shapely.box(0, 20, 50, 60), shapely.Polygon(), AREA)


@pytest.mark.parametrize(("mast_m", "shadow_end_m"), [(21.5, 40), (11.5, 60), (5, 60), (1.5, 60)])
def test_a_blocks_shadow_follows_from_similar_triangles(mast_m, shadow_end_m):
    block = shapely.box(-5, 10, 5, 20)
    regions = Regions.from_mesh(extrude([block], [11.5]), AREA, make_site(position=(0, 0, mast_m)))
    # The front corners shade the rays x = ±y/2: as far as y = 20 if the mast is twice as high as the roof.
    corners = [(-5, 10), (5, 10), (10, 20), (10, 40), (-10, 40), (-10, 20)]
    hidden = shapely.Polygon(corners if shadow_end_m == 40 else [(-5, 10), (5, 10), (30, 60), (-30, 60)])
    assert regions.nlos.symmetric_difference(hidden.difference(block)).area < 1
    assert regions.los.area + regions.nlos.area == pytest.approx(AREA.area - block.area, abs=1)


def test_a_courtyard_is_outdoors_and_nothing_behind_the_array_is():
    ring = shapely.box(-10, 20, 10, 40).difference(shapely.box(-3, 27, 3, 33))
    regions = Regions.from_mesh(extrude([ring], [30.0]), AREA, make_site(position=(0, 5, 20)))
    assert regions.nlos.contains(shapely.Point(0, 30))
    assert regions.outdoors.bounds[1] == pytest.approx(5, abs=0.01)


def test_users_and_the_grid_follow_a_given_density():
    density = Density(np.array([[-25.0, 30], [25, 30]]), np.array([1.0, 3]))
    drawn = draw_positions(AREA, 4000, np.random.default_rng(0), density)
    points, mass = target_grid(AREA, 2, density)
    assert shapely.contains_xy(AREA, drawn).all()
    assert np.mean(drawn[:, 0] > 0) == pytest.approx(0.75, abs=0.02)
    assert mass[points[:, 0] > 0].sum() == pytest.approx(0.75)


def test_the_rules_of_identification():
    by_map = HALVES.in_los(np.array([[5, 5]] * 4 + [[5, 30]] * 4))
    flags, by_classifier = np.array([1, 0, np.nan, np.nan] * 2), np.array([0, 1, 1, 0] * 2, bool)
    expected = {
        "flag": [1, 0, 1, 0, 1, 0, 0, 0],
        "flag-and-map": [1, 0, 1, 0, 0, 0, 0, 0],
        "conservative": [1, 1, 1, 1, 0, 0, 0, 0],
        "learned": [0, 1, 1, 0, 0, 0, 0, 0],
    }
    assert {rule: identify(rule, by_map, flags, by_classifier).tolist() for rule in expected} == expected
    assert imperfect_flags(np.ones(9000, bool), 0.8, np.random.default_rng(0)).mean() == pytest.approx(
        0.8, abs=0.02
    )


def test_transport_undoes_a_shift_and_a_stretch():
    points, mass = target_grid(AREA, 10, None)
    np.testing.assert_allclose(transported(points * (2, 0.5) + 100, points, mass), points, atol=1e-9)


def test_a_grid_that_is_too_fine_is_refused_by_its_setting_without_being_made():
    region = shapely.box(0, 0, 100, 80)
    check_grid(region, 0.021)
    with pytest.raises(UserError, match=r"transport\.grid_spacing_m of 0\.001 m.*above 0\.02 m"):
        check_grid(region, 0.001, "transport.grid_spacing_m")
