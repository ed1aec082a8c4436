"""Notice a site file that does not describe the data, and name the cause if the evidence singles one out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from unilocpro.arrays import Bools, Floats, Metres
from unilocpro.belief.agreement import fix
from unilocpro.radio.geometry import first_arrival, virtual_positions
from unilocpro.radio.layout import directions
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import conjugated, first_readings, separated
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

_MARGIN_M = 2.0
_UNITS_M = {"feet": 0.3048, "kilometres": 1e3, "centimetres": 1e-2, "millimetres": 1e-3}
_FINE, _CONVINCING, _BETTER_BY, _AS_GOOD = 0.5, 0.7, 0.3, 0.1
# Positions that a change of units shrinks to a speck are on the map without explaining anything.
_LEAST_FILL = 0.1
_SAME_BINS, _FEWEST_PAIRS, _FEWEST_FOR_CLOCK = 0.15, 6, 10
_CONJUGATE = "the CSI has the opposite sign convention: set conjugate, or unset it if it is set"
_WANDERING = (
    "the clock wanders, so each sample has a delay offset of its own. One array cannot range such data; with "
    "relative_delays a pipeline charts it, and unilocpro-twin locates it once the site file has clock: shared"
)


class Fault(NamedTuple):
    """`certain` if one cause is known, which then spoils every sample."""

    message: str
    certain: bool


def site_fault(
    paths: PathSets, site: Site, estimation: Estimation, area: shapely.Geometry | None
) -> Fault | None:
    """Judge a few hundred samples, neighbours in the recording among them. Users are expected within `area`."""
    if _clock_wanders(paths, site):
        return Fault(f"samples that are otherwise alike differ in delay: {_WANDERING}", True)
    paths = paths[paths.count > 0]
    if not len(paths):
        return None
    cosine, length_m = first_arrivals(paths, site, estimation)
    if np.mean(length_m < _shortest_m(site)) > _FINE:
        return Fault(
            f"most first arrivals are under {_shortest_m(site):.1f} m long, too short to come from a user. The likely "
            "cause is normalised delays (Sionna's normalize_delays): export absolute ones, or set relative_delays",
            True,
        )
    if area is None and _looks_mirrored(paths, length_m, site):
        return Fault(
            f"the paths lie at the far end of the range, strongest last. The likely cause: {_CONJUGATE}", True
        )
    covered = _covered(area)
    share = _possible(cosine, length_m, site, covered).mean()
    if share >= _FINE:
        return None
    where = "fall off the map" if area is not None else "are not at the users' height"
    symptom = f"{1 - share:.0%} of the model-based estimates {where}"
    for tier in _explanations(paths, site, estimation, covered):
        shares = dict(tier)
        best = max(shares.values(), default=0)
        if best >= max(_CONVINCING, share + _BETTER_BY):
            causes = [cause for cause, found in shares.items() if found > best - _AS_GOOD]
            lead = "The likely cause" if len(causes) == 1 else "Each of these would explain that"
            return Fault(f"{symptom}. {lead}: {'; or '.join(causes)}", True)
    if area is not None and _spread_beyond(cosine, length_m, site, area):
        return Fault(
            f"{symptom}, at ranges far more varied than the map allows. The likely cause: {_WANDERING}", True
        )
    return Fault(
        f"{symptom}, and no single mistake that was tried explains it. Check the site against the data", False
    )


def stations_fault(
    paths: PathSets, site: Site, estimation: Estimation, area: shapely.Geometry | None
) -> Fault | None:
    """As `site_fault`, for a joint site: whether its stations would agree far better on a looser clock."""
    parts = zip(separated(paths, site), site.stations, strict=True)
    wanders = site.clock == "absolute" and any(_clock_wanders(part, own) for part, own in parts)
    readings, clocks = (
        first_readings(paths[paths.count > 0], site, estimation),
        ["absolute", "shared", "independent"],
    )
    if len(site.stations) < 2 or len(readings) < _FEWEST_FOR_CLOCK:
        return None
    own, *looser = clocks[clocks.index(site.clock) :]
    shares = {
        clock: fix(readings, site.model_copy(update={"clock": clock}), area).sure.mean()
        for clock in (own, *looser)
    }
    better = [clock for clock in looser if shares[clock] > 3 * shares[own] + _AS_GOOD]
    if better or wanders:
        advice = next(
            (clock for clock in better if shares[clock] > max(shares.values()) / 2), "shared or independent"
        )
        return Fault(
            f"the stations' delays disagree, as if the clock were not {own}. If their cables differ, set calibrated to "
            f"false. Otherwise set the site's clock to {advice}",
            True,
        )
    return None


def first_arrivals(paths: PathSets, site: Site, estimation: Estimation) -> tuple[Floats, Metres]:
    """Their cosines [samples, axes] and their lengths."""
    first = np.arange(len(paths)), first_arrival(paths, site, estimation)
    return paths.cosine[first], paths.length_m[first]


def _covered(area: shapely.Geometry | None) -> shapely.Geometry | None:
    if area is None:
        return None
    covered = area.buffer(_MARGIN_M)
    shapely.prepare(covered)
    return covered


def _shortest_m(site: Site) -> float:
    drop_m = abs(site.drop_m)
    return max(0.9 * drop_m, min(0.25 * site.delay_bin_m, 0.5))


def _possible(
    cosine: Floats, length_m: Metres, site: Site, covered: shapely.Geometry | None, unit_m: float = 1.0
) -> Bools:
    station, possible = site.base_station, length_m >= _shortest_m(site)
    if len(station.axes) > 1 and not (station.frame and station.frame.all_round):
        # A planar array measures the user's height, which walls keep and the ground mirrors.
        height_m = station.position[2] + length_m * directions(cosine, site)[:, 2]
        if site.ground:
            height_m -= site.ground.at(virtual_positions(cosine, length_m, site))
        slack_m = _MARGIN_M + 0.1 * length_m / min(station.apertures)
        possible &= np.abs(np.abs(height_m) - abs(site.user_height_m)) < slack_m
    if covered is not None:
        possible &= shapely.contains_xy(covered, virtual_positions(cosine, length_m, site) / unit_m)
    return possible


def _explanations(
    paths: PathSets, site: Site, estimation: Estimation, covered: shapely.Geometry | None
) -> Iterator[list[tuple[str, float]]]:
    """Mistakes, each with the share of possible positions once it is undone. Those that fit by chance come last."""
    station, (cosine, length_m) = site.base_station, first_arrivals(paths, site, estimation)

    def share(cosine: Floats, length_m: Metres = length_m, other: Site = site, unit_m: float = 1.0) -> float:
        return float(_possible(cosine, length_m, other, covered, unit_m).mean())

    behind = site.with_station(facing=tuple(-part for part in station.front))
    reverse = np.array([-1, 1][: len(station.shape)])
    mirrored = site.model_copy(update={"base_station": station.reversed(station.reversible[0])})
    simple = [
        ("base_station.facing points away from the users", share(cosine, other=behind)),
        (f"base_station.{station.reversible[0]} is reversed", share(cosine, other=mirrored)),
        (_CONJUGATE, share(*first_arrivals(conjugated(paths, site), site, estimation))),
    ]
    if len(station.shape) == 2:
        simple.append(("base_station.second_axis is reversed", share(-reverse * cosine)))
    if len(station.shape) == 2 and station.shape[0] == station.shape[1]:
        if station.antenna_order == "rows":
            cause = (
                "the antenna order is that of Sionna's PlanarArray: set base_station.antenna_order to sionna"
            )
        else:
            cause = "the antenna order is row after row: remove base_station.antenna_order"
        turn = -reverse if station.antenna_order == "rows" else reverse
        # The phase steps change axes, so each is read with the other's spacing.
        swapped = (cosine * np.divide(station.spacings, station.spacings[::-1]))[:, ::-1]
        simple.append((cause, share(turn * swapped)))
        simple.append(("the antenna order has axis and second_axis swapped", share(swapped)))
    if not station.frame:
        both = share(reverse * cosine, other=behind)
        simple.append(("base_station.axis and facing are both reversed", both))
    x, y, z = station.axis
    for axis in ((-y, x, z), (y, -x, z)) if len(station.shape) == 1 and not station.frame else ():
        for facing in ((x, y, 0), (-x, -y, 0)):
            cause = f"base_station.axis is a quarter turn off: try {list(axis)}, facing {list(facing)}"
            simple.append((cause, share(cosine, other=site.with_station(axis=axis, facing=facing))))
    yield simple

    if covered is not None:
        spread_m, size_m = _spread(virtual_positions(cosine, length_m, site)), _diagonal(covered)
        scaled = [
            (f"the map's units are {unit}, not metres", share(cosine, unit_m=metres))
            for unit, metres in _UNITS_M.items()
            if spread_m / metres > _LEAST_FILL * size_m
        ]
        offsets_m = np.median(length_m) - np.linspace(_shortest_m(site), _farthest_m(covered, site), 60)
        shares = np.array([share(cosine, length_m - offset_m) for offset_m in offsets_m])
        low_ns, high_ns = np.quantile(offsets_m[shares >= shares.max() - _AS_GOOD / 2], (0, 1)) / 0.2998
        cause = f"all delays are off by {low_ns:.0f} to {high_ns:.0f} ns, as a cable makes them: set delay_offset_s"
        yield [*scaled, (cause, float(shares.max()))]


def _spread(values: Floats) -> float:
    return float(np.linalg.norm(np.ptp(np.quantile(values, (0.1, 0.9), axis=0), axis=0)))


def _diagonal(area: shapely.Geometry) -> float:
    return float(np.linalg.norm(np.ptp(np.reshape(area.bounds, (2, 2)), axis=0)))


def _farthest_m(area: shapely.Geometry, site: Site) -> float:
    place = site.base_station.position[:2]
    return float(np.hypot(shapely.hausdorff_distance(shapely.Point(place), area), site.drop_m))


def _spread_beyond(cosine: Floats, length_m: Metres, site: Site, area: shapely.Geometry) -> bool:
    """Whether the bearings point at the map while the lengths vary more than any offset could mend."""
    lengths_m = np.linspace(_shortest_m(site), _farthest_m(area, site), 30)
    covered = _covered(area)
    aimed = np.any(
        [_possible(cosine, np.full(len(cosine), length), site, covered) for length in lengths_m], axis=0
    )
    return bool(aimed.mean() > _CONVINCING and _spread(length_m) > np.ptp(lengths_m))


def _looks_mirrored(paths: PathSets, length_m: Metres, site: Site) -> bool:
    """Echoes are later and weaker than the first arrival, and conjugation turns that round."""
    amplitude = np.abs(paths.gain)
    strongest_m = np.take_along_axis(paths.length_m, amplitude.argmax(axis=1)[:, None], axis=1)
    lateness = np.sum(np.sign(strongest_m - paths.length_m) * paths.present, axis=1)
    far = np.median(length_m) / site.unambiguous_range_m
    return bool(
        far > 0.5 and np.mean(lateness[lateness != 0] > 0) > _CONVINCING if lateness.any() else far > 0.8
    )


def _clock_wanders(paths: PathSets, site: Site) -> bool:
    """Compare neighbouring samples whose two strongest paths have kept their angles and the delay between them."""
    station = site.base_station
    if paths.gain.shape[1] < 2:
        return False
    two = np.arange(len(paths))[:, None], np.argsort(-np.abs(paths.gain), axis=1)[:, :2]
    angle = paths.cosine[two] * station.apertures
    delay = paths.length_m[two] / site.delay_bin_m
    # A user who moves straight away keeps one angle, but not two.
    telling = (paths.count > 1) & (np.abs(angle[:, 0] - angle[:, 1]).max(axis=1) > 1)
    moved = np.diff(delay, axis=0)
    alike = telling[1:] & telling[:-1] & (np.abs(np.diff(angle, axis=0)).max(axis=(1, 2)) < _SAME_BINS)
    alike &= np.abs(moved[:, 0] - moved[:, 1]) < _SAME_BINS
    # Moving by this much would have turned a bearing.
    turning = np.maximum(
        1, _SAME_BINS * np.abs(delay[1:, 0]) / np.abs(angle[1:, 0] - angle[1:, 1]).max(axis=1).clip(1)
    )
    return bool(alike.sum() >= _FEWEST_PAIRS and np.mean((np.abs(moved[:, 0]) > turning)[alike]) > _FINE)
