"""Walls that the map does not have where they are: paths that it cannot explain, and that would all reflect off one."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import shapely

from unilocpro.arrays import Floats, Metres
from unilocpro.belief.inference import Explanation, Inference
from unilocpro.belief.law import DETOUR, DIRECT
from unilocpro.belief.observations import as_cosines
from unilocpro.maps.buildings import Buildings
from unilocpro.radio.geometry import virtual_positions
from unilocpro.survey.blocks import Block
from unilocpro.survey.sounding import Sounding

_MOST_WALLS, _MOST_ECHOES, _FEWEST_ECHOES = 12, 2500, 6
# Two echoes are off one wall if they need it at about the same angle, and within a cell of the map.
_SAME_RAD = float(np.radians(4.0))
# A wall that is drawn further than this from its echoes, in the map's cells, is another wall.
_FURTHEST_CELLS = 6.0


class Reflector(NamedTuple):
    """The rows of `frame` point along it and out of it, and its lengths count along those."""

    frame: Floats
    start_m: float
    end_m: float
    front_m: float

    def drawn_as(self, blocks: Mapping[int, Block], cell_m: float) -> Iterator[tuple[int, int, float]]:
        """Each block and wall of it that runs alongside, and how far outward the wall would have to move."""
        for number, block in blocks.items():
            along_m, across_m = np.moveaxis(block.drawn.walls()[..., :2] @ self.frame.T, 2, 0)
            overlap_m = np.minimum(along_m.max(axis=1), self.end_m) - np.maximum(
                along_m.min(axis=1), self.start_m
            )
            outward_m, normals = self.front_m - across_m.mean(axis=1), block.drawn.normals[: len(along_m), :2]
            alongside = (normals @ self.frame[1] > np.cos(2 * _SAME_RAD)) & (
                np.abs(outward_m) < _FURTHEST_CELLS * cell_m
            )
            for wall in np.flatnonzero(
                alongside & (overlap_m > np.minimum(np.ptp(along_m, axis=1), self.end_m - self.start_m) / 2)
            ):
                yield number, int(wall), float(outward_m[wall])

    def block_behind(self, sounding: Sounding) -> Block | None:
        """As deep as the walks leave room for. None where the map has something, or a station is."""
        places, cell_m = sounding.places, sounding.places.ground.cell_m
        along_m, across_m = self.frame @ sounding.peak[:, :2].T
        behind_m = self.front_m - across_m[(along_m > self.start_m) & (along_m < self.end_m)]
        # A few users may be misplaced, and a building is seldom much deeper than it is wide.
        depth_m = min([*np.sort(behind_m[behind_m > 0])[2:3] - cell_m, 2 * (self.end_m - self.start_m)])
        box = shapely.box(self.start_m, self.front_m - max(depth_m, cell_m), self.end_m, self.front_m)
        outline = shapely.transform(box, lambda corners: corners @ self.frame)
        middle = shapely.Point(np.array([(self.start_m + self.end_m) / 2, self.front_m]) @ self.frame)
        stations = shapely.multipoints([own.base_station.position[:2] for own in places.site.stations])
        mapped = (
            places.buildings is not None
            and shapely.dwithin(places.buildings.footprints, middle, cell_m).any()
        )
        drawn = Buildings.of([outline], np.array([places.site.default_building_height_m]))
        # A flat array takes what comes from just behind it for an echo from close ahead.
        if mapped or not len(drawn.heights_m) or shapely.dwithin(outline, stations, 2 * cell_m):
            return None
        return Block.of(drawn, stated=False)


def reflectors(sounding: Sounding) -> Iterator[Reflector]:
    """Those with the most echoes first."""
    cell_m, (point, normal) = sounding.places.ground.cell_m, _reflections(sounding)
    point, normal = (part[:: 1 + len(part) // _MOST_ECHOES] for part in (point, normal))
    off_m = normal @ point.T - np.sum(normal * point, axis=1, keepdims=True)
    alike = (normal @ normal.T > np.cos(_SAME_RAD)) & (np.abs(off_m) < cell_m)
    for _ in range(_MOST_WALLS if len(point) else 0):
        own = alike[alike.sum(axis=1).argmax()].copy()
        if own.sum() < _FEWEST_ECHOES:
            return
        alike[own], alike[:, own] = False, False
        x, y = normal[own].mean(axis=0) / np.linalg.norm(normal[own].mean(axis=0))
        frame = np.array([[-y, x], [x, y]])
        along_m, across_m = frame @ point[own].T
        start_m, end_m = np.quantile(along_m, (0.05, 0.95))
        yield Reflector(frame, start_m - cell_m, end_m + cell_m, float(np.median(across_m)))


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
            as_cosines(readings[sample, number, path, :2], own),
            own.base_station.position[:2],
        )
        # A wall mirrors the user to where the path seems to come from.
        image = virtual_positions(cosine, length_m[sample, path], own)
        apart_m = np.linalg.norm(users[sample] - image, axis=1)
        normal = (users[sample] - image) / np.maximum(apart_m, 1e-9)[:, None]
        ahead_m = np.sum((station - image) * normal, axis=1)
        # What is heard beside the direct path, from about its direction, would need a wall that touches the station.
        real = (apart_m > 2 * places.ground.cell_m) & (ahead_m > apart_m / 2 + 2 * places.ground.cell_m)
        points.append(image[real] + (apart_m[real] / 2 / ahead_m[real])[:, None] * (station - image[real]))
        normals.append(normal[real])
    return np.concatenate(points), np.concatenate(normals)
