"""From one sample as a radio gives it to its angle-delay DFT, and from DFT bins back to angles and lengths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.fft

from unilocpro.arrays import Complexes, Floats, Ints, Metres
from unilocpro.compiled import kernel
from unilocpro.errors import UserError
from unilocpro.radio.fitting.fourier import aligned_like, transform
from unilocpro.radio.fitting.ghosts import judge
from unilocpro.radio.fitting.lanes import DOUBLE_LANES
from unilocpro.radio.fitting.refinement import Problem, kept_values
from unilocpro.radio.fitting.responses import NODES_PER_BIN, TERMS, Optics, Window, shift_table
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.layout import antenna_places, subcarrier_offsets_hz, subcarrier_places
from unilocpro.radio.scaling import ORDINARY_EXPONENTS, peak_exponent, unit_scale
from unilocpro.settings.site import SPEED_OF_LIGHT, Site

# Evening out a gain below this would raise its noise too far, so it counts for less in the fit instead.
WEAK_GAIN = 0.6
_EARLY_BINS = 2.0
_NEAREST_APERTURES = 3.0


@dataclass(frozen=True)
class Axis:
    """The DFT's element `i` lies at the place `first + i * step`. Guard bands and combs thus leave no holes."""

    first: int
    step: int
    span: int
    size: int

    @classmethod
    def through(cls, places: Ints) -> Self:
        step = max(1, int(np.gcd.reduce(places - places.min())))
        span = int(np.ptp(places)) // step + 1
        return cls(int(places.min()), step, span, span if _is_quick(span) else scipy.fft.next_fast_len(span))

    def elements(self, places: Ints) -> Ints:
        return (places - self.first) // self.step


class Transform:
    """Attributes:
    axes: The array's, and then the band's.
    polarisations: Those that carry signal.
    row_weights, column_weights: Of the DFT's elements, with a sum of squares of one.
    """

    def __init__(self, site: Site, front_end: FrontEnd) -> None:
        self.site, self.front_end, station = site, front_end, site.base_station
        self.response = front_end.response(site).astype(np.complex64)
        gains = np.abs(front_end.antenna_gain).reshape(station.polarisations, -1)
        self.polarisations = np.flatnonzero(gains.any(axis=1))
        # Polarisations share one set of weights, so a place counts only as far as all of them hear.
        shared = gains[self.polarisations].min(axis=0, initial=WEAK_GAIN)
        antennas, columns = np.flatnonzero(shared), np.flatnonzero(front_end.live_subcarriers)
        places = [*self._across(antennas), subcarrier_places(site)[columns]]
        if not len(self.polarisations) or any(len(np.unique(along)) < 2 for along in places):
            raise UserError(
                f"only {front_end.live_antennas.sum()} antennas and {len(columns)} subcarriers carry signal, which "
                "is too few to measure angles and delays"
            )
        self.axes = [*map(self._array_axis, places[:-1]), Axis.through(places[-1])]
        *across, band = (axis.elements(along) for axis, along in zip(self.axes, places, strict=True))
        self.array_shape = tuple(axis.size for axis in self.axes[:-1])
        rows = np.ravel_multi_index(tuple(across), self.array_shape, order="F")

        shape = (len(self.polarisations), math.prod(self.array_shape), self.axes[-1].size)
        self.row_weights, self.column_weights = np.zeros(shape[1]), np.zeros(shape[2])
        self.row_weights[rows] = shared[antennas] / WEAK_GAIN
        self.column_weights[band] = np.minimum(np.abs(front_end.subcarrier_gain[columns]) / WEAK_GAIN, 1)
        heard = (self.polarisations[:, None] * gains.shape[1] + antennas)[
            ..., None
        ] * site.subcarriers + columns
        # A hole reads some live value, which is finite if the sample is, and multiplies it by zero.
        source, factor = np.full(shape, heard.flat[0]), np.zeros(shape, np.complex64)
        source[:, rows[:, None], band] = heard
        weights = np.outer(self.row_weights[rows], self.column_weights[band])
        factor[:, rows[:, None], band] = weights / self.response.ravel()[heard]
        self._source = (
            None if np.array_equal(source.ravel(), np.arange(math.prod(site.csi_shape))) else source
        )
        self._factor = None if np.all(factor == 1) else factor
        self._shape, self._strength = shape, float(np.linalg.norm(weights))
        self._grid = (shape[0], *self.array_shape[::-1], shape[2])
        self.row_weights /= np.linalg.norm(self.row_weights)
        self.column_weights /= np.linalg.norm(self.column_weights)
        self.optics, self._separable = self._optics()

    def spectrum(self, csi: Complexes) -> tuple[Complexes, float] | None:
        """The unitary DFT [polarisations, rows, columns], and the CSI's gain for a gain of one there.

        None if what carries signal is all zeros, or is not finite.
        """
        as_given = self._source is None and self._factor is None and not self._keystoned
        if as_given and csi.dtype == np.complex64 and csi.flags.carray:
            # The first pass of the DFT copies and scales it, which saves one over memory.
            exponent = peak_exponent(csi)
            if exponent is not None and abs(exponent) < ORDINARY_EXPONENTS:
                given = csi.reshape(self._grid)
                return self._finished(given, aligned_like(given), 2.0**-exponent, exponent)
        values, exponent = unit_scale(csi if self._source is None else csi.ravel().take(self._source))
        if values is None:
            return None
        values = values.reshape(self._shape)
        if self._factor is not None:
            values *= self._factor
        values = values.reshape(self._grid)
        for axis, (before, chirp, after) in enumerate(self._chirps if self._keystoned else (), 1):
            size = len(before)
            padded = scipy.fft.fft(np.moveaxis(values, axis, -2) * before, len(chirp), axis=-2)
            scaled = scipy.fft.ifft(padded * chirp, axis=-2, overwrite_x=True)[..., :size, :] * after
            values = np.moveaxis(np.roll(scaled, -(size // 2), axis=-2), -2, axis)
        values = np.ascontiguousarray(values)
        return self._finished(values, values, 1.0, exponent)

    def _finished(
        self, values: Complexes, out: Complexes, scale: float, exponent: int
    ) -> tuple[Complexes, float]:
        """Transform the band, and the array unless the chirps have done so."""
        transform(values, out, out.ndim - 1, scale)
        for axis in self._transformed_axes():
            transform(out, out, axis)
        return out.reshape(self._shape), 2.0 ** (exponent - 1) / self._strength * 2

    def window(self, rows: Ints, columns: Ints) -> Window:
        basis = np.zeros((0, 0), complex) if self._separable else self._basis.take(rows, axis=1)
        return Window(self._row_bins.take(rows, axis=1), columns, basis)

    def problem(self, spectrum: Complexes, rows: Ints, columns: Ints, doubts: tuple[float, float]) -> Problem:
        """Of the bins that were kept. `doubts` are the antennas' and the filter's."""
        values, energy, by_row, by_column = kept_values(spectrum, rows, columns, *doubts)
        window = self.window(rows, columns)
        return Problem(self.optics, window, values, energy, by_row, by_column, float(doubts[1]))

    def judge(
        self, spectrum: Complexes, bins: Floats, gain: Complexes, noise_power: float, floor: float
    ) -> tuple[int, bool]:
        """See `ghosts.judge`."""
        return judge(self.optics, self.whole, spectrum, bins, gain, noise_power, floor)

    def rivals(self, place: Floats) -> Floats:
        """Other places where a path would look much the same. A line or a grid has only its exact aliases."""
        return np.zeros((0, len(place)))

    def readings(self, bins: Floats, gain: Complexes) -> tuple[Complexes, Floats, Metres, Floats]:
        """Gains at the first antenna and the lowest subcarrier, cosines, lengths and curvatures for each metre."""
        return _readings(bins, gain, *self._reading)

    def _across(self, antennas: Ints) -> list[Ints]:
        """The places of the `antennas` that carry signal, along each axis of the rows."""
        return list(antenna_places(self.site.base_station)[antennas].T)

    def _array_axis(self, places: Ints) -> Axis:
        return Axis.through(places)

    @property
    def _keystoned(self) -> bool:
        return self.front_end.squinted

    def _transformed_axes(self) -> range:
        """Those of the array that take a plain DFT."""
        return range(1, 1 if self._keystoned else len(self.axes))

    def _read_axes(self) -> slice:
        """Those of the `optics` that are a DFT's."""
        return slice(None)

    @cached_property
    def early_bins(self) -> float:
        """A first arrival at zero delay may be estimated this far below it, and must not wrap to the longest range."""
        return min(_EARLY_BINS, self.axes[-1].size / 32)

    @cached_property
    def _reading(self) -> tuple[Floats, Ints, int, float]:
        site, optics = self.site, self.optics
        steps, firsts = np.array([(axis.step, axis.first) for axis in self.axes]).T
        units = np.append(optics.cosine_per_bin, -site.unambiguous_range_m / (steps[-1] * optics.sizes[-1]))
        lowest = np.append(-optics.sizes[:-1] / 2, self.early_bins - optics.sizes[-1])
        fields = optics.sizes, lowest, optics.centres, firsts / steps, units
        axes = np.array([field[self._read_axes()] for field in fields])
        per_m = optics.curvature_unit * site.carrier_hz / SPEED_OF_LIGHT
        return axes, self.polarisations, site.base_station.polarisations, per_m

    @cached_property
    def squint_leakage(self) -> float:
        """The ghosts that the keystone transform leaves, as a share of a path's power."""
        stretch = np.abs(subcarrier_offsets_hz(self.site)).max() / self.site.carrier_hz
        return float(stretch) / 2 * self.front_end.squinted

    @cached_property
    def whole(self) -> Window:
        return self.window(np.arange(self._shape[1]), np.arange(self._shape[2]))

    @cached_property
    def _row_bins(self) -> Ints:
        return np.array(np.unravel_index(np.arange(self._shape[1]), self.array_shape, order="F"))

    @cached_property
    def _basis(self) -> Complexes:
        cycles = (self._row_bins.T / self.array_shape) @ self._row_bins
        return self.row_weights[:, None] * np.exp(-2j * np.pi * cycles) / np.sqrt(len(cycles))

    def _optics(self) -> tuple[Optics, bool]:
        """And whether the tables describe the rows."""
        station, band = self.site.base_station, self.axes[-1]
        grid = self.row_weights.reshape(self.array_shape, order="F")
        weights = [np.linalg.norm(grid, axis=1), np.linalg.norm(grid, axis=0)] if grid.ndim == 2 else [grid]
        separable = not self.front_end.curved and (grid.ndim == 1 or np.allclose(np.outer(*weights), grid))
        centres = [
            ((count - 1) / 2 - axis.first) / axis.step
            for count, axis in zip(station.shape, self.axes, strict=False)
        ]
        spacing = np.array(station.spacings) * [axis.step for axis in self.axes[:-1]]
        offsets = np.ascontiguousarray((self._row_bins.T - centres) * spacing)
        centres.append((band.span - 1) / 2)
        sizes = np.array([axis.size for axis in self.axes])
        tables, (unit, most) = (
            shift_tables([*weights, self.column_weights], centres),
            curvature_range(offsets),
        )
        bending = (unit if self.front_end.curved else 0.0, most)
        no_beams = np.zeros((0, 0), np.complex64), np.zeros((0, 0))
        return Optics(
            tables, sizes, np.array(centres), offsets, 1 / (sizes[:-1] * spacing), *bending, *no_beams
        ), separable

    @cached_property
    def _chirps(self) -> list[tuple[Complexes, ...]]:
        """A DFT across the array whose bins follow each subcarrier's wavelength, as Bluestein's convolution.

        A path then stays in one bin over the whole band, which undoes the squint. This is the keystone transform.
        """
        site, band, chirps = self.site, self.axes[-1], []
        places = band.first + band.step * np.arange(band.size)
        scale = (
            1 + (subcarrier_offsets_hz(site).min() + places * site.subcarrier_spacing_hz) / site.carrier_hz
        )
        for size, centre in zip(self.array_shape[::-1], self.optics.centres[-2::-1], strict=True):
            element, padded = np.arange(size)[:, None], scipy.fft.next_fast_len(2 * size)
            signed, rate = element - size // 2, np.pi * scale / size
            lag = (np.arange(padded)[:, None] + size) % padded - size - size // 2
            factors = (
                np.exp(-1j * rate * element**2),
                scipy.fft.fft(np.exp(1j * rate * lag**2), axis=0),
                np.exp(-1j * rate * signed**2 + 2j * (rate - np.pi / size) * signed * centre) / np.sqrt(size),
            )
            chirps.append(tuple(factor.astype(np.complex64) for factor in factors))
        return chirps


def shift_tables(weights: Sequence[Floats], centres: Sequence[float]) -> Complexes:
    """`Optics.tables`, from each axis's weights."""
    tables = np.zeros((len(weights), NODES_PER_BIN, TERMS, max(map(len, weights)) + DOUBLE_LANES), complex)
    for table, along, centre in zip(tables, weights, centres, strict=True):
        table[..., : len(along) + DOUBLE_LANES] = shift_table(along, centre)
    return tables


def curvature_range(offsets: Floats) -> tuple[float, float]:
    """The unit of curvature, which turns the phase at the array's edge by two radians, and the most units."""
    radius = float(np.linalg.norm(offsets, axis=1).max())
    unit = 2 / (np.pi * radius**2)
    return unit, 1 / (2 * _NEAREST_APERTURES * radius * unit)


@kernel()
def _readings(
    bins: Floats, gain: Complexes, axes: Floats, heard: Ints, polarisations: int, curvature_per_m: float
) -> tuple[Complexes, Floats, Metres, Floats]:
    """`axes` has for each its size, its lowest place, its centre, the steps up to its start and a bin's unit."""
    count, last = len(bins), axes.shape[1] - 1
    gains, cosine = np.zeros((count, polarisations), np.complex128), np.zeros((count, last))
    length_m, curvature = np.zeros(count), np.zeros(count)
    for path in range(count):
        turn = 0.0
        for axis in range(last + 1):
            size, lowest, centre, start, unit = (
                axes[0, axis],
                axes[1, axis],
                axes[2, axis],
                axes[3, axis],
                axes[4, axis],
            )
            place = bins[path, axis if axis < last else -1]
            wrapped = (place - lowest) % size + lowest
            turn -= 2 * np.pi * (place * centre + wrapped * start) / size
            if axis < last:
                cosine[path, axis] = wrapped * unit
            else:
                length_m[path] = wrapped * unit
        for part in range(len(heard)):
            gains[path, heard[part]] = gain[path, part] * complex(np.cos(turn), np.sin(turn))
        curvature[path] = bins[path, -2] * curvature_per_m
    return gains, cosine, length_m, curvature


def _is_quick(size: int) -> bool:
    """Whether an FFT of this size needs no padding."""
    for prime in (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31):
        while size % prime == 0:
            size //= prime
    return size == 1
