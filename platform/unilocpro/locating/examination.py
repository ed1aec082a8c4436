"""Locate a recording with care: learn its radio, and check the answers against all that the model knows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Complexes, Floats
from unilocpro.locating.acquaintance import examine_radios
from unilocpro.locating.following import can_follow, followed, modes_of
from unilocpro.locating.locator import Each, Locator, Measured
from unilocpro.locating.positions import Positions
from unilocpro.maps.aliases import ambiguous
from unilocpro.metrics.plausibility import Fault, first_arrivals, site_fault, stations_fault
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.calibration import has_changed, learn_front_end, probe_rows
from unilocpro.radio.findings import listed, of_station
from unilocpro.radio.front_end import FrontEnd, phase_spread_deg
from unilocpro.radio.layout import read_rows
from unilocpro.radio.ordering import order_fault
from unilocpro.radio.stations import can_fix

Read = Callable[[int, int], Complexes]

_RECALIBRATED = (
    "the radio has changed since the model was trained ({}). It was calibrated again from these samples; train again "
    "if the change lasts"
)
_TOO_FEW = "these few samples fit the model's radio badly, and its stations do not agree on them; it may have changed"
_DISTRUSTED = (
    "this model's label-free score was too poor for its site, so all positions but those of geometry are marked "
    "suspect. The report of its run says more"
)
_STILL_AGREEING = 0.5
# In a crowded place any two stations agree somewhere now and then.
_FEWEST_AGREEING, _FEWEST_TO_TELL = 0.1, 20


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
        return self.locator.marked(positions).suspected(np.full(len(positions.xy), self.spoiled))


def locate_recording(
    locator: Locator,
    read: Read,
    samples: int,
    flags: Floats | None,
    timeline: Timeline | None = None,
    each: Each = map,
    *,
    final: bool = True,
) -> tuple[Positions, Measured, Verdict]:
    """With a `timeline`, the positions are smoothed along it. Unless they are `final`, the caller owes `Locator.marked`.

    Only the `probe_rows` decide the verdict, so it is the same however the other samples are divided.
    """
    rows, notes, warnings, faults = probe_rows(samples, locator.site), [], [], []
    probe = cache(partial(read_rows, read, rows))
    if not any(ear.experience for ear in locator.ears):
        radios = examine_radios(probe(), locator)
        locator, notes, faults = radios.fitted(locator), radios.findings, radios.faults
    positions, measured = locator.measure_and_locate(read, 0, samples, flags, each)
    if changed := _reexamined(locator, measured[rows], probe):
        notes, warnings, faults = changed.notes, changed.warnings, changed.faults
    if changed and warnings:
        locator = changed.locator
        positions, measured = locator.measure_and_locate(read, 0, samples, flags, each)
    verdict = judge(locator, measured[rows], "; ".join(faults))
    warnings += [*verdict.warnings, *([_DISTRUSTED] if locator.distrusted else [])]
    verdict = replace(verdict, notes=tuple(notes), warnings=tuple(warnings))
    if timeline and can_follow(locator):
        positions = followed(locator, positions, modes_of(locator, measured, positions), timeline)
    marking = verdict if final else replace(verdict, locator=replace(locator, distrusted=False))
    return marking.marked(positions), measured, verdict


class _Change(NamedTuple):
    locator: Locator
    notes: list[str]
    warnings: list[str]
    faults: list[str]


def _reexamined(locator: Locator, heard: Measured, probe: Callable[[], Complexes]) -> _Change | None:
    """What has become of a trained model's radios, if the `probe` fits them worse than the training samples did."""
    site, ears = locator.site, list(locator.ears)
    worse = [
        number
        for number, (ear, own) in enumerate(zip(ears, locator.shares(heard), strict=True))
        if ear.experience
        and ear.front_end
        and ear.site.base_station.is_array
        and ear.experience.fits_worse(own)
    ]
    if not worse:
        return None
    agree = site.joint and locator.look(heard.paths).by_map.mean() >= _STILL_AGREEING
    if len(heard.paths) < _FEWEST_TO_TELL and (locator.crowded or not site.calibrated):
        # Among crowded echoes some samples always fit badly, and a few cannot calibrate anything.
        return None if agree else _Change(locator, [], [], [_TOO_FEW])
    if not site.calibrated:
        # Such a radio may have new phases after each restart, and no station can learn its slope alone.
        radios = examine_radios(probe(), locator.with_radios([None] * len(ears)))
        each = zip(site.antenna_rows, ears, radios.front_ends, strict=True)
        moved = any(has_changed(probe()[:, rows], ear.site, ear.radio, now) for rows, ear, now in each)
        if agree and (radios.faults or not moved):
            return None
        warning = _RECALIBRATED.format("its phases no longer fit")
        return _Change(radios.fitted(locator), radios.findings, [warning], radios.faults)
    warnings, faults = [], []
    for number in worse:
        ear, csi = ears[number], probe()[:, site.antenna_rows[number]]
        front_end = learn_front_end(csi, ear.site, ear.radio)
        if fault := order_fault(csi, ear.site, front_end, ear.radio):
            faults += of_station(site, number, [fault])
        elif has_changed(csi, ear.site, ear.radio, front_end):
            warnings += of_station(site, number, [_change(ear.radio, front_end)])
            ears[number] = replace(ear, front_end=front_end)
    return _Change(locator.with_ears(ears), [], warnings, faults)


def judge(locator: Locator, probe: Measured, order_fault: str | None) -> Verdict:
    """Check the paths of a recording's `probe_rows` against the map, and any training samples."""
    if order_fault:
        return Verdict(locator, warnings=(order_fault,), spoiled=True)
    warnings, site, fault = [], locator.site, None
    if site.joint:
        fault = stations_fault(probe.paths, site, locator.estimation, locator.mapped)
        fault = fault or _disagreement(locator, probe)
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
            spacing = " by ".join(f"{along:g}" for along in dict.fromkeys(site.base_station.spacings))
            warnings.append(
                f"the antennas' spacing of {spacing} wavelengths gives "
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


def _disagreement(locator: Locator, probe: Measured) -> Fault | None:
    paths = probe.paths[probe.paths.count > 0]
    if (
        not locator.crowded
        or len(paths) < _FEWEST_TO_TELL
        or not can_fix(np.ones(len(locator.ears), bool), locator.site)
    ):
        return None
    share = locator.look(paths).by_map.mean()
    message = (
        f"the stations agree on a position for only {share:.0%} of the samples. If the antennas' phases or the cables' "
        "delays are unknown, set the site's calibrated to false. Otherwise check each position, axis and facing"
    )
    return Fault(message, True) if share < _FEWEST_AGREEING else None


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
    return _RECALIBRATED.format("; ".join(changes) or "slightly")
