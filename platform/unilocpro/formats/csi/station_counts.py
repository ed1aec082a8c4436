"""Where one station's antennas end and the next one's begin, in CSI that nobody has described.

Antennas of one station hear the same paths at the same delays, whatever their phases. Another station does not.
"""

import numpy as np
import scipy.fft

from unilocpro.arrays import Bools, Complexes, Floats

# Two antennas whose paths fade independently still have profiles with a cosine of a half. This is clearly less.
_LEAST_LIKENESS = 0.4
_DEVIATIONS = 4.0


def antennas_by_station(csi: Complexes) -> list[int]:
    """The counts in order, from `csi` [samples, antennas, subcarriers]. A dead antenna joins the station before it."""
    values = np.where(np.isfinite(csi), csi, 0)
    values = values / np.maximum(np.abs(values).max(axis=2, keepdims=True), np.finfo(np.float32).tiny)
    live = np.flatnonzero(_carries_paths(values))
    profiles = np.abs(scipy.fft.ifft(values[:, live], 2 * csi.shape[2])) ** 2
    cuts = 1 + np.flatnonzero(_likeness(profiles) < _LEAST_LIKENESS)
    # Where users stand still, one antenna can stay in a fade. Its group's mean profile does not.
    groups = np.stack([group.sum(axis=1) for group in np.split(profiles, cuts, axis=1)], axis=1)
    starts = live[cuts[_likeness(groups) < _LEAST_LIKENESS]]
    return [int(count) for count in np.diff([0, *starts, csi.shape[1]])]


def _likeness(profiles: Floats) -> Floats:
    """The mean cosine of each of `profiles` [samples, antennas, delays] with the next, where either heard the sample."""
    sizes = np.linalg.norm(profiles, axis=2)
    units = profiles / np.where(sizes > 0, sizes, 1)[..., None]
    heard = np.sum(sizes[:, 1:] + sizes[:, :-1] > 0, axis=0)
    return np.asarray(np.sum(units[:, 1:] * units[:, :-1], axis=(0, 2)) / np.maximum(heard, 1))


def _carries_paths(values: Complexes) -> Bools:
    """Unlike noise, paths make neighbouring subcarriers alike. Unlike a stuck value, they change between samples."""
    power = np.sum(np.abs(values) ** 2, axis=2)
    lagged = np.abs(np.sum(values[..., 1:] * values[..., :-1].conj(), axis=2)) / np.where(power > 0, power, 1)
    heard = np.maximum(np.sum(power > 0, axis=0), 1)
    # For noise, the square times the number of subcarriers has a mean and a deviation of one.
    beyond_noise = values.shape[2] * np.sum(lagged**2, axis=0) / heard > 1 + _DEVIATIONS / np.sqrt(heard)
    changing = np.any(values != values[:1], axis=(0, 2))
    return np.asarray(beyond_noise & changing)
