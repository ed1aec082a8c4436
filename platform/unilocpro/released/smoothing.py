"""Formerly `motion.smoothing` and `motion.estimates`."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import shapely

from unilocpro.arrays import Bools, Floats, Ints, Metres
from unilocpro.belief.gaussians import RADIUS_IN_DEVIATIONS, round_covariance
from unilocpro.belief.radius import walk_radius_m
from unilocpro.belief.walks import Terrain, is_walk, join
from unilocpro.maps.walls import WallGrid
from unilocpro.motion.timeline import Timeline


class Walls:
    @staticmethod
    def of(buildings: shapely.Geometry | None) -> WallGrid:
        return WallGrid.around(buildings)


@dataclass(frozen=True)
class Modes:
    """Where each sample may be, the likeliest place first. Shapes [samples, modes, 2] and twice [samples, modes]."""

    xy: Metres
    spread_m: Metres
    weight: Floats

    def __getitem__(self, samples: Ints | slice) -> Self:
        return type(self)(self.xy[samples], self.spread_m[samples], self.weight[samples])

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


class Smoothed(NamedTuple):
    """`xy` is NaN where smoothing has nothing to say, and `mode` is -1 where a sample was passed over."""

    xy: Metres
    mode: Ints
    spread_m: Metres
    astray: Bools


def smooth(modes: Modes, timeline: Timeline, walls: WallGrid, *, fading: bool = False) -> Smoothed:
    """`fading` is accepted and unused: how much of their errors neighbours share is no longer declared."""
    samples, heard = len(modes.xy), modes.weight[:, 0] > 0
    smoothed = Smoothed(
        np.full((samples, 2), np.nan), np.full(samples, -1), np.full(samples, np.nan), np.zeros(samples, bool)
    )
    own = np.nan_to_num(
        np.dstack([modes.weight, modes.xy, round_covariance(np.maximum(modes.spread_m, 1e-3) ** 2)])
    )
    for walk in timeline.walks():
        rows = walk.sample
        if not is_walk(own[rows]):
            continue
        area_m2 = float(np.sum(np.ptp(modes.xy[rows[heard[rows]], 0], axis=0) ** 2)) + 100 * float(
            np.median(own[rows, 0, 3])
        )
        found = join(walk.time_s, own[rows], Terrain(area_m2, walls, 0.0))
        smoothed.xy[rows], smoothed.astray[rows] = found.peak[:, :2], np.isnan(found.peak[:, 0]) & heard[rows]
        smoothed.mode[rows] = np.where(
            found.passed_over, -1, found.modes[:, : own.shape[1], 0].argmax(axis=1)
        )
        smoothed.spread_m[rows] = (
            walk_radius_m(own[rows], found, np.zeros((len(rows), 0))) / RADIUS_IN_DEVIATIONS
        )
    return smoothed
