"""Locate a recording with care: learn its radio, and check the answers against all that the model knows."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from unilocpro.arrays import Complexes, Floats
from unilocpro.locating.following import can_follow, followed, modes_of
from unilocpro.locating.locator import Locator, Measured, Positions
from unilocpro.maps.aliases import ambiguous
from unilocpro.metrics.plausibility import first_arrivals, site_fault
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.calibration import has_changed, learn_front_end, probe_rows, read_rows
from unilocpro.radio.findings import front_end_findings, listed
from unilocpro.radio.front_end import FrontEnd, phase_spread_deg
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
    rows, notes, fault = probe_rows(samples, locator.site), [], None
    if locator.experience is None:
        front_end, fault = examine_radio(read_rows(read, rows), locator.site, locator.front_end)
        locator, notes = replace(locator, front_end=front_end), front_end_findings(front_end)
    positions, measured = locator.measure_and_locate(read, 0, samples, flags)
    warnings = []
    if locator.experience and locator.front_end and locator.experience.fits_worse(measured[rows]):
        csi, stored = read_rows(read, rows), locator.front_end
        front_end = learn_front_end(csi, locator.site, stored)
        fault = order_fault(csi, locator.site, front_end, stored)
        if not fault and has_changed(csi, locator.site, stored, front_end):
            warnings.append(_change(stored, front_end))
            locator = replace(locator, front_end=front_end)
            positions, measured = locator.measure_and_locate(read, 0, samples, flags)
    verdict = judge(locator, measured[rows], fault)
    verdict = replace(verdict, notes=tuple(notes), warnings=(*warnings, *verdict.warnings))
    if timeline and can_follow(locator):
        positions = followed(locator, positions, modes_of(locator, measured, positions), timeline)
    return verdict.marked(positions), measured, verdict


def examine_radio(csi: Complexes, site: Site, measured: FrontEnd | None) -> tuple[FrontEnd, str | None]:
    """The front end of a recording's `probe_rows`, and any fault in their order. `measured` responses are kept."""
    front_end = learn_front_end(csi, site, measured, adjust=measured is None)
    return front_end, order_fault(csi, site, front_end, measured)


def judge(locator: Locator, probe: Measured, order_fault: str | None) -> Verdict:
    """Check the paths of a recording's `probe_rows` against the map, and any training samples."""
    if order_fault:
        return Verdict(locator, warnings=(order_fault,), spoiled=True)
    warnings, site, fault = [], locator.site, None
    if locator.absolute_delays:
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
