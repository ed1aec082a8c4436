"""How a path's angle and length change as its user and the surfaces that it touches move.

By Fermat's principle the path is stationary in length while its vertices stay on their surfaces. The slopes
follow from differentiating that condition, with no further ray tracing.
"""

import numpy as np

from unilocpro.arrays import Floats, Metres


def path_slopes(
    route: Metres, normals: Floats, axes: Floats, rise: Floats | None = None
) -> tuple[Floats, Floats]:
    """Slopes of the direction cosines and then the length, for paths with the same number of vertices.

    Args:
        route: The base station, the vertices and the user. Shape [paths, vertices + 2, 3].
        normals: Of the one surface (then a zero) or two that hold each vertex. Shape [paths, vertices, 2, 3].
        axes: The array's, shape [axes, 3].
        rise: Of the ground under the user, for each metre along x and along y. Shape [paths, 2].

    Returns:
        By the user's x and y, shape [paths, axes + 1, 2], and by each surface's outward move, shape
        [paths, axes + 1, vertices * 2].
    """
    paths, vertices = normals.shape[:2]
    legs = np.diff(route, axis=1)
    length = np.maximum(np.linalg.norm(legs, axis=2), 1e-3)
    heading = legs / length[..., None]
    turning = (np.eye(3) - heading[..., None] * heading[..., None, :]) / length[..., None, None]
    by_first = axes @ turning[:, 0]

    def along_the_ground(by_user: Floats) -> Floats:
        return by_user[..., :2] if rise is None else by_user[..., :2] + by_user[..., 2:] * rise[:, None]

    if not vertices:
        return along_the_ground(np.concatenate([by_first, heading], axis=1)), np.zeros(
            (paths, len(axes) + 1, 0)
        )

    free = 3 * vertices
    system = np.zeros((paths, 5 * vertices, 5 * vertices))
    for vertex in range(vertices):
        own, held = slice(3 * vertex, 3 * vertex + 3), slice(free + 2 * vertex, free + 2 * vertex + 2)
        system[:, own, own] = turning[:, vertex] + turning[:, vertex + 1] + 1e-9 * np.eye(3)
        if vertex:
            before = slice(3 * vertex - 3, 3 * vertex)
            system[:, own, before] = system[:, before, own] = -turning[:, vertex]
        system[:, held, own], system[:, own, held] = normals[:, vertex], normals[:, vertex].swapaxes(1, 2)
        system[:, held, held] = -1e-9 * np.eye(2)
    wanted = np.pad(by_first, [(0, 0), (0, 0), (0, 5 * vertices - 3)])
    adjoint = np.linalg.solve(system, wanted.swapaxes(1, 2)).swapaxes(1, 2)

    bend = heading[:, :-1] - heading[:, 1:]
    overlap = normals @ normals.swapaxes(2, 3) + 1e-9 * np.eye(2)
    stretch = np.linalg.solve(overlap, normals @ bend[..., None]).reshape(paths, 1, -1)
    by_user = np.concatenate([adjoint[:, :, free - 3 : free] @ turning[:, -1], heading[:, -1:]], axis=1)
    return along_the_ground(by_user), np.concatenate([adjoint[:, :, free:], stretch], axis=1)
