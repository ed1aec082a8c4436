"""The log likelihood of one sample at one place, against readings that are drawn at random.

This is the only place where a position is scored, and the only one where an unknown clock is estimated.
"""

from typing import NamedTuple, Self

import numpy as np

from unilocpro.arrays import Floats
from unilocpro.belief.gaussians import inverse
from unilocpro.belief.law import (
    ANGLE,
    ANGLE_BINS,
    BANDS,
    BIAS,
    DETOUR,
    DIRECT,
    ECHO,
    FREEDOM,
    LATE,
    LENGTH,
    RANKS,
    STRAY,
    TAIL,
    WIDE_ANGLE,
    Table,
)
from unilocpro.belief.observations import LATER_PATHS, Observations
from unilocpro.belief.places import (
    BY_X,
    BY_Y,
    KIND,
    LEVER,
    OFF_LIMITS,
    WAY_KINDS,
    Cells,
    Ground,
    Places,
    cell_row,
    user_z,
)
from unilocpro.belief.stations import ABSOLUTE, INDEPENDENT, Stations, angles, wrapped
from unilocpro.compiled import inlined, leaf
from unilocpro.maps.detours import WAYS

# The density of Student's t with three degrees of freedom at its middle.
_PEAK = 2 / (np.pi * np.sqrt(FREEDOM))
# In squared deviations. Beyond it, a way is not worth matching.
_GATE, _NORMAL_GATE = 64.0, 25.0
# A panel's front-to-back ratio, 30 dB, as the chance of a direct path from behind.
_FROM_BEHIND = 1e-3
_OFFSETS_TRIED = 3
# In place of a level: all points share the map's own cell that holds the first.
ONE_CELL = -100
# The columns of `Work.stations`. The first five are the likelihoods of the kinds of first arrival.
MISS, DISTANCE, WALLS, _BAND, WAY_COUNT, _DIRECT_FIT, _LATE_FIT, _ECHO_FIT, _LATE_M, LATER_TOTAL = (
    5,
    8,
    9,
    10,
    11,
    12,
    13,
    14,
    15,
    16,
)
# The columns of `Work.ways`: the expected reading, its variances, and then these.
VARIANCE, WAY_KIND, _FIRST_FIT, _LATER_WEIGHT, WAY_LEVER = 3, 6, 7, 8, 9


class Work(NamedTuple):
    """Scratch space, which also says how the last place explained its sample.

    Attributes:
        matches: The likelihood that each path took each way, shape [stations, 1 + paths, ways + 1].
        rarity: One over the density of clutter at each later path.
        offset: Each station's clock, and its variance.
    """

    stations: Floats
    ways: Floats
    matches: Floats
    offset: Floats
    rarity: Floats
    tried: Floats


class Problem(NamedTuple):
    """`among` is the middle and the inverse covariance of an ellipse in which users are expected, if no area says more."""

    observed: Observations
    stations: Stations
    ground: Ground
    cells: Cells
    law: Table
    work: Work
    among: Floats

    @classmethod
    def of(cls, observed: Observations, places: Places, law: Table) -> Self:
        positions = places.stations.positions[:, :2]
        count, among = len(positions), np.zeros(5)
        if count > 2 and places.area is None:
            # Points on an ellipse have half its squared axes for their variances.
            spread = 2 * np.cov(positions.T, bias=True).ravel()[[0, 1, 3]]
            among = np.append(
                positions.mean(axis=0), inverse(spread + np.array([1, 0, 1]) * (law.size_m / 10) ** 2)
            )
        shapes = (
            (count, 17),
            (count, WAYS + 1, 10),
            (count, 1 + LATER_PATHS, WAYS + 1),
            (count, 2),
            (count, LATER_PATHS),
            (_OFFSETS_TRIED,),
        )
        return cls(
            observed._replace(first=observed.first - law.bias, guess=observed.guess - places.origin),
            places.stations,
            places.ground,
            places.cells,
            law,
            Work(*map(np.zeros, shapes)),
            among,
        )


@leaf
def begin(sample: int, problem: Problem) -> None:
    """Call this before you `evaluate` a sample."""
    later, law = problem.observed.later, problem.law
    for station in range(later.shape[1]):
        for path in range(later.shape[2]):
            lag_m = abs(later[sample, station, path, 2] - problem.observed.first[sample, station, 2])
            density = 1 / (law.clutter_m * (1 + (lag_m / law.clutter_m) ** 2) * np.pi / 2)
            for part in range(2):
                turns = later[sample, station, path, part] / problem.stations.periods[station, part]
                if not np.isnan(turns):
                    density *= law.clutter[station, part, int((turns % 1) * ANGLE_BINS) % ANGLE_BINS]
            problem.work.rarity[station, path] = 1 / density


@leaf
def evaluate(
    sample: int, points: Floats, count: int, level: int, blur_m: float, clocked: bool, problem: Problem
) -> None:
    """Write the log evidence of the first `count` of `points` to their third column. It includes the places' prior.

    Args:
        level, blur_m: The user is in a cell of that level, and within about so far of the point.
        clocked: Take the clocks' offsets from the `Work`, instead of estimating them.
    """
    stations, ground, cells, row = problem.stations, problem.ground, problem.cells, 0
    for point in range(count):
        x, y = points[point, 0], points[point, 1]
        if point == 0 or level != ONE_CELL:
            row = cell_row(x, y, max(level, 0), stations, ground, cells)
        points[point, 2] = _log_evidence(sample, x, y, row, blur_m, clocked, problem)


@inlined
def _log_evidence(
    sample: int, x: float, y: float, row: int, blur_m: float, clocked: bool, problem: Problem
) -> float:
    first, work, clock = problem.observed.first, problem.work, problem.stations.clock
    count, blur = first.shape[1], blur_m * blur_m
    faced = False
    for station in range(count):
        faced |= _expect(sample, station, x, y, row, blur, problem)
    among = problem.among
    dx, dy = x - among[0], y - among[1]
    total = problem.cells.anchor[row, 2] / (
        1 + (among[2] * dx * dx + 2 * among[3] * dx * dy + among[4] * dy * dy) ** 2
    )
    # Arrays face their users. Behind all of them, a building could hide a mirror image of anybody.
    total *= 1.0 if faced else OFF_LIMITS
    guess, share = problem.observed.guess, problem.law.network_share
    if share and not np.isnan(guess[sample, 2]):
        variance = guess[sample, 2] + blur
        squared = ((x - guess[sample, 0]) ** 2 + (y - guess[sample, 1]) ** 2) / variance
        # Student's t in the plane with four degrees of freedom, against an even spread over a square site.
        total *= 1 - share + share * problem.law.size_m**2 / (4 * np.pi * variance * (1 + squared / 4) ** 3)
    step, log_total = 1 if clock == INDEPENDENT else count, 0.0
    for start in range(0, count, step):
        offset_m, variance = 0.0, 0.0
        if clocked:
            offset_m = work.offset[start, 0]
        elif clock != ABSOLUTE:
            offset_m, variance = _clock(sample, start, start + step, blur, problem)
            # Laplace's approximation of the integral over the offset, whose prior is as wide as the site.
            total *= np.sqrt(2 * np.pi * variance) / problem.law.size_m if variance > 0 else 1.0
        for station in range(start, start + step):
            work.offset[station, 0], work.offset[station, 1] = offset_m, variance
            if work.stations[station, DISTANCE]:
                total *= _first(sample, station, offset_m, blur, problem)[0] * _later(
                    sample, station, offset_m, problem
                )
            if not 1e-100 < total < 1e100:
                log_total, total = log_total + np.log(total), 1.0
    return log_total + np.log(total)


@inlined
def _student(miss: float, variance: float) -> float:
    return _PEAK / (np.sqrt(variance) * (1 + miss * miss / (FREEDOM * variance)) ** 2)


@inlined
def _angle_fit(miss: float, variance: float, period: float) -> float:
    """Against an angle that is drawn at random. One that was not measured says nothing."""
    return 1.0 if np.isnan(miss) else period * _student(miss, variance)


@inlined
def _expect(sample: int, station: int, x: float, y: float, row: int, blur: float, problem: Problem) -> bool:
    """Fill in all that does not depend on the clock, and say whether the station faces the place.

    A station that heard nothing gets no distance.
    """
    first, stations, law, cells = problem.observed.first, problem.stations, problem.law, problem.cells
    own, ways = problem.work.stations, problem.work.ways
    own[station, DISTANCE] = 0
    if (
        np.isnan(first[sample, station, 2])
        and np.isnan(first[sample, station, 0])
        and np.isnan(first[sample, station, 1])
    ):
        return False
    dx, dy = x - stations.positions[station, 0], y - stations.positions[station, 1]
    dz = user_z(problem.ground, x, y) - stations.positions[station, 2]
    distance = max(np.sqrt(dx * dx + dy * dy + dz * dz), 1e-3)
    direct, near = angles(stations, station, dx / distance, dy / distance, dz / distance), blur / distance**2
    walls, band = cells.walls[row, station], min(int(BANDS * np.sqrt(distance / law.size_m)), BANDS - 1)
    ahead = (
        dx * stations.fronts[station, 0] + dy * stations.fronts[station, 1] + dz * stations.fronts[station, 2]
    )
    faced = bool(ahead >= -np.sqrt(blur))
    direct_fit = late_fit = 1.0 if faced else _FROM_BEHIND
    shares, count = (
        law.rows[station, walls, band, problem.observed.clarity[sample, station]],
        cells.counts[row, station],
    )
    for part in range(2):
        period = stations.periods[station, part]
        own[station, MISS + part] = miss = wrapped(first[sample, station, part] - direct[part], period)
        direct_fit *= _angle_fit(miss, shares[ANGLE + part] + near, period)
        late_fit *= _angle_fit(miss, shares[WIDE_ANGLE + part] + near, period)
    flag = problem.observed.flag[sample]
    seen = 1.0 if np.isnan(flag) else 2 * (law.flag_accuracy if flag else 1 - law.flag_accuracy)
    unseen = 2 - seen
    own[station, DISTANCE], own[station, WALLS], own[station, _BAND] = distance, walls, band
    own[station, _DIRECT_FIT] = seen * shares[DIRECT] * direct_fit
    own[station, _LATE_FIT] = unseen * shares[LATE] * late_fit
    own[station, _ECHO_FIT] = unseen * (shares[ECHO] + (0.0 if count else shares[DETOUR]))
    own[station, STRAY] = unseen * shares[STRAY]
    own[station, _LATE_M] = first[sample, station, 2] - distance - shares[BIAS]

    ox, oy, first_total, later_total = x - cells.anchor[row, 0], y - cells.anchor[row, 1], 0.0, 1.0
    for way in range(count):
        known = cells.ways[row, station, way]
        kind, lever = int(known[KIND]), 1 / known[LEVER] ** 2
        for part in range(3):
            by_x, by_y = known[BY_X + part], known[BY_Y + part]
            ways[station, way, part] = known[part] + by_x * ox + by_y * oy
            by_map = law.way_variance[station, part, 1] * (lever if part < 2 else 1.0)
            ways[station, way, VARIANCE + part] = (
                law.way_variance[station, part, 0] + by_map + blur * (by_x * by_x + by_y * by_y)
            )
        ways[station, way, WAY_KIND], ways[station, way, WAY_LEVER] = kind, known[LEVER]
        ways[station, way, _FIRST_FIT] = weight = law.first_weights[kind, min(way, RANKS - 1)]
        ways[station, way, _LATER_WEIGHT] = law.later_weights[kind]
        first_total, later_total = first_total + weight, later_total + law.later_weights[kind]
    for way in range(count):
        fit = unseen * shares[DETOUR] / first_total * ways[station, way, _FIRST_FIT]
        for part in range(2):
            period = stations.periods[station, part]
            miss = wrapped(first[sample, station, part] - ways[station, way, part], period)
            variance = ways[station, way, VARIANCE + part]
            fit = (
                0.0 if not fit or miss * miss > _GATE * variance else fit * _angle_fit(miss, variance, period)
            )
        ways[station, way, _FIRST_FIT] = fit
    if cells.ways.shape[2] and walls == 0 and ahead >= 0:
        # An echo may be listed before the direct path, which is then one of the later ones.
        for part in range(3):
            ways[station, count, part] = direct[part] if part < 2 else distance
            ways[station, count, VARIANCE + part] = law.way_variance[station, part, 0] + (
                near if part < 2 else blur
            )
        ways[station, count, WAY_KIND], ways[station, count, _FIRST_FIT] = WAY_KINDS, 0
        ways[station, count, _LATER_WEIGHT] = law.later_weights[WAY_KINDS]
        count, later_total = count + 1, later_total + law.later_weights[WAY_KINDS]
    own[station, WAY_COUNT], own[station, LATER_TOTAL] = count, later_total
    return faced


@inlined
def _first(
    sample: int, station: int, offset_m: float, blur: float, problem: Problem
) -> tuple[float, float, float]:
    """The first arrival's likelihood, and the slope and the curvature of its logarithm by the offset."""
    own, ways, law = problem.work.stations, problem.work.ways, problem.law
    shares = law.rows[
        station, int(own[station, WALLS]), int(own[station, _BAND]), problem.observed.clarity[sample, station]
    ]
    own[station, MISS + 2] = miss = own[station, _LATE_M] - offset_m
    ranged, core, tail, pull, precision = not np.isnan(miss + offset_m), 1.0, 1.0, 0.0, 0.0
    if ranged:
        narrow, wide = shares[LENGTH] + blur, shares[LENGTH] + shares[TAIL] + blur
        side = wide if miss > 0 else narrow
        core = law.size_m * _student(miss, narrow)
        tail = law.size_m * _student(miss, side) * 2 * np.sqrt(side) / (np.sqrt(narrow) + np.sqrt(wide))
        precision = own[station, _DIRECT_FIT] * core * (FREEDOM + 1) / (FREEDOM * narrow + miss * miss)
        precision += (
            (own[station, _LATE_FIT] + own[station, _ECHO_FIT])
            * tail
            * (FREEDOM + 1)
            / (FREEDOM * side + miss * miss)
        )
        pull = precision * miss
    own[station, DIRECT] = own[station, _DIRECT_FIT] * core
    own[station, LATE], own[station, ECHO] = own[station, _LATE_FIT] * tail, own[station, _ECHO_FIT] * tail
    own[station, DETOUR] = 0
    for way in range(int(own[station, WAY_COUNT])):
        fit = ways[station, way, _FIRST_FIT]
        if fit and ranged:
            miss = problem.observed.first[sample, station, 2] - offset_m - ways[station, way, 2]
            variance = ways[station, way, VARIANCE + 2]
            fit *= law.size_m * _student(miss, variance)
            weight = fit * (FREEDOM + 1) / (FREEDOM * variance + miss * miss)
            pull, precision = pull + weight * miss, precision + weight
        problem.work.matches[station, 0, way] = fit
        own[station, DETOUR] += fit
    total = (
        own[station, DIRECT]
        + own[station, LATE]
        + own[station, DETOUR]
        + own[station, ECHO]
        + own[station, STRAY]
    )
    return total, pull / total, precision / total


@inlined
def _later(sample: int, station: int, offset_m: float, problem: Problem) -> float:
    """Each later path is clutter or takes a way, so a wrong map or an unforeseen path does bounded harm.

    Clutter is the tail of their law, so they match a way as under a normal law.
    """
    later, work, ratio = problem.observed.later, problem.work, 1.0
    count, ways = int(work.stations[station, WAY_COUNT]), work.ways
    for path in range(later.shape[2] if count else 0):
        length_m, odds = later[sample, station, path, 2] - offset_m, 1.0
        if np.isnan(length_m):
            break
        for way in range(count):
            miss, variance = length_m - ways[station, way, 2], ways[station, way, VARIANCE + 2]
            squared, fit = miss * miss, 0.0
            if squared < _NORMAL_GATE * variance:
                squared, volume = squared / variance, 2 * np.pi * variance
                for part in range(2):
                    period, spread = (
                        problem.stations.periods[station, part],
                        ways[station, way, VARIANCE + part],
                    )
                    off = wrapped(later[sample, station, path, part] - ways[station, way, part], period)
                    if not np.isnan(off):
                        squared, volume = (
                            squared + off * off / spread,
                            volume * 2 * np.pi * spread / period**2,
                        )
                if squared < _NORMAL_GATE:
                    fit = (
                        ways[station, way, _LATER_WEIGHT]
                        * work.rarity[station, path]
                        * np.exp(-squared / 2)
                        / np.sqrt(volume)
                    )
            work.matches[station, 1 + path, way] = fit
            odds += fit
        ratio *= odds / work.stations[station, LATER_TOTAL]
    # The paths of one sample share the map's errors, and the estimator splits one ray into several.
    return np.sqrt(ratio)


@inlined
def _clock(sample: int, start: int, stop: int, blur: float, problem: Problem) -> tuple[float, float]:
    """The offset that the stations `start` to `stop` share, and its variance. NaN and 0 if their lengths say nothing."""
    own, ways, tried = problem.work.stations, problem.work.ways, problem.work.tried
    ranged, with_ways = 0, False
    for slot in range(_OFFSETS_TRIED):
        tried[slot] = np.inf
    for station in range(start, stop):
        if not own[station, DISTANCE] or np.isnan(own[station, _LATE_M]):
            continue
        ranged, with_ways = ranged + 1, with_ways or own[station, WAY_COUNT] > 0
        straight = own[station, _DIRECT_FIT] + own[station, _LATE_FIT] + own[station, _ECHO_FIT]
        best = straight
        for way in range(int(own[station, WAY_COUNT])):
            best = max(best, ways[station, way, _FIRST_FIT])
        # A station that missed its shortest way seems late, so the true offset is among the least that any asks for.
        for way in range(-1, int(own[station, WAY_COUNT])):
            if (straight if way < 0 else ways[station, way, _FIRST_FIT]) > best / 4:
                length_m = problem.observed.first[sample, station, 2]
                offset_m = own[station, _LATE_M] if way < 0 else length_m - ways[station, way, 2]
                for slot in range(_OFFSETS_TRIED):
                    tried[slot], offset_m = min(tried[slot], offset_m), max(tried[slot], offset_m)
    if ranged < 2 and not with_ways:
        return np.nan, 0.0
    chosen_m, variance, best = np.nan, 0.0, 0.0
    for slot in range(_OFFSETS_TRIED):
        if np.isinf(tried[slot]):
            break
        fit, pull, precision = 1.0, 0.0, 2 * np.pi / problem.law.size_m**2
        for station in range(start, stop):
            if own[station, DISTANCE]:
                one = _first(sample, station, tried[slot], blur, problem)
                fit, pull, precision = fit * one[0], pull + one[1], precision + one[2]
                fit *= _later(sample, station, tried[slot], problem) if ranged == 1 else 1.0
        # One Newton step, and what it should gain.
        fit *= np.exp(pull * pull / precision / 2) / np.sqrt(precision)
        if fit > best:
            chosen_m, variance, best = tried[slot] + pull / precision, 1 / precision, fit
    return chosen_m, variance
