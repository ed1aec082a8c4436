"""The paths at a station of one antenna: the peaks of its impulse response.

Without angles to tell paths apart, a dense channel is no sum of a few waves, and OMP would fit the radio's pulse as
early paths. Peaks need no model of the pulse, and so no calibration.
"""

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from unilocpro.arrays import Complexes, Floats
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.gaps import LEAST_GAP
from unilocpro.radio.omp import Estimates
from unilocpro.radio.paths import PathSets
from unilocpro.radio.scaling import unit_scale
from unilocpro.radio.seams import jumps_undone
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

_OVERSAMPLING, _EARLY_BINS = 16, 2
# As ratios of amplitudes: what a tapered pulse's side lobes stay below, and what noise does.
_SIDE_LOBES, _ABOVE_NOISE = 0.05, 4.5
_IN_BAND = 0.02


def echoes(csi: Complexes, site: Site, settings: Estimation, front_end: FrontEnd) -> Estimates:
    """Of `csi` [samples, polarisations, subcarriers]."""
    found, status, snr_db = [], [], np.full(len(csi), np.nan)
    with np.errstate(invalid="ignore"):
        evened = front_end.evened(csi, site)[:, 0]
    for number, sample in enumerate(evened):
        values, exponent = unit_scale(_whole(sample, front_end.seams))
        gain: Complexes = np.zeros(0, complex)
        length_m: Floats = np.zeros(0)
        if values is not None:
            gain, length_m, snr_db[number] = _peaks(values, site, settings.max_paths)
        found.append((gain * 2.0**exponent, length_m))
        empty = "no-path" if values is not None else "all-zero" if np.isfinite(sample).all() else "not-finite"
        status.append("ok" if len(gain) else empty)
    gains, lengths_m = (
        np.concatenate(field) for field in zip((np.zeros(0, complex), np.zeros(0)), *found, strict=True)
    )
    count = np.array([len(gain) for gain, _ in found], int)
    paths = PathSets.from_flat(gains, np.zeros((len(gains), 1)), lengths_m, count)
    return Estimates(paths, np.array(status, "U12"), snr_db=snr_db, leftover=np.zeros(len(csi)))


def _whole(sample: Complexes, seams: tuple[int, ...]) -> Complexes:
    """With zeros for a part of the band that is NaN, and with its subbands joined."""
    if np.isnan(sample).mean() >= LEAST_GAP and np.isfinite(sample).any():
        sample = np.where(np.isnan(sample), 0, sample)
    if seams and len(places := np.flatnonzero(sample)):
        sample[places] *= jumps_undone(sample[None, places], places, seams)[0]
    return sample


def _peaks(values: Complexes, site: Site, most: int) -> tuple[Complexes, Floats, float]:
    """The gains and lengths of the earliest peaks, and the SNR."""
    taper, taps = _taper(values), _OVERSAMPLING * len(values)
    early = _EARLY_BINS * _OVERSAMPLING
    response = np.roll(scipy.fft.ifft(values * taper, taps), early) * taps / taper.sum()
    level = np.abs(response)
    # Echoes may fill most of the response, so the noise is read from its quietest quarter.
    noise = np.sqrt(max(uniform_filter1d(level**2, taps // 4, mode="wrap").min(), 1e-18))
    least = max(_SIDE_LOBES * level.max(), _ABOVE_NOISE * noise)
    peaks = np.flatnonzero((level > least) & (level >= np.roll(level, 1)) & (level > np.roll(level, -1)))[
        :most
    ]
    places = peaks.astype(float)
    if len(peaks):
        # An echo that merges with the first arrival drags its peak along, but hardly its leading edge.
        envelope = uniform_filter1d(np.abs(values), max(len(values) // 8, 1))
        pulse = np.roll(np.abs(scipy.fft.ifft(taper * envelope, taps)), taps // 2)
        rise = taps // 2 - np.diff(pulse).argmax()
        by_edge = _leading_edge(level, least) + rise
        # The edge is the noisier of the two, so it counts only where they clearly differ.
        places[0] = by_edge if by_edge < places[0] - rise / 2 else places[0]
    noise_power = noise**2 * taper.sum() ** 2 / np.sum(taper**2)
    snr_db = 10 * np.log10(max(np.mean(np.abs(values) ** 2) / noise_power - 1, 1e-6))
    return response[peaks], (places - early) * site.unambiguous_range_m / taps, float(snr_db)


def _taper(values: Complexes) -> Floats:
    """Hamming's window over the part of the band that the signal fills."""
    power = np.abs(values) ** 2
    first, last = np.flatnonzero(power > _IN_BAND * power.mean())[[0, -1]]
    return np.pad(np.hamming(last - first + 1), (first, len(values) - last - 1))


def _leading_edge(level: Floats, least: float) -> int:
    """Where `level` is steepest on the first slope that rises above `least`."""
    slope = np.diff(level)
    at = max(int(np.argmax(level > least)) - 1, 0)
    toward = 1 if slope[min(at + 1, len(slope) - 1)] > slope[at] else -1
    while 0 <= at + toward < len(slope) and slope[at + toward] > slope[at]:
        at += toward
    return at
