"""Faults that spoil a whole recording, each with its likely cause."""

import numpy as np

from unilocpro.belief.agreement import fix
from unilocpro.belief.fitting import FEWEST_TO_FIT
from unilocpro.locating.checks import USELESS_RADIUS
from unilocpro.locating.locator import Locator
from unilocpro.locating.receiver import Measured
from unilocpro.locating.spacing import wrong_spacing
from unilocpro.maps.aliases import ambiguous
from unilocpro.metrics.plausibility import Fault, first_arrivals, site_fault, stations_fault
from unilocpro.radio.geometry import reading_precision
from unilocpro.radio.stations import (
    angle_counts,
    delays_count,
    direct_readings,
    first_readings,
    spare_readings,
    station_maxima,
)

_MOST_SAMPLES = 100


def faults_of(locator: Locator, probe: Measured) -> list[Fault]:
    site, faults = locator.site, []
    if site.joint:
        faults.append(
            _pinned_arrivals(locator, probe)
            or stations_fault(probe.paths, site, locator.estimation, locator.extent)
            or _idle_bearings(locator, probe)
        )
    elif locator.absolute_delays:
        area, experience = locator.extent, locator.receivers[0].experience
        if experience:
            area = experience.reach if area is None else area.union(experience.reach)
        wrong = wrong_spacing(locator, probe.paths)
        fault = Fault(wrong[0], True) if wrong else site_fault(probe.paths, site, locator.estimation, area)
        faults += [fault, _aliases(locator, probe)]
    heard = probe.status != "all-zero"
    share = float(np.mean(probe.status[heard] == "unexplained")) if heard.any() else 0
    if share > 0.25:
        message = (
            f"{share:.0%} of the samples are no sum of a few waves. Check the axes, the antenna order and that the "
            "antennas share one oscillator"
        )
        faults.append(Fault(message, share > 0.5))
    return [fault for fault in faults if fault]


def _aliases(locator: Locator, probe: Measured) -> Fault | None:
    site = locator.site
    arrivals = first_arrivals(probe.paths[probe.paths.count > 0], site, locator.estimation)
    if not (confused := ambiguous(*arrivals, site, locator.extent)).any():
        return None
    remedy = "the map does not settle" if locator.extent else "a map with the users' region may settle"
    spacing = " by ".join(f"{along:g}" for along in dict.fromkeys(site.base_station.spacings))
    return Fault(
        f"the antennas' spacing of {spacing} wavelengths gives {confused.mean():.0%} of the first arrivals an alias, "
        f"which {remedy}; such rows are marked suspect",
        False,
    )


def _pinned_arrivals(locator: Locator, probe: Measured) -> Fault | None:
    """Whether one length for all stations' first arrivals describes them about as well as any place does."""
    site = locator.site
    if len(site.stations) < 3 or site.readings or not delays_count(site):
        return None
    readings = first_readings(probe.paths, site, locator.estimation)
    rows = np.flatnonzero(np.isfinite(readings[..., -1]).sum(axis=1) > 2)[
        :: 1 + len(readings) // _MOST_SAMPLES
    ]
    if len(rows) < FEWEST_TO_FIT:
        return None
    readings, paths = readings[rows], probe.paths[rows]
    length_m, across_m = (
        readings[..., -1],
        np.linalg.norm(np.ptp([own.base_station.position for own in site.stations], axis=0)),
    )
    spread_m = np.median(np.nanstd(length_m, axis=1))
    common_m = np.std(np.nanmedian(length_m, axis=1)) * (site.clock == "absolute")
    # Stations within one bin of each other hear any user at nearly one delay.
    if across_m < site.delay_bin_m or max(spread_m, common_m) > USELESS_RADIUS * across_m:
        return None
    # A user who stands in the middle of the stations has such arrivals too, but all its paths then stay as they are.
    last_m = station_maxima(paths.length_m, paths, len(site.stations)) - np.nanmean(
        length_m, axis=1, keepdims=True
    )
    last = np.ma.masked_invalid(last_m)
    moves_m = np.ma.median(np.abs(last - np.ma.median(last, axis=0)))
    left_m = length_m - direct_readings(fix(readings, site, locator.extent).xy, site)[..., -1]
    # A place takes up two of the differences between the stations' lengths.
    freedom = np.sqrt((len(site.stations) - 1) / max(len(site.stations) - 3, 1))
    noise_m = max(freedom * np.nanmedian(np.nanstd(left_m, axis=1)), reading_precision(site.stations[0])[-1])
    if spread_m > 2 * noise_m or 2 * moves_m < site.delay_bin_m:
        return None
    return Fault(
        "every station's first arrival has nearly the same delay in every sample, so the delays hold no ranges. A radio "
        "such as the DW1000 puts the first path at a fixed tap: delay each response by its receive timestamp, or give "
        "the radio's own ranges as a table of readings",
        True,
    )


def _idle_bearings(locator: Locator, probe: Measured) -> Fault | None:
    """Whether the arrays' bearings together tell less than one bit of a sample, even under their own law of errors."""
    site, paths = locator.site, probe.paths[probe.paths.count > 0]
    checked = len(site.stations) > 1 and spare_readings(np.ones(len(site.stations), bool), site) > 0
    if not (checked and np.sum(angle_counts(site) > 0) > 1) or len(paths) < FEWEST_TO_FIT or locator.relative:
        return None
    paths, unknown = paths[:: 1 + len(paths) // _MOST_SAMPLES], np.full(len(paths), np.nan)
    locator = locator if locator.law else locator.with_law(paths, unknown, None)
    inference = locator.inference(paths)
    observed, lengths = (
        locator.observe(inference, paths, unknown[: len(paths)]),
        np.array([np.nan, np.nan, 1]),
    )
    blind = observed._replace(first=observed.first * lengths, later=observed.later * lengths)
    if np.mean(inference.search(observed)[1] - inference.search(blind)[1]) > np.log(2):
        return None
    return Fault(
        "the stations' bearings agree hardly better than chance. If the antennas' phases or the cables' delays are "
        "unknown, set the site's calibrated to false. Otherwise check each position, axis and facing",
        True,
    )
