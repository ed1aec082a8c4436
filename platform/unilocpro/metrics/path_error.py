"""How badly positions explain their samples' paths, by the detours that the map has there."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from unilocpro.arrays import Bools, Floats, Ints, Metres
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.detours import Detours
from unilocpro.maps.evidence import Retracer
from unilocpro.maps.prior import Density, target_grid
from unilocpro.maps.regions import Regions, nearest_inside
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import clock_offsets_m, first_readings, widened
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

_GRID_POINTS, _MOST_SAMPLES = 1500, 3000
# Some first arrivals take a way that is not modelled, however right the position.
_MOST_MISS_M = 15.0
_GATES_M, _FEWEST_FOR_OFFSET = (3.0, 1.5, 1.0), 15
# The retraced positions share the map's errors, so they tell a bad method from a good one, but not good from better.
_RETRACED_WEIGHT = 0.5


@dataclass(frozen=True)
class PathJudge:
    """Attributes:
    rows: The samples that it looks at, with their `first_readings`.
    retraced, doubt_m: Where their paths alone put them, and how roughly; NaN for those that are taken for LoS.
    """

    buildings: Buildings
    regions: Regions
    site: Site
    rows: Ints
    readings: Floats
    retraced: Metres
    doubt_m: Metres

    @classmethod
    def of(
        cls,
        paths: PathSets,
        los: Bools,
        buildings: Buildings,
        regions: Regions,
        density: Density | None,
        site: Site,
        estimation: Estimation,
    ) -> Self | None:
        """None if the map's detours say nothing. All samples must have paths."""
        if regions.unfixed.is_empty or not len(paths):
            return None
        spacing_m = np.sqrt(regions.unfixed.area / _GRID_POINTS)
        retracer = Retracer.of(
            target_grid(regions.unfixed, spacing_m, density), spacing_m, buildings, site, estimation
        )
        if retracer is None:
            return None
        rows = np.arange(0, len(paths), 1 + len(paths) // _MOST_SAMPLES)
        paths, retraced, doubt_m = paths[rows], np.full((len(rows), 2), np.nan), np.full(len(rows), np.nan)
        hidden = ~los[rows]
        retraced[hidden], doubt_m[hidden] = retracer.positions(paths[hidden])
        readings = first_readings(paths, site, estimation)
        return cls(buildings, regions, site, rows, readings, retraced, doubt_m)

    def error_m(self, positions: Metres) -> float:
        """Of all samples' `positions`. One that is off the user region pays for the way back to it."""
        given = positions[self.rows]
        placed = nearest_inside(self.regions.outdoors, given)
        missed_m = self._missed_m(placed) + np.linalg.norm(placed - given, axis=1)
        apart_m = np.maximum(np.linalg.norm(given - self.retraced, axis=1) - self.doubt_m, 0)
        typical_m = np.nanmedian(apart_m) if np.isfinite(apart_m).any() else 0.0
        return float(missed_m.mean() + _RETRACED_WEIGHT * typical_m)

    def _missed_m(self, positions: Metres) -> Metres:
        """The mean over the stations that heard each sample. An unknown clock is set to suit the shortest ways."""
        each = [Detours.to(positions, self.buildings, own) for own in self.site.stations]
        shortest_m = np.column_stack(
            [np.where(own.paths.count > 0, own.paths.length_m[:, 0], np.nan) for own in each]
        )
        readings, heard = self.readings.copy(), np.isfinite(self.readings[..., -1])
        readings[..., -1] -= clock_offsets_m(readings[..., -1] - shortest_m, self.site)
        missed_m = np.column_stack(
            [_nearest_way_m(readings[:, number], own) for number, own in enumerate(each)]
        )
        return np.mean(np.minimum(missed_m, _MOST_MISS_M), axis=1, where=heard)


def _nearest_way_m(readings: Floats, detours: Detours) -> Metres:
    """From each first arrival to the nearest way, once each way is shifted to suit all samples that take it.

    The shift stands for the map's error, so positions gain nothing by fitting a wrong map.
    """
    miss = np.nan_to_num(readings[:, None] - widened(detours.paths.readings, readings.shape[1], 2))
    miss[..., :-1] *= detours.lever_m[..., None]
    miss[~detours.paths.present | np.isnan(readings[:, -1:])] = np.inf
    for gate_m in _GATES_M:
        near = np.linalg.norm(miss, axis=2) < gate_m
        ways, taken = np.unique(detours.way[near], return_counts=True)
        for way in ways[taken >= _FEWEST_FOR_OFFSET]:
            own = detours.way == way
            miss[own] -= np.median(miss[own & near], axis=0)
    return np.linalg.norm(miss, axis=2).min(axis=1)
