"""The transform of an array at free positions. No DFT gathers a wave across it, so its rows stay its antennas."""

import math
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg

from unilocpro.arrays import Complexes, Floats, Ints, Metres
from unilocpro.radio.beams import LEAST_SHARE, Beams, beams_of
from unilocpro.radio.fitting.ghosts import CLEAR_OF_NOISE, FEWEST_ROWS, judge
from unilocpro.radio.fitting.refinement import Problem
from unilocpro.radio.fitting.responses import Optics, Window, responses
from unilocpro.radio.fitting.transform import Axis, Transform, curvature_range, shift_tables
from unilocpro.radio.layout import subcarrier_offsets_hz
from unilocpro.settings.site import Site

# As the size of a DFT, so that no angle wraps round.
_ENDLESS = 2**30
_LARGEST_TABLE = 2**24
_MOST_RIVALS = 3


class AntennaTransform(Transform):
    """A path's angles are in bins of the array's resolution along the axes of its `Beams`."""

    def window(self, rows: Ints, columns: Ints) -> Window:
        return Window(self._no_bins, columns, self._weights)

    def problem(self, spectrum: Complexes, rows: Ints, columns: Ints, doubts: tuple[float, float]) -> Problem:
        problem, beams = super().problem(spectrum, rows, columns, doubts), self.optics.beams
        row_ghosts = np.zeros(len(beams))
        if doubts[1]:
            formed = (beams @ problem.values.astype(np.complex64)).view(np.float32)
            row_ghosts += doubts[1] * np.einsum("bc,bc->b", formed, formed)
        if self.front_end.squinted:
            return problem._replace(row_ghosts=row_ghosts)
        # Every real array squints. Unless the fit follows that, it leaves ghosts at any angle, whose power falls with
        # the square of their distance in delay.
        size, values = spectrum.shape[2], problem.values.reshape(-1, len(columns))
        apart = (columns[:, None] - columns + size // 2) % size - size // 2
        beside = 2 / (1 + apart**2) @ np.sum(values.real**2 + values.imag**2, axis=0)
        return problem._replace(
            row_ghosts=row_ghosts, column_ghosts=problem.column_ghosts + self._squint * beside
        )

    def readings(self, bins: Floats, gain: Complexes) -> tuple[Complexes, Floats, Metres, Floats]:
        gain, _, length_m, curvature = super().readings(bins, gain)
        return gain, bins[:, : len(self._to_cosines)] @ self._to_cosines, length_m, curvature

    def judge(
        self, spectrum: Complexes, bins: Floats, gain: Complexes, noise_power: float, floor: float
    ) -> tuple[int, bool]:
        order = np.argsort(-np.sum(np.abs(gain) ** 2, axis=1))
        sharp = self._is_sharp(spectrum[..., round(bins[order[0], -1]) % spectrum.shape[2]], noise_power)
        if not order[0]:
            return 0, sharp
        # Ghosts are told by the row that they share with their parent, so each strong path is given a row.
        waves = responses(self.optics, self.whole, bins)[0][order]
        turn = scipy.linalg.qr(waves.T, check_finite=False)[0].conj()
        window = self.whole._replace(basis=np.ascontiguousarray(self._weights.T * turn))
        turned = np.ascontiguousarray(turn.T.astype(np.complex64) @ spectrum)
        return judge(self.optics, window, turned, bins, gain, noise_power, floor)[0], sharp

    def rivals(self, place: Floats) -> Floats:
        """The side lobes of a path at `place` that could be as strong as it, apart from the site's own aliases."""
        optics, axes = self.optics, len(self._to_cosines)
        wave = responses(optics, self.window(np.zeros(0, int), np.zeros(1, int)), place[None])[0][0]
        likeness = np.abs(optics.beams @ wave.astype(np.complex64)) ** 2
        near = np.flatnonzero(likeness > LEAST_SHARE**2)
        found, station = optics.beam_bins[near[np.argsort(-likeness[near])]], self.site.base_station
        turns = (found[:, :axes] - place[:axes]) @ self._to_cosines * station.spacings
        found = found[
            np.abs((turns - turns.round()) / station.spacings * station.apertures).max(axis=1) > 0.6
        ]
        lobes = np.zeros((0, len(place)))
        while len(found) and len(lobes) < _MOST_RIVALS:
            lobes = np.vstack([lobes, [*found[0], place[-1]]])
            found = found[np.abs(found[:, :axes] - found[0, :axes]).max(axis=1) > 0.6]
        return lobes

    @cached_property
    def squint_leakage(self) -> float:
        """No keystone transform undoes any of it here."""
        return self._squint * self.front_end.squinted

    @cached_property
    def _squint(self) -> float:
        """The variance of the phase that squint adds, which is the share of a path that it scatters."""
        stretch = np.std(subcarrier_offsets_hz(self.site)) / self.site.carrier_hz
        spread = self._beams.apertures.max() / np.sqrt(12)
        return min(float(2 * np.pi * spread * stretch) ** 2, 0.1)

    def _is_sharp(self, heard: Complexes, noise_power: float) -> bool:
        """Of the antennas' values at one delay. Under scrambled phases, the beams' powers are exponential."""
        mean = np.vdot(heard, heard).real / heard.shape[1]
        if heard.shape[1] < FEWEST_ROWS or mean < CLEAR_OF_NOISE * len(heard) * noise_power:
            return True
        powers = np.sum(np.abs(heard @ self.optics.beams.T) ** 2, axis=0)
        return bool(powers.max() > (math.log(len(powers)) + 1) * mean)

    def _across(self, antennas: Ints) -> list[Ints]:
        self._antennas = antennas
        return [np.arange(len(antennas))]

    def _array_axis(self, places: Ints) -> Axis:
        return Axis(0, 1, len(places), len(places))

    @property
    def _keystoned(self) -> bool:
        return False

    def _transformed_axes(self) -> range:
        return range(0)

    def _optics(self) -> tuple[Optics, bool]:
        self._beams, beam_bins, table, bending = _table(self.site, self.front_end.curved)
        beams, band = self._beams, self.axes[-1]
        axes, centre = len(beams.axes), (band.span - 1) / 2
        self._no_bins, self._weights = np.zeros((axes, 0), int), self.row_weights[None].astype(complex)
        self._to_cosines = beams.on_axes_of(self.site, np.diag(1 / beams.apertures))
        optics = Optics(
            shift_tables([np.ones(1)] * axes + [self.column_weights], [0.0] * axes + [centre]),
            np.array([_ENDLESS] * axes + [band.size]),
            np.array([0.0] * axes + [centre]),
            np.ascontiguousarray(beams.offsets[self._antennas]),
            1 / beams.apertures,
            *bending,
            np.ascontiguousarray(table[:, self._antennas] * self.row_weights.astype(np.float32)),
            beam_bins,
        )
        return optics, False

    def _read_axes(self) -> slice:
        return slice(-1, None)


@lru_cache(maxsize=16)
def _table(site: Site, curved: bool) -> tuple[Beams, Floats, Complexes, tuple[float, float]]:
    """The beams, their bins, their conjugated waves and the `Optics`' curvature. Curved waves have beams of their own."""
    beams = beams_of(site)
    unit, most = curvature_range(beams.offsets)
    bins, table = beams.cosine * beams.apertures, beams.steering(beams.cosine).conj()
    if curved:
        bends = np.linspace(0, int(most), min(int(most) + 1, max(_LARGEST_TABLE // table.size, 1)))
        bins = np.vstack([np.column_stack([bins, np.full(len(bins), bend)]) for bend in bends])
        table = np.vstack([beams.steering(beams.cosine, unit * bend).conj() for bend in bends])
    return beams, np.ascontiguousarray(bins), table, (unit * curved, most)
