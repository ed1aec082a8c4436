"""One position from the whole responses of several stations, for a place only a few delay bins across.

Each place on a grid is scored by what `onsets` makes of a direct wave from there, or of none. No station has to decide
alone which of its paths came first. A finer grid then looks round the best place, and gives the mean and the spread.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numba
import numpy as np
import shapely

from unilocpro.arrays import Bools, Complexes, Floats, Ints, Metres
from unilocpro.radio.ground import Ground, cell_at, search_box, size_of, unresolved
from unilocpro.radio.multilateration import Fix
from unilocpro.radio.onsets import TAPS, TAPS_PER_BIN, onsets
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import can_fix, separated
from unilocpro.settings.site import Site

_LEAST_CELLS, _CELLS_PER_ANTENNA, _MOST_CELLS = 40, 3, 120
_FINE_STEPS, _FINE_REACH, _RASTER = 3, 5, 4
_DECAY_IN_SIZES = 0.8
# Echoes come from few directions, so the antennas are less independent than the model says.
_TEMPERING = 0.3
_DIRECT_COST = 1.0
# The chance of a direct wave.
_SEEN, _HIDDEN, _UNMAPPED, _BEHIND = 0.9, 0.2, 0.7, 1e-3
# In units of log likelihood.
_OFF_LIMITS, _OUTLIER, _AGREEING, _RIVAL = 6.0, 10.0, 3.0, 3.0
_OFFSET_TAPS = 5
_SAMPLES_AT_ONCE = 500


def is_crowded(site: Site, area: shapely.Geometry | None) -> bool:
    """Whether echoes crowd into the direct path's delay bin, for users within `area`."""
    arrays = any(own.base_station.is_array for own in site.stations)
    return len(site.stations) > 1 and arrays and unresolved(site, area)


class _Stations(NamedTuple):
    """Attributes:
    positions: With heights above the users'.
    steps: Each axis times the phase between neighbouring antennas, shape [stations, 2, 3].
    shapes, first: The antennas along each axis, and where each station's begin.
    """

    positions: Metres
    fronts: Floats
    steps: Floats
    shapes: Ints
    first: Ints
    tap_m: float
    absolute: bool
    shared: bool


class _Grid(NamedTuple):
    """Points, with `weights` [antennas, points] that steer toward them. The last two are the logs of chances."""

    xy: Metres
    log_prior: Floats
    distance_m: Metres
    weights: Complexes
    hidden: Floats
    seen: Floats


@dataclass(frozen=True)
class Focus:
    site: Site
    size_m: float
    stations: _Stations
    ground: Ground

    @classmethod
    def of(
        cls,
        site: Site,
        area: shapely.Geometry | None,
        allowed: shapely.Geometry | None,
        in_sight: shapely.Geometry | None,
    ) -> Self:
        """It searches the `search_box` of `area`. The others are those of a `Ground`."""
        box = search_box(site, area)
        arrays = [own.base_station for own in site.stations]
        shapes = np.array([(*station.shape, 1)[:2] for station in arrays])
        steps = np.zeros((len(arrays), 2, 3))
        for own, station in zip(steps, arrays, strict=True):
            own[: len(station.axes)] = (
                2 * np.pi * np.array(station.spacings)[:, None] * np.array(station.axes)
            )
        stations = _Stations(
            np.array([station.position for station in arrays]) - (0, 0, site.user_height_m),
            np.array([np.multiply(station.front, station.is_array) for station in arrays]),
            steps,
            shapes,
            np.append(0, shapes.prod(axis=1).cumsum()),
            site.delay_bin_m / TAPS_PER_BIN,
            site.clock == "absolute",
            site.clock == "shared",
        )
        cells = np.clip(_CELLS_PER_ANTENNA * shapes.max(), _LEAST_CELLS, _MOST_CELLS)
        return cls(site, size_of(box), stations, Ground.of(site, box, _RASTER * cells, allowed, in_sight))

    def fix(self, paths: PathSets) -> Fix:
        starts = range(0, max(len(paths), 1), _SAMPLES_AT_ONCE)
        fixes = [self._fix(paths[at : at + _SAMPLES_AT_ONCE]) for at in starts]
        return Fix(*map(np.concatenate, zip(*fixes, strict=True)))

    def _fix(self, paths: PathSets) -> Fix:
        each = zip(separated(paths, self.site), self.site.stations, strict=True)
        found = [onsets(part, own, _DECAY_IN_SIZES * self.size_m) for part, own in each]
        start_m = np.column_stack([own.start_m for own in found])
        likeliest = np.column_stack([own.likeliest for own in found])
        cost = _TEMPERING * np.stack([own.cost for own in found], axis=1).astype(np.float32)
        wave = np.concatenate([own.wave for own in found], axis=1)
        wave = np.ascontiguousarray(np.sqrt(_TEMPERING) * wave, np.complex64)
        xy, spread_m, agreeing, rivalled = _search(start_m, likeliest, cost, wave, self.stations, self.ground)
        heard = np.isfinite(start_m)
        sure = can_fix(heard & agreeing, self.site) & ~rivalled
        return Fix(np.where(heard.any(axis=1, keepdims=True), xy, np.nan), spread_m, sure)


@numba.njit(cache=True, error_model="numpy")
def _search(
    start_m: Metres, likeliest: Ints, cost: Floats, wave: Complexes, stations: _Stations, ground: Ground
) -> tuple[Metres, Metres, Bools, Bools]:
    """Positions, their spreads, which stations see a direct wave from there, and whether another place is a rival."""
    samples, count = start_m.shape
    xy, spread_m = np.zeros((samples, 2)), np.zeros(samples)
    agreeing, rivalled = np.zeros((samples, count), np.bool_), np.zeros(samples, np.bool_)
    cell_m, side = _RASTER * ground.step_m, 2 * _FINE_REACH + 1
    columns, rows = -(-ground.allowed.shape[0] // _RASTER), -(-ground.allowed.shape[1] // _RASTER)
    coarse = _grid(ground.corner + cell_m / 2, cell_m, columns, rows, stations, ground)
    for sample in range(samples):
        own = start_m[sample], likeliest[sample], cost[sample], wave[sample], stations
        rough, alone, _ = _scores(coarse, *own)
        best, step_m = coarse.xy[rough.argmax()], cell_m / _FINE_STEPS
        near = _grid(best - _FINE_REACH * step_m, step_m, side, side, stations, ground)
        fine, shares, direct = _scores(near, *own)
        top = fine.argmax()
        chance = np.exp(fine - fine[top])
        xy[sample] = chance @ near.xy / chance.sum()
        outside = (
            np.maximum(np.abs(coarse.xy[:, 0] - best[0]), np.abs(coarse.xy[:, 1] - best[1])) > 1.5 * cell_m
        )
        others = outside * np.exp(rough - fine[top]) * _FINE_STEPS**2
        squares = np.sum(chance @ (near.xy - xy[sample]) ** 2) + np.sum(
            others @ (coarse.xy - xy[sample]) ** 2
        )
        spread_m[sample] = np.sqrt(squares / (chance.sum() + others.sum()) / 2 + step_m**2 / 12)
        rivalled[sample] = others.sum() > chance.sum() * np.exp(-_RIVAL)
        for station in range(count):
            most = max(alone[station].max(), shares[station].max())
            agreeing[sample, station] = direct[station, top] and shares[station, top] > most - _AGREEING
    return xy, spread_m, agreeing, rivalled


@numba.njit(cache=True, error_model="numpy")
def _grid(
    corner: Metres, step_m: float, columns: int, rows: int, stations: _Stations, ground: Ground
) -> _Grid:
    count, points = len(stations.positions), columns * rows
    grid = _Grid(
        np.zeros((points, 2)),
        np.zeros(points),
        np.zeros((count, points)),
        np.zeros((stations.first[-1], points), np.complex64),
        np.zeros((count, points), np.float32),
        np.zeros((count, points), np.float32),
    )
    for point in range(points):
        grid.xy[point, 0] = x = corner[0] + point // rows * step_m
        grid.xy[point, 1] = y = corner[1] + point % rows * step_m
        i, j, allowed = cell_at(x, y, ground)
        grid.log_prior[point] = 0 if allowed else -_OFF_LIMITS
        for station in range(count):
            place, steps, front = (
                stations.positions[station],
                stations.steps[station],
                stations.fronts[station],
            )
            dx, dy, dz, mapped = x - place[0], y - place[1], -place[2], ground.sight[i, j, station]
            sight = _UNMAPPED if np.isnan(mapped) else _SEEN if mapped else _HIDDEN
            sight = sight if dx * front[0] + dy * front[1] + dz * front[2] >= 0 else _BEHIND
            grid.hidden[station, point] = np.log(1 - sight)
            grid.seen[station, point] = np.log(sight) - _DIRECT_COST
            grid.distance_m[station, point] = distance = max(np.sqrt(dx * dx + dy * dy + dz * dz), 1e-3)
            along = np.exp(-1j * (steps[0, 0] * dx + steps[0, 1] * dy + steps[0, 2] * dz) / distance)
            up = np.exp(-1j * (steps[1, 0] * dx + steps[1, 1] * dy + steps[1, 2] * dz) / distance)
            antenna, start = stations.first[station], 1 + 0j
            for _ in range(stations.shapes[station, 1]):
                weight = start
                for _ in range(stations.shapes[station, 0]):
                    grid.weights[antenna, point] = weight
                    antenna, weight = antenna + 1, weight * along
                start *= up
    return grid


@numba.njit(cache=True, error_model="numpy")
def _scores(
    grid: _Grid, start_m: Metres, likeliest: Ints, cost: Floats, wave: Complexes, stations: _Stations
) -> tuple[Floats, Floats, Bools]:
    """Each point's log likelihood at the best clock, each station's share of it, and whether that has a direct wave."""
    count, points = grid.distance_m.shape
    heard, level = np.flatnonzero(~np.isnan(start_m)), np.empty((count, points, TAPS), np.float32)
    tap, least = np.zeros((count, points)), np.full(points, np.inf)
    for station in heard:
        first, end = stations.first[station], stations.first[station + 1]
        _levels(grid.weights[first:end].T @ wave[first:end], cost[station], grid, station, level[station])
        tap[station] = (grid.distance_m[station] - start_m[station]) / stations.tap_m
        least = np.minimum(least, likeliest[station] - tap[station])
    scores, shares, direct = (
        grid.log_prior.copy(),
        np.zeros((count, points)),
        np.zeros((count, points), np.bool_),
    )
    for point in range(points):
        late, best = 0.0, -np.inf
        # No arrival can be much too early, so a shared clock's offset is near the least that any station asks for.
        for step in range(-_OFFSET_TAPS, _OFFSET_TAPS if stations.shared else -_OFFSET_TAPS):
            total = 0.0
            for station in heard:
                total += _between(level, station, point, tap[station, point] + least[point] + step)
            if total > best:
                late, best = least[point] + step, total
        for station in heard:
            at = (
                tap[station, point] + late
                if stations.shared or stations.absolute
                else level[station, point].argmax()
            )
            shares[station, point] = _between(level, station, point, at)
            scores[point] += shares[station, point]
            nearest = min(max(round(at), 0), TAPS - 1)
            without = max(grid.hidden[station, point] - cost[station, nearest], -_OUTLIER)
            direct[station, point] = level[station, point, nearest] > without + 0.01
    return scores, shares, direct


@numba.njit(cache=True, fastmath=True)
def _levels(beams: Complexes, cost: Floats, grid: _Grid, station: int, level: Floats) -> None:
    for point in range(len(beams)):
        hidden, seen = grid.hidden[station, point], grid.seen[station, point]
        for tap in range(TAPS):
            explained = beams[point, tap].real ** 2 + beams[point, tap].imag ** 2
            level[point, tap] = max(max(hidden, seen + explained) - cost[tap], np.float32(-_OUTLIER))


@numba.njit(cache=True, inline="always")
def _between(level: Floats, station: int, point: int, at: float) -> float:
    at = min(max(at, 0.0), TAPS - 1.001)
    whole = int(at)
    return level[station, point, whole] + (at - whole) * (
        level[station, point, whole + 1] - level[station, point, whole]
    )
