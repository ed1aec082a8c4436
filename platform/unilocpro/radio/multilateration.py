"""One position from the first arrivals at several stations: their angles, and their delays as far as the clock allows.

A grid finds the few places that fit best, and reweighted Gauss-Newton steps refine each. Misfits count as under
Cauchy's law, so a station without line of sight is outvoted. A shared clock's offset is a third unknown.
"""

from typing import NamedTuple

import numba
import numpy as np
import shapely

from unilocpro.arrays import Bools, Floats, Metres
from unilocpro.radio.ground import unresolved
from unilocpro.radio.stations import can_fix, reading_deviations
from unilocpro.settings.site import Site

_GRID, _STARTS, _STEPS = 32, 3, 14
# What surveying, cables and the users' heights leave wrong, however fine the radio's resolution.
_LEAST_COSINE, _LEAST_LENGTH_M = 0.008, 0.25
# A single antenna has no angle by which to keep echoes out of its first arrival.
_MERGED_BINS = 0.3
_FREEDOM, _AGREEING = 4.0, 3.0
# Obstacles only delay a path, so one that is too early counts this much more.
_EARLY = 1.4
# In units of the cost, which is twice a negative log likelihood.
_BEHIND, _OUTSIDE, _OUTLYING, _RIVAL = 12.0, 12.0, 2.0, 2.0


class Fix(NamedTuple):
    """Attributes:
    xy: NaN where no station heard the sample.
    spread_m: The deviation along one axis, from the stations that agree.
    sure: Enough stations agree to check each other, and no other place fits nearly as well.
    """

    xy: Metres
    spread_m: Metres
    sure: Bools


class _Layout(NamedTuple):
    """Attributes:
    positions: Of the stations, with heights above the users'.
    fronts: Zero for a single antenna, which hears all round.
    periods: Of each array's cosines, which alias.
    box: The west, south, east and north of where users can be; empty if that is unknown.
    middle, reach_m: Of the stations, among which users are otherwise expected.
    """

    positions: Metres
    axes: Floats
    fronts: Floats
    periods: Floats
    deviation: Floats
    box: Metres
    middle: Metres
    reach_m: float
    bin_m: float
    shared: bool


def multilaterate(readings: Floats, site: Site, area: shapely.Geometry | None = None) -> Fix:
    """From `stations.first_readings`. Users are expected within `area`, or else among the stations."""
    layout, heard = _layout(site, readings.shape[2], area), np.isfinite(readings[..., -1])
    boxes, used = _search_boxes(readings[..., -1], layout, site), readings.copy()
    if site.clock == "independent":
        used[..., -1] = np.nan
    xy, spread_m, worst, rivalled = _solve(used, boxes, layout)
    sure = can_fix(heard & (worst < _AGREEING), site) & ~rivalled
    return Fix(np.where(heard.any(axis=1, keepdims=True), xy, np.nan), spread_m, sure)


def surveyed_deviations(site: Site) -> Floats:
    """`reading_deviations`, with what a real installation adds."""
    deviation = reading_deviations(site)
    return np.hypot(deviation, [*[_LEAST_COSINE] * (deviation.shape[1] - 1), _LEAST_LENGTH_M])


def _layout(site: Site, parts: int, area: shapely.Geometry | None) -> _Layout:
    stations = [own.base_station for own in site.stations]
    positions = np.array([station.position for station in stations]) - (0, 0, site.user_height_m)
    axes, middle = np.zeros((len(stations), parts - 1, 3)), positions[:, :2].mean(axis=0)
    for own, station in zip(axes, stations, strict=True):
        own[: len(station.axes)] = station.axes
    deviation = surveyed_deviations(site)
    if unresolved(site, area):
        deviation[[not station.is_array for station in stations], -1] = _MERGED_BINS * site.delay_bin_m
    return _Layout(
        positions,
        axes,
        np.array([np.multiply(station.front, station.is_array) for station in stations]),
        1 / np.array([np.resize(station.spacings, 2) for station in stations]),
        deviation,
        np.array([] if area is None else area.bounds, float),
        middle,
        max(float(np.linalg.norm(positions[:, :2] - middle, axis=1).max()), site.delay_bin_m),
        site.delay_bin_m,
        site.clock == "shared",
    )


def _search_boxes(length_m: Metres, layout: _Layout, site: Site) -> Metres:
    """For each sample the west, south, east and north of its grid."""
    outward = np.array([-1, -1, 1, 1])
    if site.clock != "absolute":
        box = layout.box if len(layout.box) else np.tile(layout.middle, 2) + 3 * layout.reach_m * outward
        return np.tile(box, (len(length_m), 1))
    # No path is shorter than the straight line, so the user is within the shortest's length of its station.
    length_m = np.where(np.isnan(length_m), np.inf, np.abs(length_m))
    half_m = 1.2 * np.nan_to_num(length_m.min(axis=1, keepdims=True), posinf=0) + site.delay_bin_m
    return np.tile(layout.positions[length_m.argmin(axis=1), :2], 2) + half_m * outward


@numba.njit(cache=True, error_model="numpy")
def _solve(readings: Floats, boxes: Metres, layout: _Layout) -> tuple[Metres, Metres, Floats, Bools]:
    """Positions, their spreads, each station's worst misfit in deviations, and whether another place is a rival."""
    samples, stations, parts = readings.shape
    xy, spread_m, worst = np.zeros((samples, 2)), np.zeros(samples), np.zeros((samples, stations))
    rivalled, costs, found = np.zeros(samples, np.bool_), np.zeros(_GRID**2), np.zeros((_STARTS, 4))
    rows, system = np.zeros((stations, parts, 4)), np.zeros((3, 4))
    for sample in range(samples):
        own, west, south = readings[sample], boxes[sample, 0], boxes[sample, 1]
        across_m, up_m = (boxes[sample, 2] - west) / _GRID, (boxes[sample, 3] - south) / _GRID
        cell_m = max(across_m, up_m)
        for cell in range(_GRID**2):
            x, y = west + (cell // _GRID + 0.5) * across_m, south + (cell % _GRID + 0.5) * up_m
            costs[cell] = _cost(own, x, y, _offset(own, x, y, layout), cell_m / 2, layout, rows)
        for start in range(_STARTS):
            best = costs.argmin()
            for cell in range(_GRID**2):
                if max(abs(cell // _GRID - best // _GRID), abs(cell % _GRID - best % _GRID)) <= 2:
                    costs[cell] = np.inf
            x, y = west + (best // _GRID + 0.5) * across_m, south + (best % _GRID + 0.5) * up_m
            offset = _offset(own, x, y, layout)
            for step in range(_STEPS):
                _cost(own, x, y, offset, cell_m / 2 * 0.7**step, layout, rows)
                _eliminate(rows, layout.reach_m, system)
                shrink = min(1.0, cell_m / np.hypot(system[0, 3], system[1, 3]))
                x, y, offset = (
                    x + shrink * system[0, 3],
                    y + shrink * system[1, 3],
                    offset + shrink * system[2, 3],
                )
            found[start, 0], found[start, 1], found[start, 2] = x, y, offset
            found[start, 3] = _cost(own, x, y, offset, 0.0, layout, rows)
        best = found[:, 3].argmin()
        xy[sample, 0], xy[sample, 1] = x, y = found[best, 0], found[best, 1]
        least = _cost(own, x, y, found[best, 2], 0.0, layout, rows)
        spread_m[sample] = _eliminate(rows, layout.reach_m, system)
        for station in range(stations):
            for part in range(parts):
                worst[sample, station] = max(worst[sample, station], abs(rows[station, part, 3]))
        for start in range(_STARTS):
            elsewhere = np.hypot(found[start, 0] - x, found[start, 1] - y) > _AGREEING * spread_m[sample]
            rivalled[sample] |= elsewhere and found[start, 3] < least + _RIVAL
    return xy, spread_m, worst, rivalled


@numba.njit(cache=True, inline="always")
def _offset(readings: Floats, x: float, y: float, layout: _Layout) -> float:
    """Of a shared clock: the largest at which no arrival is too early."""
    least = np.inf
    for station in range(len(readings) if layout.shared else 0):
        dx, dy = x - layout.positions[station, 0], y - layout.positions[station, 1]
        late = readings[station, -1] - np.sqrt(dx * dx + dy * dy + layout.positions[station, 2] ** 2)
        least = late if late < least else least
    return least if least < np.inf else 0.0


@numba.njit(cache=True, error_model="numpy", inline="always")
def _cost(
    readings: Floats, x: float, y: float, offset: float, blur_m: float, layout: _Layout, rows: Floats
) -> float:
    """Of a state that is known to `blur_m`. `rows` gets each reading's slopes by x, y and offset and its misfit."""
    cost, last = 0.0, readings.shape[1] - 1
    for station in range(len(readings)):
        dx, dy, dz = (
            x - layout.positions[station, 0],
            y - layout.positions[station, 1],
            -layout.positions[station, 2],
        )
        distance = max(np.sqrt(dx * dx + dy * dy + dz * dz), 1e-3)
        dx, dy, dz, squares, heard = dx / distance, dy / distance, dz / distance, 0.0, False
        for part in range(last + 1):
            if part < last:
                ax, ay, period = (
                    layout.axes[station, part, 0],
                    layout.axes[station, part, 1],
                    layout.periods[station, part],
                )
                cosine = ax * dx + ay * dy + layout.axes[station, part, 2] * dz
                miss, blur = readings[station, part] - cosine, blur_m / distance
                miss -= period * np.floor(miss / period + 0.5)
                slopes = (ax - cosine * dx) / distance, (ay - cosine * dy) / distance, 0.0
            else:
                miss, blur, slopes = (
                    readings[station, part] - distance - offset,
                    blur_m,
                    (dx, dy, 1.0 * layout.shared),
                )
            precision = (_EARLY if part == last and miss < 0 else 1.0) / np.sqrt(
                layout.deviation[station, part] ** 2 + blur**2
            )
            if np.isnan(miss):
                miss = precision = 0.0
            for column, value in enumerate((*slopes, miss)):
                rows[station, part, column] = value * precision
            squares, heard = squares + (miss * precision) ** 2, heard or precision > 0
        ahead = (
            dx * layout.fronts[station, 0] + dy * layout.fronts[station, 1] + dz * layout.fronts[station, 2]
        )
        cost += _FREEDOM * np.log1p(squares / _FREEDOM) + _BEHIND * (heard and ahead < 0)
    if not len(layout.box):
        apart = (x - layout.middle[0]) ** 2 + (y - layout.middle[1]) ** 2
        return cost + _OUTLYING * np.log1p(apart / layout.reach_m**2)
    outside_m = max(layout.box[0] - x, layout.box[1] - y, x - layout.box[2], y - layout.box[3], 0.0)
    return cost + _OUTSIDE * min(outside_m / layout.bin_m, 1.0)


@numba.njit(cache=True, error_model="numpy")
def _eliminate(rows: Floats, reach_m: float, system: Floats) -> float:
    """Leave the robust step of the state in the last column of `system`, and return the position's spread."""
    system[:] = 0
    for station in range(len(rows)):
        squares = 0.0
        for part in range(rows.shape[1]):
            squares += rows[station, part, 3] ** 2
        for part, row, column in np.ndindex(rows.shape[1], 3, 4):
            system[row, column] += (
                rows[station, part, row] * rows[station, part, column] / (1 + squares / _FREEDOM)
            )
    for row in range(3):
        system[row, row] += 1 / (3 * reach_m) ** 2
    for row, column in np.ndindex(2, 4):
        if column != 2:
            system[row, column] -= system[row, 2] * system[2, column] / system[2, 2]
    xx, xy, yy, pull_x, pull_y = system[0, 0], system[0, 1], system[1, 1], system[0, 3], system[1, 3]
    size = xx * yy - xy * xy
    system[0, 3], system[1, 3] = (yy * pull_x - xy * pull_y) / size, (xx * pull_y - xy * pull_x) / size
    system[2, 3] = (system[2, 3] - system[2, 0] * system[0, 3] - system[2, 1] * system[1, 3]) / system[2, 2]
    return np.sqrt((xx + yy) / size / 2)
