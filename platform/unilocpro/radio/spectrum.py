"""Reduce one CSI sample to the few angle and delay bins that hold its paths.

Keeping whole rows and columns of the DFT is an orthogonal projection under which a path's response stays
separable and in closed form. A least-squares fit to these bins is therefore exact without noise, and with
noise it gives up only the energy in distant side lobes.
"""

from dataclasses import dataclass

import numba
import numpy as np
import scipy.fft

from unilocpro.arrays import Bools, Complexes, Floats, Ints

_HANN_NOISE_GAIN = 3 / 8
_MARGIN_BINS = 2
_NOISELESS = 1e5


@dataclass(frozen=True)
class Spectrum:
    """Attributes:
    values: Shape [rows, columns]. Phases refer to the middle of each axis, which makes a path's response real.
    row_bins: Each row's bin on each antenna axis, shape [antenna axes, rows].
    column_bins: Shape [columns].
    noise_power: Of one value.
    """

    values: Complexes
    row_bins: Ints
    column_bins: Ints
    noise_power: float


def occupied_spectrum(csi: Complexes, antennas: tuple[int, ...], floor: float) -> Spectrum:
    """Transform `csi` [antennas, subcarriers] and keep the bins above noise and above `floor` times the peak.

    A path of gain 1 on a bin has the value 1 there.
    """
    spectrum = scipy.fft.fftn(csi.reshape(*antennas[::-1], -1), norm="forward")
    subcarriers = spectrum.shape[-1]
    # Bins are chosen under a Hann window: without one, a strong path's side lobes would fill them all.
    peak_power, sampled_power = _windowed_power(spectrum.reshape(-1, subcarriers))
    noise_power = _noise_power(sampled_power) / _HANN_NOISE_GAIN
    noise_ceiling = noise_power * _HANN_NOISE_GAIN * np.log(csi.size)
    columns = np.flatnonzero(_widen(peak_power >= _level(peak_power, floor, noise_ceiling)))

    kept = spectrum[..., columns]
    windowed = kept / 2 - (spectrum[..., columns - 1] + spectrum[..., (columns + 1) % subcarriers]) / 4
    for axis in range(len(antennas)):
        windowed = windowed / 2 - (np.roll(windowed, 1, axis) + np.roll(windowed, -1, axis)) / 4
    peak_power = np.abs(windowed).max(axis=-1) ** 2
    noise_ceiling *= _HANN_NOISE_GAIN ** len(antennas)
    rows = _widen(peak_power >= _level(peak_power, floor, noise_ceiling))

    row_bins = np.array(np.nonzero(rows)[::-1])
    row_turn = sum(_centring(bins, size) for bins, size in zip(row_bins, antennas, strict=True))
    values = kept[rows] * np.outer(np.exp(1j * row_turn), np.exp(1j * _centring(columns, subcarriers)))
    return Spectrum(values, row_bins, columns, noise_power)


def signal_to_noise_db(csi: Complexes, antennas: tuple[int, ...]) -> float:
    """Of one sample that has paths, for each antenna and subcarrier; infinite if the noise is too weak to matter."""
    scaled = (csi / np.abs(csi).max()).astype(np.complex64)
    noise = occupied_spectrum(scaled, antennas, 1).noise_power * csi.size
    signal = float(np.mean(np.abs(scaled) ** 2)) - noise
    return np.inf if signal > _NOISELESS * noise else float(10 * np.log10(max(signal / noise, 1e-6)))


def _level(peak_power: Floats, floor: float, noise_ceiling: float) -> float:
    peak = float(peak_power.max())
    return min(peak, max(peak * floor, noise_ceiling))


def _centring(bins: Ints, size: int) -> Floats:
    return np.pi * (size - 1) / size * bins


def _noise_power(power: Floats) -> float:
    """The mean of exponentially distributed noise, from a low quantile, which paths hardly move."""
    quarter = len(power) // 4
    return float(np.partition(power, quarter)[quarter] / -np.log(0.75))


def _widen(chosen: Bools) -> Bools:
    for axis, size in enumerate(chosen.shape):
        around = (np.arange(size) + np.arange(-_MARGIN_BINS, _MARGIN_BINS + 1)[:, None]) % size
        chosen = np.take(chosen, around, axis=axis).any(axis=axis)
    return chosen


@numba.njit(cache=True, fastmath=True)
def _windowed_power(spectrum: Complexes) -> tuple[Floats, Floats]:
    """Power under a Hann window over subcarriers: each column's largest, and that of a few whole rows."""
    rows, columns = spectrum.shape
    stride = max(1, spectrum.size // 4096)
    peak = np.zeros(columns, np.float32)
    sampled = np.empty((-(-rows // stride), columns), np.float32)
    power = np.empty(columns, np.float32)
    for row in range(rows):
        line = spectrum[row]
        for column in range(1, columns - 1):
            value = line[column] + line[column] - line[column - 1] - line[column + 1]
            power[column] = value.real * value.real + value.imag * value.imag
        power[0] = abs(2 * line[0] - line[-1] - line[1]) ** 2
        power[-1] = abs(2 * line[-1] - line[-2] - line[0]) ** 2
        for column in range(columns):
            peak[column] = max(peak[column], power[column])
        if row % stride == 0:
            for column in range(columns):
                sampled[row // stride, column] = power[column]
    return peak / 16, sampled.ravel() / 16
