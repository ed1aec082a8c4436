"""The phases of a sample's strongest waves across the array, and how far they are from a plane wave's.

That needs no fit of paths, and so serves a radio whose phases are unknown. Phases are unit phasors whose last axis
holds the antennas, with zeros for what was not heard.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft

from unilocpro.arrays import Bools, Complexes, Floats
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.layout import antenna_offsets, subcarrier_places
from unilocpro.settings.site import Site
from unilocpro.settings.station import BaseStation

_TAPS_PER_BIN, _BEAMS_PER_BIN, _STEPS = 2, 3, 2
_LARGEST_TABLE, _BEAMS_AT_ONCE = 2**24, 2**22
# A second wave counts if it is 10 dB above the noise, and above the side lobes of Hamming's window (-43 dB).
_ABOVE_NOISE, _SIDE_LOBES = 10.0, 1e-3
_DRAWS = 1000


class Plane(NamedTuple):
    """The plane wave that fits best.

    Attributes:
        slope: Its cosines, shape [..., axes].
        left: The phases without it.
        misfit: The share of their power that it does not explain; NaN if too few antennas heard them.
    """

    slope: Floats
    left: Complexes
    misfit: Floats


def strongest_waves(csi: Complexes, site: Site, front_end: FrontEnd) -> Complexes:
    """At the strongest delay, and at the strongest that comes from another direction. Shape [samples, 2, antennas]."""
    live, places = front_end.live, subcarrier_places(site)
    values = np.where(live & np.isfinite(csi), csi, 0)
    values /= np.maximum(np.abs(values).max(axis=(1, 2), keepdims=True), np.finfo(values.dtype).tiny)
    weights = np.hamming(site.subcarrier_span)[places] / np.where(live, front_end.response(site), 1)
    band = np.zeros((*csi.shape[:2], site.subcarrier_span), np.complex64)
    band[..., places] = values * weights.astype(np.complex64)
    taps = scipy.fft.ifft(band, scipy.fft.next_fast_len(_TAPS_PER_BIN * site.subcarrier_span))
    power, rows = np.sum(taps.real**2 + taps.imag**2, axis=1), np.arange(len(csi))
    first, peak = taps[rows, :, power.argmax(axis=1)], power.max(axis=1, keepdims=True)
    other = power - np.abs(first.conj()[:, None] @ taps)[:, 0] ** 2 / np.maximum(peak, 1e-30)
    least = np.maximum(_ABOVE_NOISE * np.quantile(power, 0.25, axis=1, keepdims=True), _SIDE_LOBES * peak)
    other *= (2 * other > power) & (power > least)
    second = taps[rows, :, other.argmax(axis=1)] * other.any(axis=1, keepdims=True)
    return unit(np.stack([first, second], axis=1))


def unit(values: Complexes) -> Complexes:
    return values / np.maximum(np.abs(values), 1e-30)


class Beams:
    """Fits plane waves to one array's phases. Each polarisation has a phase of its own."""

    def __init__(self, station: BaseStation, live: Bools) -> None:
        self.station, self.live, self._offsets = station, live, antenna_offsets(station)
        self.axes = self._offsets.shape[1]
        self._tables: dict[int, tuple[Floats, Complexes]] = {}
        self._by_chance: dict[int, Floats] = {}

    @property
    def spare(self) -> int:
        """How many of the phases a plane wave cannot choose."""
        return int(self.live.sum()) - self.station.polarisations - self.axes

    @property
    def on_grid(self) -> bool:
        """Elsewhere many sets of whole turns are nearly a plane wave, and rounding could pick a wrong one."""
        return bool(np.all(self.folds(2) > 1))

    @cached_property
    def offsets(self) -> Floats:
        """Of all antennas, in wavelengths. Shape [antennas, axes]."""
        return np.tile(self._offsets, (self.station.polarisations, 1))

    def can_fit(self, power: int = 1) -> bool:
        return bool(
            np.prod([len(along) for along in self._grid(power)]) * len(self._offsets) <= _LARGEST_TABLE
        )

    def fit(self, phases: Complexes, power: int = 1) -> Plane:
        """To `phases` raised to a `power`, which removes all turns by that part of a cycle."""
        size = np.abs(phases)
        values = (size * unit(phases) ** power).reshape(-1, self.station.polarisations, len(self._offsets))
        slopes, steering = self._table(power)
        best, at_once = np.zeros(len(values), int), max(_BEAMS_AT_ONCE // len(slopes), 1)
        for start in range(0, len(values), at_once):
            own = values[start : start + at_once].astype(np.complex64)
            beams = (own.reshape(-1, own.shape[2]) @ steering).reshape(*own.shape[:2], -1)
            best[start : start + at_once] = np.sum(beams.real**2 + beams.imag**2, axis=1).argmax(axis=1)
        slope, weight = slopes[best], np.abs(values)
        total = np.maximum(weight.sum(axis=2, keepdims=True), 1e-30)
        centred = self._offsets - (weight @ self._offsets / total)[:, :, None]
        normal = np.einsum("spm,spma,spmb->sab", weight, centred, centred) + 1e-9 * np.eye(self.axes)
        for step in range(_STEPS + 1):
            left = values * np.exp(-2j * np.pi * slope @ self._offsets.T)[:, None]
            left *= unit(left.sum(axis=2, keepdims=True)).conj()
            if step < _STEPS:
                pull = np.einsum("spm,spma->sa", left.imag, centred)
                slope = slope + np.linalg.solve(normal, pull[..., None])[..., 0] / (2 * np.pi)
        misfit = 1 - (left.real.sum(axis=(1, 2)) / total.sum(axis=(1, 2))) ** 2
        misfit[np.count_nonzero(weight, axis=(1, 2)) <= self.station.polarisations + self.axes] = np.nan
        shape = phases.shape[:-1]
        return Plane(slope.reshape(*shape, -1) / power, left.reshape(phases.shape), misfit.reshape(shape))

    def rounded(self, phases: Complexes, parts: int) -> tuple[Floats, Floats]:
        """The turns by whole `parts` of a cycle that leave a plane wave, in cycles, and the misfit that remains."""
        plane = self.fit(phases, parts)
        level = phases * np.exp(-2j * np.pi * plane.slope @ self.offsets.T)
        level = level.reshape(*phases.shape[:-1], self.station.polarisations, -1)
        common = np.angle(np.sum(level**parts, axis=-1, keepdims=True)) / parts
        steps = np.round((np.angle(level) - common) * parts / (2 * np.pi)).reshape(phases.shape)
        turn = steps % parts / parts * (phases != 0)
        return turn, self.fit(phases * np.exp(-2j * np.pi * turn)).misfit

    def chance(self, misfit: Floats, parts: int) -> Floats:
        """How often random phases are `rounded` with so little misfit."""
        if parts not in self._by_chance:
            drawn = np.exp(2j * np.pi * np.random.default_rng(0).random((_DRAWS, len(self.live))))
            self._by_chance[parts] = np.sort(self.rounded(drawn * self.live, parts)[1])
        return np.searchsorted(self._by_chance[parts], misfit) / _DRAWS

    def folds(self, parts: int) -> Floats:
        """Into how many pieces such turns cut each cosine's period: on a grid, some of them are a plane wave."""
        steps = (self._offsets - self._offsets[0]) / self.station.spacings
        # A twentieth of a step is what a tape measure leaves.
        return np.where(np.abs(steps - steps.round()).max(axis=0) < 0.05, parts, 1)

    def _grid(self, power: int) -> list[Floats]:
        """Two directions differ by up to 2 in a cosine."""
        spans = np.minimum(1 / np.array(self.station.spacings), 4 * power)
        counts = np.ceil(_BEAMS_PER_BIN * spans * np.sqrt(12) * self._offsets.std(axis=0)).astype(int) + 1
        return [span * np.fft.fftfreq(count) for span, count in zip(spans, counts, strict=True)]

    def _table(self, power: int) -> tuple[Floats, Complexes]:
        if power not in self._tables:
            if power > 1 and self.on_grid and max(1 / np.array(self.station.spacings)) <= 4:
                return self._table(1)
            slopes = np.stack(np.meshgrid(*self._grid(power)), axis=-1).reshape(-1, self.axes)
            cycles = (self._offsets @ slopes.T % 1).astype(np.float32)
            self._tables[power] = slopes, np.cos(2 * np.pi * cycles) - 1j * np.sin(2 * np.pi * cycles)
        return self._tables[power]
