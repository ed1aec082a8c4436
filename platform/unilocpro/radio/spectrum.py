"""Find the few angle and delay bins of a sample that hold its paths, and its noise.

Keeping whole rows and columns of the DFT is an orthogonal projection under which a path's response stays
separable. A least-squares fit to these bins is therefore exact without noise, and with noise it gives up only the
energy in distant side lobes. Bins are chosen under a Hann window: without one, a strong path's side lobes would
fill them all. Holes in the array or the band make side lobes that no window removes, so there the weaker paths show
only once the stronger ones are taken out.
"""

from typing import NamedTuple

import numba
import numpy as np
import scipy.fft

from unilocpro.arrays import Bools, Complexes, Floats, Ints
from unilocpro.radio.refinement import power
from unilocpro.radio.transform import Transform

_HANN_NOISE_GAIN, _HANN_PEAK_GAIN = 3 / 8, 1 / 4
_MARGIN_BINS = 2
_MOST_LEAKAGE = 0.01


class Occupied(NamedTuple):
    """Attributes:
    rows, columns: Which bins to keep.
    noise_power: Of one value of the CSI, at the spectrum's scale.
    hidden: A path weaker than this may lie under side lobes; zero if there are none above the noise.
    """

    rows: Bools
    columns: Bools
    noise_power: float
    hidden: float
    peaks: tuple[float, float]


class Finder:
    def __init__(self, transform: Transform, floor: float) -> None:
        """Paths whose power is under `floor` times the strongest's are of no interest."""
        self._floor, self._sizes = floor, np.array([*transform.optics.sizes[:-1], 1][:2])
        rows = transform.row_weights.reshape(transform.optics.sizes[:-1], order="F")
        self._leakage = (_leakage(rows), max(_leakage(transform.column_weights), transform.squint_leakage))
        band = _hann(transform.column_weights.shape) * (transform.column_weights > 0)
        self._noise_gain = float(np.mean(rows > 0) * np.mean(band**2))

    def occupied(self, spectrum: Complexes, before: Occupied | None = None) -> Occupied:
        """Of `spectrum` [polarisations, rows, columns], which after a first look is what the fit has left."""
        peak_power, sampled_power = _column_power(spectrum.reshape(-1, spectrum.shape[-1]))
        noise = exponential_mean(sampled_power, 0.25)
        ceiling = noise * np.log(spectrum.size)
        column_peak = float(peak_power.max())
        wanted = self._floor * (before.peaks[1] if before else column_peak)
        level = min(column_peak, max(wanted, ceiling, 2 * self._leakage[1] * column_peak))
        columns = _widened(peak_power >= level, np.array([len(peak_power), 1]))

        peak_power = _row_power(spectrum, np.flatnonzero(columns), self._sizes)
        row_peak, axes = float(peak_power.max()), np.sum(self._sizes > 1)
        least = max(self._floor * (before.peaks[0] if before else row_peak), ceiling * _HANN_NOISE_GAIN**axes)
        rows = _widened(peak_power >= min(row_peak, max(least, 2 * self._leakage[0] * row_peak)), self._sizes)

        leaked = max(self._leakage) * column_peak
        hidden = 4 * leaked / _HANN_PEAK_GAIN if 2 * leaked > max(wanted, noise) else 0.0
        if before is None:
            return Occupied(rows, columns, noise / self._noise_gain, hidden, (row_peak, column_peak))
        return Occupied(
            rows | before.rows, columns | before.columns, noise / self._noise_gain, hidden, before.peaks
        )


def exponential_mean(powers: Floats, share: float) -> float:
    """The mean of exponentially distributed noise, from the quantile `share`, which paths hardly move."""
    rank = int(share * len(powers))
    return float(np.partition(powers, rank)[rank] / -np.log1p(-share))


def _hann(shape: tuple[int, ...]) -> Floats:
    windows = [np.sin(np.pi * np.arange(size) / size) ** 2 for size in shape]
    return windows[0] if len(shape) == 1 else np.outer(*windows)


def _leakage(weights: Floats) -> float:
    """The strongest side lobe that uneven `weights` add under the window, as a share of the main lobe's power."""
    window, uneven = _hann(weights.shape), weights / weights.max() - 1
    if np.abs(uneven).max() < 1e-9:
        return 0.0
    lobes = np.abs(scipy.fft.fftn(window * uneven, [2 * size for size in weights.shape]))
    return min(float(lobes.max() / np.sum(window)) ** 2, _MOST_LEAKAGE)


@numba.njit(cache=True)
def _widened(chosen: Bools, sizes: Ints) -> Bools:
    """`chosen` lists a grid of `sizes`, the first axis counting fastest."""
    wide = np.zeros(len(chosen), np.bool_)
    for index in range(len(chosen)):
        if chosen[index]:
            for up in range(-_MARGIN_BINS, _MARGIN_BINS + 1) if sizes[1] > 1 else range(1):
                for along in range(-_MARGIN_BINS, _MARGIN_BINS + 1):
                    wide[(index // sizes[0] + up) % sizes[1] * sizes[0] + (index + along) % sizes[0]] = True
    return wide


@numba.njit(cache=True, fastmath=True)
def _column_power(spectrum: Complexes) -> tuple[Floats, Floats]:
    """Power under a Hann window over subcarriers: each column's largest, and that of a few whole rows."""
    rows, columns = spectrum.shape
    stride = max(1, spectrum.size // 4096)
    peak = np.zeros(columns, np.float32)
    sampled = np.empty((-(-rows // stride), columns), np.float32)
    line_power, scale = np.empty(columns, np.float32), np.float32(1 / 16)
    for row in range(rows):
        line = spectrum[row]
        for column in range(1, columns - 1):
            line_power[column] = scale * power(
                line[column] + line[column] - line[column - 1] - line[column + 1]
            )
        line_power[0] = scale * power(line[0] + line[0] - line[-1] - line[1])
        line_power[-1] = scale * power(line[-1] + line[-1] - line[-2] - line[0])
        for column in range(columns):
            peak[column] = max(peak[column], line_power[column])
        if row % stride == 0:
            for column in range(columns):
                sampled[row // stride, column] = line_power[column]
    return peak, sampled.ravel()


@numba.njit(cache=True, fastmath=True)
def _row_power(spectrum: Complexes, columns: Ints, sizes: Ints) -> Floats:
    """Each row's largest power in `columns`, under a Hann window on every axis."""
    parts, rows, width = spectrum.shape
    peak = np.zeros(rows)
    windowed, spare = (
        np.empty((rows, len(columns)), np.complex64),
        np.empty((rows, len(columns)), np.complex64),
    )
    quarter = np.float32(0.25)
    for part in range(parts):
        for row in range(rows):
            line = spectrum[part, row]
            for k, column in enumerate(columns):
                following = column + 1 if column + 1 < width else 0
                windowed[row, k] = quarter * (
                    line[column] + line[column] - line[column - 1] - line[following]
                )
        for axis in range(1 + (sizes[1] > 1)):
            stride = sizes[0] if axis else 1
            for row in range(rows):
                at = row // stride % sizes[axis]
                before, after = (
                    row + ((at - 1) % sizes[axis] - at) * stride,
                    row + ((at + 1) % sizes[axis] - at) * stride,
                )
                for k in range(len(columns)):
                    spare[row, k] = quarter * (
                        windowed[row, k] + windowed[row, k] - windowed[before, k] - windowed[after, k]
                    )
            windowed, spare = spare, windowed
        for row in range(rows):
            for k in range(len(columns)):
                peak[row] = max(peak[row], power(windowed[row, k]))
    return peak
