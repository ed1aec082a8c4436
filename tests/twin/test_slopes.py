import numpy as np
from scipy.optimize import minimize

from unilocpro.twin.slopes import path_slopes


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
