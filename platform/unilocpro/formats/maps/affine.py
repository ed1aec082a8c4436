"""How a picture's pixels or a drawing's own coordinates become those of the site: by a matrix of shape [2, 3]."""

from dataclasses import replace
from functools import partial

import numpy as np

from unilocpro.arrays import Floats
from unilocpro.errors import UserError
from unilocpro.formats.maps.crs import LARGEST_SPAN_IN_DEGREES
from unilocpro.formats.maps.features import Drawing, Feature, Window, moved, moved_window
from unilocpro.formats.maps.geodesy import to_lon_lat, to_metres
from unilocpro.settings.map_keys import ControlPoint


def applied(matrix: Floats, points: Floats) -> Floats:
    return points @ matrix[:, :2].T + matrix[:, 2]


def inverse(matrix: Floats) -> Floats:
    return np.linalg.inv(np.vstack([matrix, (0, 0, 1)]))[:2]


def through(points: tuple[ControlPoint, ControlPoint], *, rows_run_down: bool) -> Floats:
    """The turn, scale and shift that put both points in their places."""
    at, places = np.array([each.at for each in points]), np.array([each.position for each in points])
    if (at[0] == at[1]).all() or (places[0] == places[1]).all():
        raise UserError("the two map_control_points must differ, both in `at` and in `position`")
    origin, in_degrees = points[0].position, np.ptp(places, axis=0).max() < LARGEST_SPAN_IN_DEGREES
    if in_degrees and not (np.abs(places) < (180, 90)).all():
        raise UserError("the positions of map_control_points are neither degrees nor 0.1 m apart")
    metres = to_metres(places, origin) if in_degrees else places - origin
    up = -1 if rows_run_down else 1
    turn = complex(*metres[1]) / complex(*((at[1] - at[0]) * (1, up)))
    linear = np.array([[turn.real, -up * turn.imag], [turn.imag, up * turn.real]])
    if in_degrees:
        # Across one building, degrees are linear in metres to a millimetre.
        linear = (to_lon_lat(np.eye(2), origin) - origin).T @ linear
    return np.column_stack([linear, places[0] - linear @ at[0]])


def placed(drawing: Drawing, matrix: Floats, z_scale: float = 1.0) -> Drawing:
    forward, back = partial(applied, matrix), partial(applied, inverse(matrix))

    def features(found: list[Feature]) -> list[Feature]:
        return [
            each.with_properties(z=z * z_scale)
            if isinstance(z := each.properties.get("z"), int | float)
            else each
            for each in moved(found, forward)
        ]

    def crop(window: Window) -> list[Feature]:
        assert drawing.crop
        return features(drawing.crop(moved_window(window, back)))

    corners = drawing.corners
    if len(corners):
        (west, south), (east, north) = corners
        corners = np.array(moved_window((west, south, east, north), forward)).reshape(2, 2)
    return replace(drawing, sample=features(drawing.sample), corners=corners, crop=drawing.crop and crop)
