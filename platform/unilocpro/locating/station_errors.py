"""What one station cannot learn alone: the slope of its phases, its cable's delay and its bearing.

Each adds the same error to all of that station's readings, and they are right when the stations agree on places where
users can be. A search tries each over its whole range in turn, with the places summed out over a grid. A robust
Gauss-Newton fit then refines them together with the samples' positions, and says how well each is fixed.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.fft
import shapely

from unilocpro.arrays import Bools, Floats, Metres
from unilocpro.belief.agreement import fix, surveyed_deviations
from unilocpro.maps.extent import search_box
from unilocpro.radio.findings import of_station
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.layout import antenna_offsets
from unilocpro.radio.stations import angle_counts, delays_count, direct_readings, turned
from unilocpro.settings.site import SPEED_OF_LIGHT, Site

_CELLS_ACROSS, _SEARCHED_SAMPLES, _SHIFTS = 36, 250, 512
# How roughly the search matches readings in each of its sweeps, in cosines and in shares of the place's size.
_BLURS, _STRAY = (0.1, 0.07, 0.05, 0.035), 0.03
_REFITS, _STEPS, _FREEDOM, _NUDGE = 4, 4, 3.0, 1e-5
_TURN_PRIOR_RAD = np.radians(3.0)
# Neighbouring samples share their errors, so a recording is worth at most this many independent ones.
_WORTH = 100
_FIXED, _FEWEST_AGREEING = 0.04, 0.25


@dataclass(frozen=True)
class StationErrors:
    """Attributes:
    errors, deviations: Of each station's cosines, its lengths and its bearing in radians. Shape [stations, parts + 1].
    agreeing: The share of the samples whose stations now check each other.
    """

    site: Site
    errors: Floats
    deviations: Floats
    agreeing: float
    size_m: float

    @property
    def turn_rad(self) -> Floats:
        return self.errors[:, -1]

    @property
    def open_slopes(self) -> Bools:
        return (angle_counts(self.site) > 0) & (self.deviations[:, 0] > _FIXED)

    @property
    def open_cables(self) -> Bools:
        return (self.deviations[:, -2] > _FIXED * self.size_m) & delays_count(self.site)

    @property
    def open_bearings(self) -> Bools:
        return (angle_counts(self.site) > 0) & (self.deviations[:, -1] > 0.7 * _TURN_PRIOR_RAD)

    @property
    def settled(self) -> bool:
        return self.agreeing > _FEWEST_AGREEING and not (self.open_slopes | self.open_cables).any()

    def corrected(self, front_end: FrontEnd, number: int) -> FrontEnd:
        station, errors = self.site.stations[number].base_station, self.errors[number]
        slope = np.exp(2j * np.pi * antenna_offsets(station) @ errors[: len(station.axes)])
        return replace(
            front_end,
            antenna_gain=front_end.antenna_gain * np.tile(slope, station.polarisations),
            antenna_delay_s=front_end.antenna_delay_s + errors[-2] / SPEED_OF_LIGHT,
        )


class _Layout(NamedTuple):
    """`periods` and `deviation` are those of each station's readings, shape [stations, parts]."""

    site: Site
    periods: Floats
    deviation: Floats
    size_m: float
    shared: bool

    def expected(self, xy: Metres, errors: Floats) -> Floats:
        """The readings of users at `xy`, shape [users, stations, parts]."""
        return direct_readings(xy, turned(self.site, errors[:, -1])) + errors[:, :-1]

    def wrapped(self, miss: Floats) -> Floats:
        return miss - self.periods * np.round(miss / self.periods)


def station_errors(readings: Floats, site: Site, area: shapely.Geometry | None) -> StationErrors:
    """From the `first_readings` of a few hundred samples, whose users are within `area`."""
    box, readings = search_box(site, area), readings[np.isfinite(readings[..., -1]).any(axis=1)]
    layout, used = _layout(site, readings.shape[2], float(np.linalg.norm(box[1] - box[0]))), readings.copy()
    if not delays_count(site):
        used[..., -1] = np.nan
    cell_m = layout.size_m / _CELLS_ACROSS
    cells = np.dstack(
        np.meshgrid(*(np.arange(low + cell_m / 2, high, cell_m) for low, high in box.T))
    ).reshape(-1, 2)
    cells = cells if area is None else cells[shapely.dwithin(area, shapely.points(cells), cell_m / 2)]
    few = used[:: 1 + len(used) // _SEARCHED_SAMPLES]
    firsts = range(min(len(site.stations), 3))
    errors = max((_searched(few, cells, layout, first) for first in firsts), key=lambda found: found[0])[1]
    for _ in range(_REFITS):
        placed = fix(readings - errors[:, :-1], turned(site, errors[:, -1]), area)
        errors, deviations = _refined(used, placed.xy, errors, layout)
    return StationErrors(
        site, errors, deviations, float(placed.sure.mean()) if len(readings) else 0.0, layout.size_m
    )


def _layout(site: Site, parts: int, size_m: float) -> _Layout:
    stations = [own.base_station for own in site.stations]
    return _Layout(
        site,
        np.array([[*1 / np.resize(one.spacings, parts - 1), site.unambiguous_range_m] for one in stations]),
        surveyed_deviations(site),
        size_m,
        site.clock == "shared",
    )


def _searched(readings: Floats, cells: Metres, layout: _Layout, first: int) -> tuple[float, Floats]:
    """The errors that a search from station `first` finds, after their log likelihood. Delays go before angles."""
    stations, parts = readings.shape[1:]
    errors, samples = np.zeros((stations, parts + 1)), np.arange(len(readings))[:, None]
    raw = np.moveaxis(readings[:, None] - layout.expected(cells, errors), (2, 3), (0, 1)).astype(np.float32)
    scores, total = np.zeros_like(raw), np.zeros(raw.shape[2:], np.float32)
    order = [((first + step) % stations, part) for part in range(-1, parts - 1) for step in range(stations)]
    if layout.shared:
        # Only differences count, so each station's delay is held against the one before it.
        raw[:, -1] = [raw[station, -1] - raw[station - 1, -1] for station in range(stations)]
    for blur in _BLURS:
        for station, part in order:
            miss, period = raw[station, part], layout.periods[station, part]
            if np.isnan(miss).all():
                continue
            width = np.hypot(blur * (layout.size_m if part == -1 else 1), layout.deviation[station, part])
            shifts = int(np.clip(4 * period / width, _SHIFTS // 4, 8 * _SHIFTS))
            apart = scipy.fft.fftfreq(shifts) * period
            kernel = np.exp(-((apart / width) ** 2) / 2) + _STRAY
            bins = np.round(np.nan_to_num(miss) * (shifts / period)).astype(int) % shifts
            total -= scores[station, part]
            chance = np.exp(total - total.max(axis=1, keepdims=True)) * np.isfinite(miss)
            spread = np.bincount((samples * shifts + bins).ravel(), chance.ravel(), len(readings) * shifts)
            blurred = scipy.fft.irfft(
                scipy.fft.rfft(spread.reshape(-1, shifts)) * scipy.fft.rfft(kernel), shifts
            )
            best = np.log(np.maximum(blurred, 1e-9)).sum(axis=0).argmax()
            errors[station, part % parts] = apart[best]
            scores[station, part] = np.log(kernel, dtype=np.float32)[bins - best] * np.isfinite(miss)
            total += scores[station, part]
    if layout.shared:
        cables_m = np.cumsum(errors[:, -2] - errors[:, -2].mean())
        errors[:, -2] = cables_m - cables_m.mean()
    return float(np.sum(np.logaddexp.reduce(total, axis=1))), errors


def _refined(readings: Floats, xy: Metres, errors: Floats, layout: _Layout) -> tuple[Floats, Floats]:
    """The errors and their deviations. Each sample's position and offset are eliminated from the normal equations."""
    stations, parts = readings.shape[1:]
    known, late = np.isfinite(readings), (np.arange(parts) == parts - 1) * layout.shared
    offset_m = np.ma.median(
        np.ma.masked_invalid(readings - layout.expected(xy, errors))[..., -1], axis=1
    ).filled(0)
    prior = np.tile([*[1.0] * (parts - 1), layout.size_m, _TURN_PRIOR_RAD], stations) ** -2.0
    state, worth = np.column_stack([xy, offset_m]), min(_WORTH / max(len(xy), 1), 1.0)
    for _ in range(_STEPS):
        here = layout.expected(state[:, :2], errors)
        miss = (
            np.nan_to_num(layout.wrapped(readings - here - state[:, 2, None, None] * late)) / layout.deviation
        )
        weight = known / np.sqrt(1 + np.sum(miss**2, axis=2, keepdims=True) / _FREEDOM)
        moves = [layout.expected(state[:, :2] + _NUDGE * step, errors) - here for step in np.eye(2)]
        by_state = np.stack([*moves, 0 * here + _NUDGE * late], axis=3)
        by_own = np.stack(
            [layout.expected(state[:, :2], errors + _NUDGE * step) - here for step in np.eye(parts + 1)], 3
        )
        scale = (weight / layout.deviation / _NUDGE)[..., None]
        by_state = (by_state * scale).reshape(len(xy), stations * parts, 3)
        by_error = np.einsum("uspe,st->uspte", by_own * scale, np.eye(stations)).reshape(
            *by_state.shape[:2], len(prior)
        )
        rows = np.dstack([by_error, (miss * weight).reshape(*by_state.shape[:2], 1)])
        own = by_state.swapaxes(1, 2) @ by_state + np.eye(3) / layout.size_m**2
        follows = np.linalg.solve(own, by_state.swapaxes(1, 2) @ rows)
        system = worth * np.einsum("ura,urb->ab", by_error, rows - by_state @ follows)
        covariance = np.linalg.inv(system[:, :-1] + np.diag(prior))
        upright = errors * (np.arange(parts + 1) == parts)
        step = covariance @ (system[:, -1] - prior * upright.ravel())
        errors = errors + step.reshape(errors.shape)
        state += np.clip(follows[..., -1] - follows[..., :-1] @ step, -layout.size_m / 20, layout.size_m / 20)
    deviations = np.sqrt(np.diag(covariance)).reshape(errors.shape)
    if layout.shared:
        cables, apart = (
            covariance[parts - 1 :: parts + 1, parts - 1 :: parts + 1],
            np.eye(stations) - 1 / stations,
        )
        errors[:, -2], deviations[:, -2] = (
            apart @ errors[:, -2],
            np.sqrt(np.abs(np.diag(apart @ cables @ apart))),
        )
    return errors, deviations


def error_findings(found: StationErrors) -> list[str]:
    """A sentence for each station, and one on what no recording can fix."""
    lines, site = [], found.site
    for number, (errors, deviations) in enumerate(zip(found.errors, found.deviations, strict=True)):
        is_array, learned, missing = site.stations[number].base_station.is_array, [], []
        cable_ns, deviation_ns = 1e9 / SPEED_OF_LIGHT * errors[-2], 1e9 / SPEED_OF_LIGHT * deviations[-2]
        turn_deg, deviation_deg = np.degrees([errors[-1], deviations[-1]])
        beyond = " beyond the stations' mean" * (site.clock == "shared")
        for applies, is_open, what, value in (
            (is_array, found.open_slopes[number], "the slope of its phases", "its antennas' phases"),
            (
                delays_count(site),
                found.open_cables[number],
                "its cable's delay",
                f"a cable delay of {cable_ns:.1f} ± {deviation_ns:.1f} ns{beyond}",
            ),
            (
                is_array,
                found.open_bearings[number],
                "its bearing",
                f"a bearing {turn_deg:.1f} ± {deviation_deg:.1f}° anticlockwise of the site's",
            ),
        ):
            learned += [value] * bool(applies and not is_open)
            missing += [what] * bool(applies and is_open)
        told = [
            f"the walks {verb} {', '.join(parts)}"
            for verb, parts in (("show", learned), ("do not fix", missing))
            if parts
        ]
        lines += of_station(site, number, ["; ".join(told)])
    if site.clock != "absolute":
        hidden = "a delay that all cables share" if delays_count(site) else "the cables' delays"
        lines.append(f"the unknown clock hides {hidden}, on which no position depends")
    return lines


def calibration_fault(found: StationErrors) -> str | None:
    if found.settled:
        return None
    if len(found.site.stations) == 1:
        return (
            "one uncalibrated station cannot be checked: its bearings and ranges rest on users being spread evenly "
            "over the map. Add stations, or give its measured responses in front_end"
        )
    return (
        f"the radio could not be calibrated from these samples: the stations agree on {found.agreeing:.0%} of them"
        f"{', and some errors stay open' * bool((found.open_slopes | found.open_cables).any())}. That takes walks "
        "all over the area, and the right positions, axes and antenna order in the site file"
    )
