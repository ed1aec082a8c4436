"""Learn a site's radios from the `probe_rows` of a recording."""

from dataclasses import dataclass, replace

import numpy as np

from unilocpro.arrays import Bools, Complexes, Floats
from unilocpro.belief.agreement import fix, surveyed_deviations
from unilocpro.locating.locator import Locator
from unilocpro.locating.station_errors import calibration_fault, error_findings, station_errors
from unilocpro.radio.calibration import learn_front_end
from unilocpro.radio.findings import of_station, radio_findings
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.ordering import order_fault
from unilocpro.radio.phasing import blind_phases
from unilocpro.radio.seams import find_seams
from unilocpro.radio.stations import delays_count, direct_readings, first_readings, spare_readings
from unilocpro.radio.taps import are_taps
from unilocpro.settings.site import Site

_GLIMPSE_SAMPLES, _SAMPLES_TO_AGREE = 8, 100
_TAPS = "the samples look like impulse responses, and not like subcarriers: name that axis tap in --axes"


@dataclass(frozen=True)
class Radios:
    """Attributes:
    turn_rad: How far each array is turned from what the site says.
    faults: What makes every position wrong.
    """

    front_ends: list[FrontEnd]
    turn_rad: Floats
    findings: list[str]
    faults: list[str]

    def fitted(self, locator: Locator) -> Locator:
        return locator.with_radios(self.front_ends).turned(self.turn_rad)


def examine_radios(probe: Complexes, locator: Locator) -> Radios:
    """The front ends that `locator` has are taken as measured."""
    if locator.site.readings:
        return Radios(
            [receiver.radio for receiver in locator.receivers], np.zeros(len(locator.receivers)), [], []
        )
    each = zip(locator.receivers, locator.site.antenna_rows, strict=True)
    return together(
        [examine_radio(probe[:, rows], receiver.site, receiver.front_end) for receiver, rows in each],
        probe,
        locator,
    )


def together(examined: list[tuple[FrontEnd, str | None]], probe: Complexes, locator: Locator) -> Radios:
    """From each station's `examine_radio`. Uncalibrated ones learn the rest from each other."""
    site, front_ends = locator.site, [front_end for front_end, _ in examined]
    named = np.array([fault is not None for _, fault in examined])
    if site.calibrated and named.any():
        named &= ~_vouched_for(probe, locator.with_radios(front_ends))
    faults = [
        line
        for number, (_, fault) in enumerate(examined)
        for line in of_station(site, number, [fault] * int(named[number]))
    ]
    if site.calibrated:
        return Radios(front_ends, np.zeros(len(front_ends)), radio_findings(site, front_ends), faults)
    paths = replace(locator, area=None, buildings=None).with_radios(front_ends).measure(probe).paths
    found = station_errors(first_readings(paths, site, locator.estimation), site, locator.extent)
    front_ends = [found.corrected(front_end, number) for number, front_end in enumerate(front_ends)]
    findings = radio_findings(site, front_ends) + error_findings(found)
    return Radios(
        front_ends, found.turn_rad, findings, faults + list(filter(None, [calibration_fault(found)]))
    )


def _vouched_for(probe: Complexes, locator: Locator) -> Bools:
    """The stations whose first arrivals mostly agree with where all put the user. No fault of order allows that."""
    site = locator.site
    if len(site.stations) < 2 or spare_readings(np.ones(len(site.stations), bool), site) <= 0:
        return np.zeros(len(site.stations), bool)
    paths = (
        replace(locator, area=None, buildings=None)
        .measure(probe[:: 1 + len(probe) // _SAMPLES_TO_AGREE])
        .paths
    )
    readings = first_readings(paths, site, locator.estimation)
    found = fix(readings, site, locator.extent)
    miss = readings - direct_readings(found.xy, site)
    if site.clock != "absolute":
        miss[..., -1] -= np.ma.median(np.ma.masked_invalid(miss[..., -1]), axis=1).filled(0)[:, None]
        miss[..., -1] *= delays_count(site)
    heard = np.isfinite(readings[..., -1])
    agreeing = heard & found.sure[:, None] & ~np.any(np.abs(miss) > 3 * surveyed_deviations(site), axis=2)
    return 2 * agreeing.sum(axis=0) > heard.sum(axis=0)


def examine_radio(csi: Complexes, site: Site, measured: FrontEnd | None) -> tuple[FrontEnd, str | None]:
    """One station's front end, and any fault in the order of its values. `measured` responses are kept."""
    if are_taps(csi[:: 1 + len(csi) // _GLIMPSE_SAMPLES]):
        return measured or FrontEnd.ideal(site), _TAPS
    if not site.base_station.is_array:
        front_end = measured or FrontEnd.ideal(site)
        seams = find_seams(csi, site, front_end.live_antennas, front_end.live_subcarriers)
        return replace(front_end, seams=seams), None
    start = measured or (None if site.calibrated else blind_phases(csi, site))
    front_end = learn_front_end(csi, site, start, adjust=measured is None)
    return front_end, order_fault(csi, site, front_end, start)
