import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from unilocpro.maps.buildings import Buildings
from unilocpro.maps.prior import crowded, draw_positions
from unilocpro.maps.tour import short_tour
from unilocpro.twin.slopes import path_slopes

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


def test_slopes_equal_finite_differences_of_the_shortest_path():
    station, axis = np.array([60.0, -9, 50]), np.array([[0.8, 0.6, 0]])

    def shortest(x, y, edge_y, edge_z, wall_x):
        """Over a roof edge along x, and then off a wall that faces +x."""

        def route(free):
            return np.array([station, (free[0], edge_y, edge_z), (wall_x, free[1], free[2]), (x, y, 1.5)])

        def length(free):
            return np.linalg.norm(np.diff(route(free), axis=0), axis=1).sum()

        best = route(minimize(length, (0, 40, 5), jac="3-point", tol=1e-12).x)
        first = best[1] - station
        return best, np.array([axis[0] @ first / np.linalg.norm(first), length(best[[1, 2, 2], [0, 1, 2]])])

    at = np.array([5.0, 50, 30, 20, -15])
    expected = np.column_stack(
        [(shortest(*at + h)[1] - shortest(*at - h)[1]) / 0.02 for h in 0.01 * np.eye(5)]
    )
    normals = np.array([[[(0.0, 1, 0), (0, 0, 1)], [(1, 0, 0), (0, 0, 0)]]])
    by_user, by_surface = path_slopes(shortest(*at)[0][None], normals, axis)
    np.testing.assert_allclose(np.hstack([by_user[0], by_surface[0, :, :3]]), expected, atol=2e-5)


def test_crowding_tilts_the_users_toward_the_east():
    region = shapely.box(0, 0, 100, 20)
    x = draw_positions(region, 20_000, np.random.default_rng(0), crowded(region, None, 16))[:, 0]
    assert np.mean(x > 50) == pytest.approx(4 / 5, abs=0.015)


def test_a_tiled_tour_visits_everyone_and_stays_short():
    positions = np.random.default_rng(0).random((21_000, 2))
    order = short_tour(positions)
    assert sorted(order) == list(range(21_000))
    # The shortest tour of n random points in the unit square is about 0.7124 √n long.
    assert np.linalg.norm(np.diff(positions[order], axis=0), axis=1).sum() < 1.2 * 0.7124 * np.sqrt(21_000)
