"""How well each place's detours explain a sample's paths."""

from dataclasses import dataclass
from functools import reduce
from typing import Self

import numba
import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.detours import Detours
from unilocpro.maps.regions import scale_of
from unilocpro.radio.geometry import first_arrival
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import reading_deviations, separated
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

_MAP_ERROR_M = 0.7
# How far a user is from the nearest place, along one axis and with a margin, in spacings of the places.
_OFF_GRID = 0.4
# How much likelier than chance a path is that matches a way exactly. Most of all, the first takes the shortest.
_FIRST_ODDS, _OTHER_ODDS = 300.0, 15.0
# In units of log likelihood, for a first arrival that is sooner than any way allows.
_TOO_SOON = 3.0
# For a first arrival whose length matches by construction.
_ANGLE_ODDS = 30.0
_OFFSETS_TRIED, _NEVER_M = 3, -1e6
_GATE = 5.0
_LEAST_REACHED = 0.5


@dataclass(frozen=True)
class Retracer:
    """The detours to a grid of `places`, whose prior is `mass`.

    Attributes:
        ways: Each station's.
        precision: One over the deviation of their cosines and lengths, shapes [places, ways, axes + 1].
    """

    places: Metres
    mass: Floats
    ways: tuple[PathSets, ...]
    precision: tuple[Floats, ...]
    site: Site
    estimation: Estimation

    @classmethod
    def of(
        cls,
        grid: tuple[Metres, Floats],
        spacing_m: float,
        buildings: Buildings,
        site: Site,
        estimation: Estimation,
    ) -> Self | None:
        """None if the map has no buildings, or their detours leave most of the grid unreached."""
        places, mass = grid
        if buildings.empty or not len(places):
            return None
        ways, precision, off_grid_m = [], [], _OFF_GRID * spacing_m
        map_error_m = _MAP_ERROR_M * (scale_of(buildings.plan.floor) if buildings.plan.indoors else 1)
        for own in site.stations:
            detours = Detours.to(places, buildings, own)
            deviation = np.full(detours.paths.readings.shape, np.hypot(map_error_m, off_grid_m))
            angle = np.hypot(
                map_error_m / detours.lever_m, off_grid_m / np.maximum(detours.paths.length_m, 1)
            )
            deviation[..., :-1] = angle[..., None]
            ways.append(detours.paths)
            precision.append(1 / np.hypot(deviation, reading_deviations(own)[0]))
        if mass[np.any([own.count > 0 for own in ways], axis=0)].sum() < _LEAST_REACHED:
            return None
        return cls(places, mass, tuple(ways), tuple(precision), site, estimation)

    def evidence(self, paths: PathSets) -> Floats:
        """Log likelihoods [samples, places], up to a constant for each sample.

        A path that matches no way counts for nothing, so a wrong map or an unforeseen path does bounded harm. An
        unknown clock is set, for each place, so that a first arrival takes one of the shortest ways there.
        """
        parts, stations = separated(paths, self.site), range(len(self.ways))
        firsts = [
            first_arrival(part, own, self.estimation)
            for part, own in zip(parts, self.site.stations, strict=True)
        ]

        def odds(station: int, offset_m: Metres, first_odds: float = _FIRST_ODDS) -> Floats:
            part, ways, offset_m = (
                parts[station],
                self.ways[station],
                np.where(np.isinf(offset_m), _NEVER_M, offset_m),
            )
            given = (
                part.readings,
                part.count,
                firsts[station],
                ways.readings,
                ways.count,
                self.precision[station],
            )
            return _log_odds(*given, offset_m.astype(np.float32), first_odds)

        def late_m(station: int, way: int) -> Metres:
            part, ways = parts[station], self.ways[station]
            late_m = part.length_m[np.arange(len(part)), firsts[station], None] - ways.length_m[:, way]
            return np.where((part.count[:, None] > 0) & (ways.count > way), late_m, np.inf).astype(np.float32)

        if self.site.clock == "absolute":
            return reduce(np.add, (odds(station, np.zeros((0, 0))) for station in stations))
        if self.site.clock == "independent" or len(parts) == 1:
            return reduce(
                np.add,
                (
                    np.maximum(*(odds(station, late_m(station, way), _ANGLE_ODDS) for way in (0, 1)))
                    for station in stations
                ),
            )
        # A station that missed its shortest way seems late, so the true offset is among the least.
        offsets_m = np.sort([late_m(station, 0) for station in stations], axis=0)[:_OFFSETS_TRIED]
        return reduce(
            np.maximum,
            (reduce(np.add, (odds(station, own_m) for station in stations)) for own_m in offsets_m),
        )

    def positions(self, paths: PathSets) -> tuple[Metres, Metres]:
        """Where each sample's paths alone put it, and how far from there they expect it to be."""
        evidence = self.evidence(paths)
        likeliest = likeliest_places(evidence, self.places, self.mass)
        chance = softmax(evidence + np.log(self.mass, dtype=np.float32), axis=1)
        return likeliest, np.sum(chance * cdist(likeliest, self.places), axis=1)

    def positions_near(self, paths: PathSets, estimates: Metres, reach_m: float) -> Metres:
        """Where the paths put each sample, if of places that fit equally those near its estimate are preferred."""
        nearness = (cdist(estimates, self.places) / -reach_m).astype(np.float32)
        return likeliest_places(self.evidence(paths) + nearness, self.places, self.mass)


def likeliest_places(log_likelihood: Floats, places: Metres, mass: Floats) -> Metres:
    """Each sample's geometric median, by Weiszfeld's iteration. A mean would lie between two modes."""
    chance = softmax(log_likelihood + np.log(mass, dtype=np.float32), axis=1)
    centre = places.mean(axis=0)
    x, y = (local := (places - centre).astype(np.float32)).T
    median = chance @ local
    for _ in range(8):
        weight = chance / np.sqrt((median[:, :1] - x) ** 2 + (median[:, 1:] - y) ** 2 + 1)
        median = weight @ local / weight.sum(axis=1, keepdims=True)
    return median + centre


@numba.njit(cache=True, fastmath=True)
def _log_odds(
    measured: Floats,
    count: Ints,
    first: Ints,
    expected: Floats,
    ways: Ints,
    precision: Floats,
    offset_m: Metres,
    first_odds: float,
) -> Floats:
    """`offset_m` [samples, places] is taken off all lengths, unless it is empty."""
    odds = np.zeros((len(measured), len(expected)), np.float32)
    for sample in range(len(measured)):
        for place in range(len(expected)):
            ratio, offset = 1.0, offset_m[sample, place] if offset_m.size else 0.0
            for path in range(count[sample]):
                best = 0.0
                for way in range(ways[place]):
                    late = (measured[sample, path, -1] - offset - expected[place, way, -1]) * precision[
                        place, way, -1
                    ]
                    if late < -_GATE:
                        break
                    misfit = late * late
                    for axis in range(measured.shape[2] - 1):
                        miss = measured[sample, path, axis] - expected[place, way, axis]
                        misfit += (miss * precision[place, way, axis]) ** 2
                    if misfit < _GATE**2:
                        most = first_odds if way == 0 and path == first[sample] else _OTHER_ODDS
                        best = max(best, most * np.exp(-misfit / 2))
                ratio *= 1 + best
            odds[sample, place] = np.log(ratio)
            if ways[place] and count[sample]:
                early_m = expected[place, 0, -1] - measured[sample, first[sample], -1] + offset
                odds[sample, place] -= _TOO_SOON * min(
                    max((early_m * precision[place, 0, -1] - 2) / (_GATE - 2), 0.0), 1.0
                )
    return odds
