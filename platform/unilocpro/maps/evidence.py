"""How well each place's detours explain a sample's paths."""

from dataclasses import dataclass
from typing import Self

import numba
import numpy as np
from scipy.special import softmax

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.detours import Detours
from unilocpro.radio.geometry import first_arrival, reading_precision
from unilocpro.radio.paths import PathSets
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

_MAP_ERROR_M = 0.7
# How far a user is from the nearest place, along one axis and with a margin, in spacings of the places.
_OFF_GRID = 0.4
# How much likelier than chance a path is that matches a way exactly. Most of all, the first takes the shortest.
_FIRST_ODDS, _OTHER_ODDS = 300.0, 15.0
# In units of log likelihood, for a first arrival that is sooner than any way allows.
_TOO_SOON = 3.0
_GATE = 5.0
_LEAST_REACHED = 0.5


@dataclass(frozen=True)
class Retracer:
    """The detours to a grid of `places`, whose prior is `mass`.

    Attributes:
        precision: One over the deviation of each way's cosines and length, shape [places, ways, axes + 1].
    """

    places: Metres
    mass: Floats
    ways: PathSets
    precision: Floats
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
        if not (len(buildings.heights_m) and len(places)):
            return None
        detours = Detours.to(places, buildings, site)
        ways, off_grid_m = detours.paths, _OFF_GRID * spacing_m
        if mass[ways.count > 0].sum() < _LEAST_REACHED:
            return None
        deviation = np.full(ways.readings.shape, np.hypot(_MAP_ERROR_M, off_grid_m))
        angle = np.hypot(_MAP_ERROR_M / detours.lever_m, off_grid_m / np.maximum(ways.length_m, 1))
        deviation[..., :-1] = angle[..., None]
        return cls(places, mass, ways, 1 / np.hypot(deviation, reading_precision(site)), site, estimation)

    def evidence(self, paths: PathSets) -> Floats:
        """Log likelihoods [samples, places], up to a constant for each sample.

        A path that matches no way counts for nothing, so a wrong map or an unforeseen path does bounded harm.
        """
        first, ways = first_arrival(paths, self.site, self.estimation), self.ways
        return _log_odds(paths.readings, paths.count, first, ways.readings, ways.count, self.precision)

    def positions(self, paths: PathSets) -> Metres:
        """Where each sample's paths alone put it."""
        return likeliest_places(self.evidence(paths), self.places, self.mass)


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
    measured: Floats, count: Ints, first: Ints, expected: Floats, ways: Ints, precision: Floats
) -> Floats:
    odds = np.zeros((len(measured), len(expected)), np.float32)
    for sample in range(len(measured)):
        for place in range(len(expected)):
            ratio = 1.0
            for path in range(count[sample]):
                best = 0.0
                for way in range(ways[place]):
                    late = (measured[sample, path, -1] - expected[place, way, -1]) * precision[place, way, -1]
                    if late < -_GATE:
                        break
                    misfit = late * late
                    for axis in range(measured.shape[2] - 1):
                        miss = measured[sample, path, axis] - expected[place, way, axis]
                        misfit += (miss * precision[place, way, axis]) ** 2
                    if misfit < _GATE**2:
                        most = _FIRST_ODDS if way == 0 and path == first[sample] else _OTHER_ODDS
                        best = max(best, most * np.exp(-misfit / 2))
                ratio *= 1 + best
            odds[sample, place] = np.log(ratio)
            if ways[place]:
                early = (expected[place, 0, -1] - measured[sample, first[sample], -1]) * precision[
                    place, 0, -1
                ]
                odds[sample, place] -= _TOO_SOON * min(max((early - 2) / (_GATE - 2), 0.0), 1.0)
    return odds
