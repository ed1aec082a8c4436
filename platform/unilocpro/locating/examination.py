"""Locate a recording with care: learn its radio, and check the answers against all that the model knows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from unilocpro.arrays import Complexes, Floats
from unilocpro.locating.following import can_follow, followed, modes_of
from unilocpro.locating.locator import Locator, Measured, Positions
from unilocpro.maps.aliases import ambiguous
from unilocpro.metrics.plausibility import first_arrivals, site_fault, stations_fault
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.calibration import has_changed, learn_front_end, probe_rows
from unilocpro.radio.findings import front_end_findings, listed, of_station
from unilocpro.radio.front_end import FrontEnd, phase_spread_deg
from unilocpro.radio.layout import read_rows
from unilocpro.radio.ordering import order_fault
from unilocpro.settings.site import Site

Read = Callable[[int, int], Complexes]


@dataclass(frozen=True)
class Verdict:
    """Attributes:
    locator: With the front end that suits the recording.
    spoiled: A fault is known that makes every position wrong.
    """

    locator: Locator
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    spoiled: bool = False

    def marked(self, positions: Positions) -> Positions:
        return positions.suspected(np.full(len(positions.xy), self.spoiled))


def locate_recording(
    locator: Locator, read: Read, samples: int, flags: Floats | None, timeline: Timeline | None = None
) -> tuple[Positions, Measured, Verdict]:
    """With a `timeline`, the positions are smoothed along it.

    Only the `probe_rows` decide the verdict, so it is the same however the other samples are divided.
    """
    rows, notes, warnings, faults = probe_rows(samples, locator.site), [], [], []
    probe, ears = cache(partial(read_rows, read, rows)), list(locator.ears)
    for number, (ear, antennas) in enumerate(zip(ears, locator.site.antenna_rows, strict=True)):
        if ear.experience is None:
            front_end, fault = examine_radio(probe()[:, antennas], ear.site, ear.front_end)
            ears[number] = replace(ear, front_end=front_end)
            notes += of_station(locator.site, number, front_end_findings(front_end))
            faults += of_station(locator.site, number, [fault])
    locator = locator.with_ears(ears)
    positions, measured = locator.measure_and_locate(read, 0, samples, flags)
    for number, (ear, own) in enumerate(zip(ears, locator.shares(measured[rows]), strict=True)):
        if (
            ear.experience
            and ear.front_end
            and ear.site.base_station.is_array
            and ear.experience.fits_worse(own)
        ):
            csi, stored = probe()[:, locator.site.antenna_rows[number]], ear.front_end
            front_end = learn_front_end(csi, ear.site, stored)
            if fault := order_fault(csi, ear.site, front_end, stored):
                faults += of_station(locator.site, number, [fault])
            elif has_changed(csi, ear.site, stored, front_end):
                warnings += of_station(locator.site, number, [_change(stored, front_end)])
                ears[number] = replace(ear, front_end=front_end)
    if warnings:
        locator = locator.with_ears(ears)
        positions, measured = locator.measure_and_locate(read, 0, samples, flags)
    verdict = judge(locator, measured[rows], "; ".join(faults))
    verdict = replace(verdict, notes=tuple(notes), warnings=(*warnings, *verdict.warnings))
    if timeline and can_follow(locator):
        positions = followed(locator, positions, modes_of(locator, measured, positions), timeline)
    return verdict.marked(positions), measured, verdict


def examine_radio(csi: Complexes, site: Site, measured: FrontEnd | None) -> tuple[FrontEnd, str | None]:
    """One station's front end from its `probe_rows`, and any fault in their order. `measured` responses are kept."""
    if not site.base_station.is_array:
        return measured or FrontEnd.ideal(site), None
    front_end = learn_front_end(csi, site, measured, adjust=measured is None)
    return front_end, order_fault(csi, site, front_end, measured)


def judge(locator: Locator, probe: Measured, order_fault: str | None) -> Verdict:
    """Check the paths of a recording's `probe_rows` against the map, and any training samples."""
    if order_fault:
        return Verdict(locator, warnings=(order_fault,), spoiled=True)
    warnings, site, fault = [], locator.site, None
    if site.joint:
        fault = stations_fault(probe.paths, site, locator.estimation, locator.mapped)
        warnings += [fault.message] if fault else []
    elif locator.absolute_delays:
        area = locator.mapped
        if locator.experience:
            area = locator.experience.reach if area is None else area.union(locator.experience.reach)
        fault = site_fault(probe.paths, site, locator.estimation, area)
        warnings += [fault.message] if fault else []
        arrivals = first_arrivals(probe.paths[probe.paths.count > 0], site, locator.estimation)
        if (confused := ambiguous(*arrivals, site, locator.area)).any():
            remedy = "the map does not settle" if locator.area else "a map with the users' region may settle"
            warnings.append(
                f"the antennas' spacing of {site.base_station.spacing_wavelengths:g} wavelengths gives "
                f"{confused.mean():.0%} of the first arrivals an alias, which {remedy}; such rows are marked suspect"
            )
    heard = probe.status != "all-zero"
    share = np.mean(probe.status[heard] == "unexplained") if heard.any() else 0
    if share > 0.25:
        warnings.append(
            f"{share:.0%} of the samples are no sum of a few waves. Check the axes, the antenna order and that the "
            "antennas share one oscillator"
        )
    return Verdict(locator, warnings=tuple(warnings), spoiled=bool((fault and fault.certain) or share > 0.5))


def _change(stored: FrontEnd, found: FrontEnd) -> str:
    changes = []
    for name, before, now in (
        ("antennas", stored.antenna_gain, found.antenna_gain),
        ("subcarriers", stored.subcarrier_gain, found.subcarrier_gain),
    ):
        if (lost := (before != 0) & (now == 0)).any():
            changes.append(f"{name} {listed(lost)} carry no usable signal")
        ratio = now[now != 0] / before[now != 0]
        gain_db, phase_deg = np.std(20 * np.log10(np.abs(ratio))), phase_spread_deg(ratio)
        if gain_db > 0.05 or phase_deg > 0.5:
            changes.append(f"the {name} have moved by {gain_db:.1f} dB and {phase_deg:.0f}°")
    return (
        f"the radio has changed since the model was trained ({'; '.join(changes) or 'slightly'}). It was "
        "calibrated again from these samples; train again if the change lasts"
    )
