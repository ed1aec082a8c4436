"""Where the map may lack a building: paths that it cannot explain, and that would all reflect off one wall."""

from collections.abc import Iterator

import numpy as np
import shapely

from unilocpro.arrays import Floats, Metres
from unilocpro.belief.inference import Explanation, Inference
from unilocpro.belief.law import DETOUR, DIRECT
from unilocpro.maps.buildings import Buildings
from unilocpro.radio.geometry import virtual_positions
from unilocpro.survey.blocks import Block
from unilocpro.survey.sounding import Sounding

_MOST_WALLS, _MOST_ECHOES, _FEWEST_ECHOES = 8, 2500, 8
# Two echoes are off one wall if they need it at about the same angle, and within a cell of the map.
_SAME_RAD = float(np.radians(4.0))


def missing_blocks(sounding: Sounding) -> Iterator[Block]:
    """Each stands behind such a wall, as deep as the walks leave room for."""
    places, users = sounding.places, sounding.peak[:, :2]
    cell_m, solid = (
        places.ground.cell_m,
        shapely.union_all(places.buildings.footprints if places.buildings else []),
    )
    point, normal = _reflections(sounding)
    free = ~shapely.dwithin(solid, shapely.points(point), 2 * cell_m)
    point, normal = (part[free][:: -(-max(free.sum(), 1) // _MOST_ECHOES)] for part in (point, normal))
    off_m = normal @ point.T - np.sum(normal * point, axis=1, keepdims=True)
    alike = (normal @ normal.T > np.cos(_SAME_RAD)) & (np.abs(off_m) < cell_m)
    for _ in range(_MOST_WALLS if len(point) else 0):
        own = alike[alike.sum(axis=1).argmax()].copy()
        if own.sum() < _FEWEST_ECHOES:
            return
        alike[own], alike[:, own] = False, False
        out = normal[own].mean(axis=0) / np.linalg.norm(normal[own].mean(axis=0))
        frame = np.array([[-out[1], out[0]], out])
        (along_m, across_m), (users_along_m, users_across_m) = frame @ point[own].T, frame @ users.T
        (start_m, end_m), front_m = (
            np.quantile(along_m, (0.05, 0.95)) + np.array([-cell_m, cell_m]),
            np.median(across_m),
        )
        behind_m = front_m - users_across_m[(users_along_m > start_m) & (users_along_m < end_m)]
        # A few users may be misplaced, and a building is seldom much deeper than it is wide.
        depth_m = min([*np.sort(behind_m[behind_m > 0])[2:3] - cell_m, 2 * (end_m - start_m)])
        box = shapely.box(start_m, front_m - max(depth_m, cell_m), end_m, front_m)
        outline = shapely.transform(box, lambda corners, frame=frame: corners @ frame)
        drawn = Buildings.of([outline], np.array([places.site.default_building_height_m]))
        if len(drawn.heights_m):
            yield Block.of(drawn, stated=False)


def _reflections(sounding: Sounding) -> tuple[Metres, Floats]:
    """Where each path without a way would have met an upright wall, and that wall's outward normal."""
    places, observed, users = sounding.places, sounding.observed, sounding.peak[:, :2]
    found = Inference(places, sounding.law).explain(observed, users, parts=Explanation._fields)
    readings = np.concatenate([observed.first[:, :, None], observed.later], axis=2)
    unexplained = found.matches.sum(axis=3) < 1
    unexplained[..., 0] = found.kinds[..., [DIRECT, DETOUR]].sum(axis=2) < 0.5
    points, normals = [np.zeros((0, 2))], [np.zeros((0, 2))]
    for number, own in enumerate(places.site.stations):
        length_m = readings[:, number, :, 2] - found.offset[:, number, :1]
        sample, path = np.nonzero(unexplained[:, number] & np.isfinite(length_m + readings[:, number, :, 0]))
        cosine, station = (
            readings[sample, number, path, : len(own.base_station.shape)],
            own.base_station.position[:2],
        )
        # A wall mirrors the user to where the path seems to come from.
        image = virtual_positions(cosine, length_m[sample, path], own)
        apart_m = np.linalg.norm(users[sample] - image, axis=1)
        normal = (users[sample] - image) / np.maximum(apart_m, 1e-9)[:, None]
        ahead_m = np.sum((station - image) * normal, axis=1)
        real = (apart_m > 2 * places.ground.cell_m) & (ahead_m > apart_m / 2)
        points.append(image[real] + (apart_m[real] / 2 / ahead_m[real])[:, None] * (station - image[real]))
        normals.append(normal[real])
    return np.concatenate(points), np.concatenate(normals)
