"""What was learned of a radio, in words."""

from collections.abc import Sequence

import numpy as np

from unilocpro.arrays import Bools, Complexes, Floats
from unilocpro.radio.calibration import FEWEST_PLACES
from unilocpro.radio.front_end import FrontEnd, phase_spread_deg
from unilocpro.radio.omp import NOISELESS_DB
from unilocpro.settings.site import Site

_MOST_LISTED = 8


def front_end_findings(front_end: FrontEnd) -> list[str]:
    """One sentence for each way in which the radio is not ideal."""
    found = []
    for live, name in ((front_end.live_antennas, "antennas"), (front_end.live_subcarriers, "subcarriers")):
        if not live.all():
            found.append(
                f"there is no usable signal on {np.sum(~live)} of {len(live)} {name}: {listed(~live)}"
            )
    antennas, band = (gain[gain != 0] for gain in (front_end.antenna_gain, front_end.subcarrier_gain))
    delay_s = front_end.antenna_delay_s[front_end.live_antennas]
    if np.any(antennas != 1) or delay_s.any():
        found.append(
            f"the antennas deviate by {_db(antennas).std():.1f} dB in gain, {phase_spread_deg(antennas):.1f}° in "
            f"phase and {1e9 * delay_s.std():.2f} ns in delay, which is corrected"
        )
    if np.any(band != 1):
        found.append(
            f"the filter spans {np.ptp(_db(band)):.1f} dB and deviates by {phase_spread_deg(band):.1f}° in phase, "
            "which is corrected"
        )
    if front_end.seams:
        found.append(
            f"the band is stitched from {len(front_end.seams) + 1} subbands whose phases jump, which are joined"
        )
    if front_end.image_gain is not None:
        level_db = 10 * np.log10(np.mean(np.abs(front_end.image_gain[front_end.live_antennas]) ** 2))
        found.append(f"an I/Q imbalance adds an image at {level_db:.0f} dB, which is corrected")
    effects = ["wavefronts are curved"] * front_end.curved + ["beams squint"] * front_end.squinted
    if effects:
        found.append(f"{' and '.join(effects)} across the array, which the fit follows")
    if not front_end.calibrated:
        found.append(
            f"the samples come from fewer than {FEWEST_PLACES} places, too few to calibrate the radio, so weak "
            "early paths are treated with caution"
        )
    return found


def of_station(site: Site, number: int, sentences: Sequence[str | None]) -> list[str]:
    """Those that there are, and where the site has several stations, which one they are about."""
    name = site.stations[number].base_station.name or f"base_stations.{number}"
    prefix = f"at {name}, " if site.base_stations else ""
    return [prefix + sentence for sentence in sentences if sentence]


def radio_findings(site: Site, front_ends: Sequence[FrontEnd]) -> list[str]:
    return [
        line
        for number, own in enumerate(front_ends)
        for line in of_station(site, number, front_end_findings(own))
    ]


def snr_finding(snr_db: Floats) -> str:
    heard = snr_db[~np.isnan(snr_db)]
    if not len(heard):
        return "no sample holds any values"
    low, middle, high = np.quantile(heard, (0.05, 0.5, 0.95), method="nearest")
    if np.isinf(low):
        return f"the SNR is over {NOISELESS_DB:.0f} dB, so the noise hardly matters"
    low, middle, high = (
        f"over {NOISELESS_DB:.0f}" if np.isinf(db) else f"{db:.0f}" for db in (low, middle, high)
    )
    return f"the median SNR is {middle} dB, and nine samples in ten lie between {low} and {high} dB"


def listed(chosen: Bools) -> str:
    """The numbers of the chosen entries, counted from 0, such as "0-5, 64"."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    runs = [str(start) if stop == start + 1 else f"{start}-{stop - 1}" for start, stop in edges]
    return ", ".join(runs[:_MOST_LISTED] + ["..."] * (len(runs) > _MOST_LISTED))


def when(start: int, stop: int | None, time_s: Floats) -> str:
    """Such as "in rows 30 to 59 (from 15.0 s)", or "at row 30 (15.0 s)". `time_s` has each row's time, or NaN."""
    if start == 0 and stop == len(time_s):
        return "in all rows"
    time = f"{time_s[start] - np.nanmin(time_s):,.1f} s" if np.isfinite(time_s[start]) else ""
    if stop is None:
        return f"at row {start:,}" + f" ({time})" * bool(time)
    return f"in rows {start:,} to {stop - 1:,}" + f" (from {time})" * bool(time)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _db(gain: Complexes) -> Floats:
    return 20 * np.log10(np.abs(gain))
