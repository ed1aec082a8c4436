"""Impulse responses, which some radios hand over in place of subcarriers."""

import numpy as np

from unilocpro.arrays import Complexes, Floats

# A quarter of fewer columns is too few to tell noise from a wave.
_FEWEST_COLUMNS = 32
# As ratios of widths or of powers. Noise alone gives ratios near one.
_CLEARLY = 3.0


def from_taps(taps: Complexes, subcarriers: int) -> Complexes:
    """The band from its lowest frequency up, of taps [..., delays] that start at no delay. Missing late taps are zero."""
    return np.ascontiguousarray(np.fft.fftshift(np.fft.fft(taps, subcarriers), axes=-1))


def are_taps(csi: Complexes) -> bool:
    """Whether most samples of `csi` [samples, antennas, columns] are a few pulses, rather than a few waves."""
    rows = csi[:, :: 1 + csi.shape[1] // 8]
    usable = [sample for sample in rows if np.isfinite(sample).all() and sample.any()]
    if csi.shape[2] < _FEWEST_COLUMNS:
        return False
    return 2 * sum(_is_pulses(sample / np.abs(sample).max()) for sample in usable) > len(usable)


def _is_pulses(sample: Complexes) -> bool:
    power = _power(sample)
    filled = np.flatnonzero(power)
    if _CLEARLY * _width(power) > min(_width(_power(np.fft.ifft(sample))), len(filled)):
        return False
    # Junk on a few subcarriers looks like pulses too, but then the weaker columns hold waves of an even level.
    weak = filled[power[filled] <= np.quantile(power[filled], 0.75)]
    rest = np.zeros_like(sample)
    rest[:, weak] = sample[:, weak]
    distance = np.abs((weak - power.argmax() + len(power) // 2) % len(power) - len(power) // 2)
    near, _, far = (np.median(part) for part in np.array_split(power[weak[np.argsort(distance)]], 3))
    # The powers of noise are exponential, whose width is half of their number.
    return bool(near > _CLEARLY * far or _CLEARLY * _width(_power(np.fft.ifft(rest))) > len(power) / 2)


def _power(sample: Complexes) -> Floats:
    return np.sum(np.abs(sample).astype(float) ** 2, axis=0)


def _width(power: Floats) -> float:
    """Over how many entries it is spread (the participation ratio)."""
    share = power / power.sum()
    return float(1 / (share @ share))
