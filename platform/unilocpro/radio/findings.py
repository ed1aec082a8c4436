"""What was learned of a radio, in words."""

import numpy as np

from unilocpro.arrays import Bools, Complexes, Floats
from unilocpro.radio.calibration import FEWEST_PLACES
from unilocpro.radio.front_end import FrontEnd

_MOST_LISTED = 8


def front_end_findings(front_end: FrontEnd) -> list[str]:
    """One sentence for each way in which the radio is not ideal."""
    found = []
    for live, name in ((front_end.live_antennas, "antennas"), (front_end.live_subcarriers, "subcarriers")):
        if not live.all():
            found.append(f"{np.sum(~live)} of {len(live)} {name} carry no usable signal ({listed(~live)})")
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
    effects = ["wavefronts are curved"] * front_end.curved + ["beams squint"] * front_end.squinted
    if effects:
        found.append(f"{' and '.join(effects)} across the array, which the fit follows")
    if not front_end.calibrated:
        found.append(
            f"the samples come from fewer than {FEWEST_PLACES} places, too few to calibrate the radio, so weak "
            "early paths are treated with caution"
        )
    return found


def snr_finding(snr_db: Floats) -> str:
    heard = snr_db[~np.isnan(snr_db)]
    if not len(heard):
        return "no sample holds any values"
    low, middle, high = np.quantile(heard, (0.05, 0.5, 0.95), method="nearest")
    if np.isinf(low):
        return "the noise is too weak to matter"
    top = "no noise to speak of" if np.isinf(high) else f"{high:.0f} dB"
    median = "" if np.isinf(middle) else f", with a median of {middle:.0f} dB"
    return f"for nine samples in ten the SNR lies between {low:.0f} dB and {top}{median}"


def phase_spread_deg(gain: Complexes) -> float:
    """The root mean square of the phases around their mean."""
    turn = np.exp(1j * np.angle(gain))
    return float(np.degrees(np.sqrt(np.mean(np.angle(turn * turn.sum().conj()) ** 2))))


def listed(chosen: Bools) -> str:
    """The numbers of the chosen entries, counted from 0, such as "0-5, 64"."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    runs = [str(start) if stop == start + 1 else f"{start}-{stop - 1}" for start, stop in edges]
    return ", ".join(runs[:_MOST_LISTED] + ["..."] * (len(runs) > _MOST_LISTED))


def _db(gain: Complexes) -> Floats:
    return 20 * np.log10(np.abs(gain))
