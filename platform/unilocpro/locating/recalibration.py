"""Notice that a trained model's radio has changed, and learn it again."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Complexes
from unilocpro.belief.agreement import fix
from unilocpro.belief.fitting import FEWEST_TO_FIT
from unilocpro.locating.locator import Locator
from unilocpro.locating.radios import examine_radios
from unilocpro.locating.receiver import Measured
from unilocpro.radio.calibration import has_changed, learn_front_end
from unilocpro.radio.findings import listed, of_station
from unilocpro.radio.front_end import FrontEnd, phase_spread_deg
from unilocpro.radio.ordering import order_fault
from unilocpro.radio.stations import first_readings

_RECALIBRATED = (
    "the radio has changed since the model was trained ({}). It was calibrated again from these samples; train again "
    "if the change lasts"
)
_TOO_FEW = "these few samples fit the model's radio badly, and its stations do not agree on them; it may have changed"
_STILL_AGREEING = 0.5


class Change(NamedTuple):
    locator: Locator
    notes: list[str]
    warnings: list[str]
    faults: list[str]


def recalibrated(locator: Locator, heard: Measured, probe: Callable[[], Complexes]) -> Change | None:
    """What has become of a trained model's radios, if the `probe` fits them worse than the training samples did."""
    site, receivers = locator.site, list(locator.receivers)
    worse = [
        number
        for number, (receiver, own) in enumerate(zip(receivers, locator.by_station(heard), strict=True))
        if receiver.experience
        and receiver.front_end
        and receiver.site.base_station.is_array
        and receiver.experience.fits_worse(own)
    ]
    if not worse:
        return None
    readings = first_readings(locator.unbiased(heard.paths), site, locator.estimation)
    agree = site.joint and fix(readings, site, locator.extent).sure.mean() >= _STILL_AGREEING
    if len(heard.paths) < FEWEST_TO_FIT and (site.joint or not site.calibrated):
        # Among crowded echoes some samples always fit badly, and a few cannot calibrate anything.
        return None if agree else Change(locator, [], [], [_TOO_FEW])
    if not site.calibrated:
        # Such a radio may have new phases after each restart, and no station can learn its slope alone.
        radios = examine_radios(probe(), locator.with_radios([None] * len(receivers)))
        each = zip(site.antenna_rows, receivers, radios.front_ends, strict=True)
        moved = any(
            has_changed(probe()[:, rows], receiver.site, receiver.radio, now) for rows, receiver, now in each
        )
        if agree and (radios.faults or not moved):
            return None
        warning = _RECALIBRATED.format("its phases no longer fit")
        return Change(_without_bias(radios.fitted(locator)), radios.findings, [warning], radios.faults)
    warnings, faults = [], []
    for number in worse:
        receiver, csi = receivers[number], probe()[:, site.antenna_rows[number]]
        front_end = learn_front_end(csi, receiver.site, receiver.radio)
        if fault := order_fault(csi, receiver.site, front_end, receiver.radio):
            faults += of_station(site, number, [fault])
        elif has_changed(csi, receiver.site, receiver.radio, front_end):
            warnings += of_station(site, number, [_change(receiver.radio, front_end)])
            receivers[number] = replace(receiver, front_end=front_end)
    return Change(locator.with_receivers(receivers) if warnings else locator, [], warnings, faults)


def _without_bias(locator: Locator) -> Locator:
    """The biases of its law were those of the old calibration."""
    return replace(locator, law=locator.law and replace(locator.law, bias=0 * locator.law.bias))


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
