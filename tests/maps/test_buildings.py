import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from unilocpro.maps.buildings import Buildings
from unilocpro.maps.prior import crowded, draw_positions

COURT = shapely.box(0, 0, 20, 10).difference(shapely.box(5, 3, 9, 7))
BLOCKS = Buildings.of([COURT, shapely.Polygon([(30, 0), (40, 0), (33, 9)])], np.array([12.0, 7.0]))


def test_moving_every_wall_outward_is_a_buffer():
    moved = BLOCKS.moved(BLOCKS.per_surface(0.5, -2))
    for before, after in zip(BLOCKS.outlines, moved.outlines, strict=True):
        assert after.symmetric_difference(before.buffer(0.5, join_style="mitre")).area < 1e-6
    assert moved.heights_m.tolist() == [10, 5]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(0, 8))
def test_footprints_and_heights_come_back_from_their_mesh_however_the_walls_cross(seed, spread_m):
    court = BLOCKS.only(np.array([True, False]))
    moved = court.moved(np.random.default_rng(seed).normal(0, court.per_surface(spread_m, 1)))
    found = Buildings.from_mesh(moved.triangles(), 1.5)
    assert shapely.union_all(found.footprints).symmetric_difference(moved.footprints[0]).area < 6
    np.testing.assert_allclose(found.heights_m, moved.heights_m[0])


def test_a_point_is_on_a_wall_a_roof_edge_a_corner_or_nothing():
    found = BLOCKS.surfaces_at(np.array([(10.0, 0, 5), (10, 0, 12), (20, 0, 5), (10, 0, 13)]))
    normals = [{tuple(BLOCKS.normals[surface].round()) for surface in pair if surface >= 0} for pair in found]
    assert normals == [{(0, -1, 0)}, {(0, -1, 0), (0, 0, 1)}, {(0, -1, 0), (1, 0, 0)}, set()]


def test_crowding_tilts_the_users_toward_the_east():
    region = shapely.box(0, 0, 100, 20)
    x = draw_positions(region, 20_000, np.random.default_rng(0), crowded(region, None, 16))[:, 0]
    assert np.mean(x > 50) == pytest.approx(4 / 5, abs=0.015)
