"""Each station's position, bearing, tilt and offset in range, by Newton's method on the recording's evidence."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation

from unilocpro.arrays import Bools, Floats
from unilocpro.belief.agreement import SURVEYED_M
from unilocpro.belief.law import TURN_RAD, resolution
from unilocpro.belief.places import Places
from unilocpro.radio.geometry import PRECISION_BINS
from unilocpro.radio.layout import antenna_offsets
from unilocpro.radio.stations import delays_count
from unilocpro.settings.site import Site
from unilocpro.survey.findings import Finding, measured, station_called
from unilocpro.survey.quadratic import Halves
from unilocpro.survey.sounding import Each, Sounding

EAST, NORTH, UP, TURN, TILT, RANGE = range(6)
# A phone's compass, and a glance at a map, in the map's cells.
_COMPASS_RAD, _GLANCE_CELLS = float(np.radians(5.0)), 2.0
# What the calibration of a commercial radio leaves in each antenna's phase.
_PHASE_RAD = float(np.radians(10.0))
# In narrow deviations, for samples that stay near their places and for those that are searched for anywhere.
_FIRST_STEP = (0.2, 3.0)
# A later step costs each sample about half of `_DROP` nats, and a round moves by at most so many of those.
_DROP, _MOST_STEPS, _ROUNDS = 0.3, 3.0, (7, 4)
_SENTENCES = {
    EAST: ("stands {} further {} than stated", "east", "west"),
    NORTH: ("stands {} further {} than stated", "north", "south"),
    UP: ("stands {} {} than stated", "higher", "lower"),
    TURN: ("faces {} further {} than stated, seen from above", "anticlockwise", "clockwise"),
    TILT: ("is tilted {} further {} than stated", "down", "up"),
    RANGE: ("measures ranges {} too {}", "long", "short"),
}


@dataclass(frozen=True)
class Poses:
    """`errors` and their `deviations` are against the `stated` site, with shape [stations, 6]. Most are zero."""

    stated: Site
    errors: Floats
    deviations: Floats

    @classmethod
    def of(cls, stated: Site, turn_rad: Floats | None = None) -> Self:
        errors = np.zeros((len(stated.stations), 6))
        errors[:, TURN] = 0 if turn_rad is None else turn_rad
        return cls(stated, errors, np.zeros_like(errors))

    @property
    def site(self) -> Site:
        each = zip(self.stated.stations, self.errors, strict=True)
        return self.stated.with_stations(
            [_posed(own, errors) if errors.any() else own for own, errors in each]
        )

    def findings(self) -> Iterator[Finding]:
        """Of the errors that exceed their uncertainty, and of each corrected station's clearest."""
        clarity = np.abs(self.errors) / np.maximum(self.deviations, 1e-12)
        told_of = (clarity > 0) & (clarity >= np.minimum(clarity.max(axis=1, keepdims=True), 1))
        for number, part in zip(*np.nonzero(told_of), strict=True):
            sentence, *ways = _SENTENCES[part]
            scale, unit = (np.degrees(1), "°") if part in (TURN, TILT) else (1, " m")
            error, deviation = scale * self.errors[number, part], scale * self.deviations[number, part]
            told = sentence.format(measured(error, deviation, unit), ways[int(error < 0)])
            place = self.site.stations[number].base_station.position[:2]
            yield Finding("station", f"{station_called(self.stated, number)} {told}", place)


@dataclass(frozen=True)
class _Fit:
    """Of the errors that are `asked` for, shape [stations, 6]. Arrays of values hold only those."""

    poses: Poses
    places: Places
    asked: Bools
    careful: Floats
    rough: Floats

    @classmethod
    def of(cls, poses: Poses, sounding: Sounding, stations: Sequence[int]) -> Self:
        careful, rough = _priors(sounding)
        asked = (careful > 0) & np.isin(range(len(careful)), stations)[:, None]
        return cls(poses, sounding.places, asked, careful[asked], rough[asked])

    def poses_at(self, values: Floats, deviations: Floats | float = 0.0) -> Poses:
        errors, spread = self.poses.errors.copy(), self.poses.deviations.copy()
        errors[self.asked], spread[self.asked] = values, deviations
        return Poses(self.poses.stated, errors, spread)

    def places_at(self, values: Floats) -> Places:
        return self.places.with_site(self.poses_at(values).site)

    def levels(self, trials: Iterable[Floats], sounding: Sounding, each: Each) -> Floats:
        """Shape [trials, samples]."""
        return np.array(list(each(lambda values: sounding.evidence(self.places_at(values)), trials)))


def most_strained(poses: Poses, sounding: Sounding, others: Sequence[int], each: Each) -> int:
    """Which of the `others` the samples pull on hardest, by Rao's score test. `sounding` is of `poses.site`."""
    fit = _Fit.of(poses, sounding, others)
    now = poses.errors[fit.asked]
    level, *nudged = fit.levels([now, *(now + np.diag(fit.careful * _FIRST_STEP[0]))], sounding, each)
    slopes, scores = np.array(nudged) - level, np.zeros(fit.asked.shape)
    scores[fit.asked] = slopes.sum(axis=1) ** 2 / (np.sum(slopes**2, axis=1) + 1e-12)
    return max(others, key=lambda number: scores[number].max())


def likeliest_pose(poses: Poses, number: int, sounding: Sounding, each: Each) -> Poses:
    """With all of that station's errors, however small."""
    fit = _Fit.of(poses, sounding, [number])
    return fit.poses_at(_climbed(fit, sounding, each)[1]) if fit.asked.any() else poses


def fitted_pose(poses: Poses, number: int, sounding: Sounding, each: Each) -> Poses:
    """Of one station, while the others stay. All at once, they would follow the echoes' bias together."""
    fit = _Fit.of(poses, sounding, [number])
    if not fit.asked.any():
        return poses
    halves = _climbed(fit, sounding, each)[0]
    part, whole = np.nonzero(fit.asked)[1], halves.whole
    # A careless look at the map says nothing of a station's cable.
    chosen = halves.chosen(fit.careful, fit.rough, part // RANGE)
    if len(poses.errors) == 1 and not chosen[part == TURN].any():
        # A lone station is held against a few walls, and one that is drawn half a cell off moves it by a whole one. Only a
        # wrong bearing or a gross error shows that it is the station's description which was careless.
        narrow = np.hypot(fit.careful, sounding.places.ground.cell_m * ~np.isin(part, (TURN, TILT)))
        chosen &= halves.chosen(narrow, np.hypot(fit.rough, 3 * narrow), part // RANGE).any()
    prior = np.where(chosen, fit.rough, fit.careful)
    variances = np.diag(np.linalg.inv(whole.precision(prior)))
    # A pose's errors trade off against each other, so the small ones are corrected along with the large.
    free = np.isin(part // RANGE, part[chosen] // RANGE)
    # Whatever a careful installation leaves, such as a slope of the phases, cannot be told from these errors.
    return fit.poses_at(whole.best(prior, free), np.sqrt(variances + fit.careful**2))


def _climbed(fit: _Fit, sounding: Sounding, each: Each) -> tuple[Halves, Floats]:
    """The likelihood near its peak, and the errors there."""
    now, steps = fit.poses.errors[fit.asked], np.diag(fit.careful * _FIRST_STEP[sounding.anywhere])
    for rounds_left in reversed(range(_ROUNDS[sounding.anywhere])):
        levels = fit.levels([now, *(now + steps), *(now - steps)], sounding, each)
        halves, level = Halves.of(levels, now, steps, sounding), levels[0].sum()
        whole = halves.whole
        move = whole.best(fit.rough, np.ones(len(now), bool)) - now
        # The next step would be within the noise.
        if move @ whole.curvature @ move < 2 * len(now) or not rounds_left:
            break
        # The next steps go along the likelihood's own axes, so that a long valley gets a long step.
        values, vectors = np.linalg.eigh(
            fit.rough[:, None] * whole.curvature * fit.rough / halves.worth / sounding.observed.samples
        )
        steps = (vectors / np.sqrt(values / _DROP + 4)).T * fit.rough
        move /= max(np.abs(move @ np.linalg.inv(steps)).max() / _MOST_STEPS, 1)
        trials = now + np.outer((0.4, 1), move)
        levels = fit.levels(trials, sounding, each).sum(axis=1)
        if levels.max() > level:
            now = trials[levels.argmax()]
            sounding = sounding.following(fit.places_at(now))
    return halves, now


def _priors(sounding: Sounding) -> tuple[Floats, Floats]:
    """The narrow and the wide deviations, shapes [stations, 6]; zero for an error that no reading could show."""
    places, measures = sounding.places, np.isfinite(sounding.observed.first).sum(axis=0) > 0
    site, careful = places.site, np.zeros((len(measures), 6))
    for row, own, bins, parts in zip(careful, site.stations, resolution(places), measures, strict=True):
        # Errors of the antennas' phases have a slope by chance, which turns the array.
        slopes = (
            _PHASE_RAD / (2 * np.pi * np.linalg.norm(antenna_offsets(own.base_station), axis=0))
            if own.base_station.is_array
            else np.zeros(1)
        )
        row[[EAST, NORTH]] = SURVEYED_M * parts.any()
        # Ranges alone cannot tell above the users from below them.
        row[UP] = SURVEYED_M * (parts[1] or len(measures) == 1)
        row[TURN] = np.hypot(TURN_RAD, slopes[0]) * parts[0]
        row[TILT] = np.hypot(TURN_RAD, slopes[-1]) * (parts[1] and not site.readings)
        row[RANGE] = np.hypot(SURVEYED_M, PRECISION_BINS * bins[2]) * (parts[2] and delays_count(site))
    glance_m = _GLANCE_CELLS * places.ground.cell_m / places.roughness
    rough = np.hypot(3 * careful, [*[glance_m] * 3, _COMPASS_RAD, _COMPASS_RAD, 2 * glance_m])
    # Without the ways round its buildings, nothing checks a lone station.
    return careful * (len(measures) > 1 or places.detours), rough


def _posed(own: Site, errors: Floats) -> Site:
    station = own.base_station
    level = np.cross((0, 0, 1), station.front)
    # An array that looks straight down is tilted about its own axis.
    about = level / np.linalg.norm(level) if np.linalg.norm(level) > 0.1 else np.array(station.axes[0])
    tilt = Rotation.from_rotvec(errors[TILT] * about)
    tilted = station.rotated(lambda to: tuple(tilt.apply(to).tolist()))
    return (
        own.model_copy(update={"base_station": tilted})
        .with_station(
            position=tuple((station.position + errors[:TURN]).tolist()),
            range_offset_m=station.range_offset_m + float(errors[RANGE]),
        )
        .turned(float(errors[TURN]))
    )
