"""Find the few angle and delay bins of a sample that hold its paths, and its noise.

Keeping whole rows and columns of the DFT is an orthogonal projection under which a path's response stays
separable. A least-squares fit to these bins is therefore exact without noise, and with noise it gives up only the
energy in distant side lobes. Bins are chosen under a Hann window: without one, a strong path's side lobes would
fill them all. Holes in the array or the band make side lobes that no window removes, so there the weaker paths show
only once the stronger ones are taken out.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from unilocpro.arrays import Complexes, Floats, Ints
from unilocpro.compiled import inner, kernel
from unilocpro.radio.fitting.lanes import LANES, larger, load, minus, plus, powers, store, times
from unilocpro.radio.fitting.refinement import power
from unilocpro.radio.fitting.transform import Transform

_HANN_NOISE_GAIN, _HANN_PEAK_GAIN = 3 / 8, 1 / 4
_MARGIN_BINS = 2
_MOST_LEAKAGE = 0.01
_NONE = np.zeros(0, np.int64)


class Occupied(NamedTuple):
    """Attributes:
    rows, columns: Which bins to keep.
    noise_power: Of one value of the CSI, at the spectrum's scale.
    hidden: A path weaker than this may lie under side lobes; zero if there are none above the noise.
    peaks: The strongest row and column at the first look.
    energy: Of all bins.
    """

    rows: Ints
    columns: Ints
    noise_power: float
    hidden: float
    peaks: tuple[float, float]
    energy: float


class Finder:
    def __init__(self, transform: Transform, floor: float) -> None:
        """Paths whose power is under `floor` times the strongest's are of no interest."""
        self._floor, self._sizes = floor, np.array([*transform.array_shape, 1][:2])
        rows = transform.row_weights.reshape(transform.array_shape, order="F")
        # Rows that are antennas are all kept.
        self._antennas = np.arange(len(rows)) if len(transform.optics.beams) else _NONE
        across = 0.0 if len(self._antennas) else _leakage(rows)
        self._leakage = (across, max(_leakage(transform.column_weights), transform.squint_leakage))
        self._band_sizes = np.array([transform.optics.sizes[-1], 1])
        self._row_noise_gain = _HANN_NOISE_GAIN**rows.ndim
        band = _hann(transform.column_weights.shape) * (transform.column_weights > 0)
        self._noise_gain = float(np.mean(rows > 0) * np.mean(band**2))

    def occupied(self, spectrum: Complexes, before: Occupied | None = None) -> Occupied:
        """Of `spectrum` [polarisations, rows, columns], which after a first look is what the fit has left."""
        peak_power, sampled_power, column_peak, energy = _column_power(
            spectrum.reshape(-1, spectrum.shape[-1])
        )
        noise = _exponential_mean(sampled_power)
        ceiling = noise * math.log(spectrum.size)
        if len(self._antennas):
            peak_power = _summed_power(spectrum.reshape(-1, spectrum.shape[-1]))
            # Laurent and Massart's bound on a sum of exponential powers, which one column passes by chance.
            terms, chance = spectrum.size / len(peak_power), math.log(len(peak_power))
            ceiling = noise * (terms + math.sqrt(2 * terms * chance) + chance)
            column_peak = float(peak_power.max())
        wanted = self._floor * (before.peaks[1] if before else column_peak)
        level = min(column_peak, max(wanted, ceiling, 2 * self._leakage[1] * column_peak))
        columns = _around(peak_power, level, self._band_sizes, before.columns if before else _NONE)

        rows, row_peak = self._antennas, 0.0
        if not len(rows):
            peak_power, row_peak = _row_power(spectrum, columns, self._sizes)
            least = self._floor * (before.peaks[0] if before else row_peak)
            level = min(row_peak, max(least, ceiling * self._row_noise_gain, 2 * self._leakage[0] * row_peak))
            rows = _around(peak_power, level, self._sizes, before.rows if before else _NONE)

        # The noise of many antennas is no path that could leak.
        leaked = max(self._leakage) * (column_peak - len(self._antennas) * noise)
        hidden = 4 * leaked / _HANN_PEAK_GAIN if 2 * leaked > max(wanted, noise) else 0.0
        peaks = before.peaks if before else (row_peak, column_peak)
        return Occupied(rows, columns, noise / self._noise_gain, hidden, peaks, energy)


def _exponential_mean(powers: Floats) -> float:
    """The mean of exponentially distributed noise, from a low quantile, which paths hardly move."""
    quarter = len(powers) // 4
    powers.partition(quarter)
    return float(powers[quarter]) / -math.log(0.75)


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


@kernel()
def _around(powers: Floats, level: float, sizes: Ints, also: Ints) -> Ints:
    """The bins near any that reaches `level`, on a grid of `sizes` whose first axis counts fastest."""
    wide = np.zeros(len(powers), np.bool_)
    for index in also:
        wide[index] = True
    for index in range(len(powers)):
        if powers[index] >= level:
            for up in range(-_MARGIN_BINS, _MARGIN_BINS + 1) if sizes[1] > 1 else range(1):
                for along in range(-_MARGIN_BINS, _MARGIN_BINS + 1):
                    wide[(index // sizes[0] + up) % sizes[1] * sizes[0] + (index + along) % sizes[0]] = True
    chosen, count = np.empty(len(powers), np.int64), 0
    for index in range(len(powers)):
        chosen[count] = index
        count += wide[index]
    return chosen[:count]


@kernel(fastmath=True)
def _column_power(spectrum: Complexes) -> tuple[Floats, Floats, float, float]:
    """Power under a Hann window over subcarriers: each column's largest, that of a few whole rows, and the peak.

    Last comes the energy without a window, which saves a pass over memory.
    """
    rows, columns = spectrum.shape
    stride = max(1, spectrum.size // 4096)
    sampled = np.empty((-(-rows // stride), columns), np.float32)
    windowed, peak = np.empty(columns + LANES, np.complex64), np.zeros(columns, np.complex64)
    energy, scale = 0.0, np.float32(1 / 16)
    for row in range(rows):
        energy += _line_power(spectrum, row, windowed, peak)
        if row % stride == 0:
            for column in range(columns):
                sampled[row // stride, column] = scale * windowed[column].real
    peaks = np.empty(columns, np.float32)
    for column in range(columns):
        peaks[column] = scale * peak[column].real
    return peaks, sampled.ravel(), peaks.max(), energy


@kernel(fastmath=True)
def _summed_power(spectrum: Complexes) -> Floats:
    """Each column's power over all rows, under the window of `_column_power`."""
    rows, columns = spectrum.shape
    windowed, peak = np.empty(columns + LANES, np.complex64), np.zeros(columns, np.complex64)
    total = np.zeros(columns, np.float32)
    for row in range(rows):
        _line_power(spectrum, row, windowed, peak)
        for column in range(columns):
            total[column] += windowed[column].real / 16
    return total


@inner(_nrt=False)
def _line_power(spectrum: Complexes, row: int, windowed: Complexes, peak: Complexes) -> float:
    """Put a row's power in the real parts of `windowed`, raise those of `peak` to it, and return its energy."""
    columns = spectrum.shape[1]
    start, whole, energy = row * columns, max(columns - 2, 0) // LANES * LANES, 0.0
    if whole:
        total = times(load(spectrum, start), np.float32(0))
        for at in range(whole // LANES):
            here = start + at * LANES
            middle, beside = load(spectrum, here + 1), plus(load(spectrum, here), load(spectrum, here + 2))
            strength = powers(minus(plus(middle, middle), beside))
            store(windowed, at * LANES + 1, strength)
            store(peak, at * LANES + 1, larger(strength, load(peak, at * LANES + 1)))
            total = plus(total, powers(middle))
        store(windowed, columns, total)
        for lane in range(LANES):
            energy += windowed[columns + lane].real
    # The last few and the first, where the window wraps round.
    for column in range(whole + 1 - columns, 1):
        value = spectrum[row, column]
        own = power(value + value - spectrum[row, column - 1] - spectrum[row, column + 1])
        windowed[column + columns * (column < 0)] = own
        peak[column] = max(peak[column].real, own)
        energy += power(value)
    return energy


@kernel(fastmath=True)
def _row_power(spectrum: Complexes, columns: Ints, sizes: Ints) -> tuple[Floats, float]:
    """Each row's largest power in `columns`, under a Hann window on every axis, and the peak."""
    parts, rows, width = spectrum.shape
    peak = np.zeros(rows, np.float32)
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
    return peak, peak.max()
