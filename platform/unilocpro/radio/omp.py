"""Orthogonal matching pursuit with off-grid refinement: from CSI alone to paths (the paper's f_ce)."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Complexes, Floats, Ints, Metres
from unilocpro.radio.channel import wavefronts
from unilocpro.radio.fitting.ghosts import judge
from unilocpro.radio.fitting.pursuit import pursue, resolved
from unilocpro.radio.fitting.refinement import Problem
from unilocpro.radio.fitting.responses import responses
from unilocpro.radio.fitting.spectrum import Finder, Occupied, kept_values
from unilocpro.radio.fitting.threads import each_of, one_thread
from unilocpro.radio.fitting.transform import Transform
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.paths import PathSets
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

# Noise alone passes log(values) + this many times its power in about one sample of a thousand.
_NOISE_MARGIN, _SECOND_POLARISATION_MARGIN = 10.0, 3.0
_MOST_LOOKS = 8
NOISELESS_DB = 50.0
_LEAST_LEFTOVER, _MOST_LEFTOVER = 1e-6, 0.5
# The ghosts of an ordinary radio that nobody has calibrated, as a share of their parent's power.
UNCALIBRATED_DOUBT = 10**-1.2
_AGREEING_BINS = 0.1


class SampleFit(NamedTuple):
    """The paths of one sample, earliest first.

    Attributes:
        gain: Shape [paths, polarisations].
        ghosts: How many of the first paths only make up for what the model gets wrong.
        status: ok, all-zero, not-finite, no-path, or unexplained if the sample is no sum of a few waves.
        snr_db: For each antenna and subcarrier; infinite if the noise is too weak to matter, NaN without values.
        leftover: The share of the signal above the noise that the paths do not explain.
    """

    gain: Complexes
    cosine: Floats
    length_m: Metres
    curvature_per_m: Floats
    ghosts: int
    status: str
    snr_db: float
    leftover: float


@dataclass(frozen=True)
class Estimates:
    """The credible paths of many samples, beside each one's fields of `SampleFit`."""

    paths: PathSets
    status: np.ndarray
    snr_db: Floats = field(default_factory=lambda: np.zeros(0), kw_only=True)
    leftover: Floats = field(default_factory=lambda: np.zeros(0), kw_only=True)

    def __post_init__(self) -> None:
        for name in ("snr_db", "leftover"):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self.status), np.nan))

    @property
    def misfit_db(self) -> Floats:
        return misfit_db(self.leftover, self.paths.count)


def misfit_db(leftover: Floats, paths: Floats | Ints) -> Floats:
    """How badly a model explains samples: the share that is left over, and a decibel for each path that it took."""
    return 10 * np.log10(leftover + _LEAST_LEFTOVER) + paths


def estimate_paths(
    csi: Complexes, site: Site, settings: Estimation | None = None, front_end: FrontEnd | None = None
) -> PathSets:
    """Estimate each sample's paths, earliest first.

    The search stops at the noise, which is estimated from the sample itself. A sample that is all zeros, is
    not finite or holds only noise gets no paths.

    Args:
        csi: Shape [samples, antennas, subcarriers], at any scale.
        front_end: From `calibration.learn_front_end`; None for an ideal radio.
    """
    return Estimator(site, settings or Estimation(), front_end or FrontEnd.ideal(site))(csi).paths


class Estimator:
    """OMP for one radio. Making one costs about as much as a few samples."""

    def __init__(self, site: Site, settings: Estimation, front_end: FrontEnd) -> None:
        self.site, self.front_end, self._settings = site, front_end, settings
        self._floor = 10 ** (-settings.dynamic_range_db / 10)
        self.transform = transform = Transform(site, front_end)
        self._finder = Finder(transform, self._floor)
        self._filled = float(np.mean(transform.row_weights > 0) * np.mean(transform.column_weights > 0))

    @one_thread()
    def __call__(self, csi: Complexes) -> Estimates:
        fits = each_of(self.fit, csi)
        found = [self._empty(""), *fits]
        gain = np.concatenate([fit.gain[fit.ghosts :] for fit in found])
        cosine = np.concatenate([fit.cosine[fit.ghosts :] for fit in found])
        length_m = np.concatenate([fit.length_m[fit.ghosts :] for fit in found])
        if gain.shape[1] > 1:
            # One gain stands for both polarisations: their joint amplitude, at the phase of their sum.
            gain = (np.hypot(*np.abs(gain.T)) * np.exp(1j * np.angle(gain.sum(axis=1))))[:, None]
        count = np.array([len(fit.gain) - fit.ghosts for fit in fits], int)
        return Estimates(
            PathSets.from_flat(gain[:, 0], cosine, length_m, count),
            np.array([fit.status for fit in fits], "U12"),
            snr_db=np.array([fit.snr_db for fit in fits], float),
            leftover=np.array([fit.leftover for fit in fits], float),
        )

    def fit(self, csi: Complexes) -> SampleFit:
        front_end = self.front_end
        if (transformed := self.transform.spectrum(csi)) is None:
            return self._empty("all-zero" if np.isfinite(csi[front_end.live]).all() else "not-finite")
        fit = self._fit(*transformed, (front_end.antenna_doubt, front_end.filter_doubt))
        if front_end.calibrated or not len(fit.gain):
            return fit
        # Nobody knows how good this radio is. The fit stands only if a wary one has the same first arrival.
        wary = self._fit(*transformed, (UNCALIBRATED_DOUBT, UNCALIBRATED_DOUBT))
        if not len(wary.gain):
            return fit
        station = self.site.base_station
        turned = np.abs(fit.cosine[0] - wary.cosine[wary.ghosts]) * station.shape * station.spacings
        moved = abs(fit.length_m[0] - wary.length_m[wary.ghosts]) / self.site.delay_bin_m
        return fit if not fit.ghosts and max(moved, *turned) < _AGREEING_BINS else wary

    def _fit(self, spectrum: Complexes, scale: float, doubts: tuple[float, float]) -> SampleFit:
        transform = self.transform
        occupied = self._finder.occupied(spectrum)
        energy = occupied.energy
        spectrum, bins, gain, noise, leftover = self._search(spectrum, occupied, doubts)
        signal = energy / (spectrum.size * self._filled) - noise
        snr_db = 10 * math.log10(max(signal / max(noise, 1e-30), 1e-6))
        snr_db = np.inf if snr_db > NOISELESS_DB else snr_db
        if not len(bins):
            return self._empty("no-path")._replace(snr_db=snr_db)
        bins, gain = resolved(bins, gain, spectrum.shape[2], transform.early_bins)
        ghosts, sharp = judge(
            transform.optics,
            transform.whole,
            spectrum,
            bins,
            gain,
            noise * self._filled,
            energy * self._floor,
        )
        status = "ok" if sharp and leftover < _MOST_LEFTOVER else "unexplained"
        return SampleFit(*transform.readings(bins, scale * gain), ghosts, status, snr_db, leftover)

    def channel(self, fit: SampleFit) -> Complexes:
        """What an ideal radio would measure of `fit`, shape [antennas, subcarriers]."""
        return wavefronts(*fit[:4], self.site, squinted=self.front_end.squinted)

    def _search(
        self, heard: Complexes, occupied: Occupied, doubts: tuple[float, float]
    ) -> tuple[Complexes, Floats, Complexes, float, float]:
        """The spectrum as it was fitted, the paths' bins and gains, the noise power and the share left over."""
        transform, front_end, parts, spectrum = self.transform, self.front_end, len(heard), heard
        bins = np.zeros((0, len(transform.axes) + front_end.curved))
        margin = math.log(spectrum.size) + _NOISE_MARGIN + (parts - 1) * _SECOND_POLARISATION_MARGIN
        stalled = False
        for look in range(1, _MOST_LOOKS + 1):
            values, *strength = kept_values(spectrum, occupied.rows, occupied.columns, *doubts)
            problem = Problem(
                transform.optics, transform.window(occupied.rows, occupied.columns), values, *strength
            )
            energy = problem.energy
            threshold = max(occupied.noise_power * margin, energy * self._floor)
            last = not occupied.hidden or stalled or look == _MOST_LOOKS
            most = max(1, min(self._settings.max_paths, values.size // (8 * parts)))
            known = len(bins)
            bins, gain, misfit = pursue(problem, bins, max(threshold, occupied.hidden), most, last)
            if last or not len(bins):
                break
            stalled = len(bins) <= known
            fitted = self._separable(bins, gain)
            if front_end.squinted:
                # What the separable responses get wrong of the paths so far is taken out of the data.
                spectrum = heard + fitted - self._exact(bins, gain)
            occupied = self._finder.occupied(np.subtract(spectrum, fitted, out=fitted), occupied)
        noise = occupied.noise_power * self._filled * values.size
        # Bins were kept for being strong, so their noise can be well above its mean.
        return spectrum, bins, gain, occupied.noise_power, max(misfit - 2 * noise, 0) / energy

    def _separable(self, bins: Floats, gain: Complexes) -> Complexes:
        rows, columns = responses(self.transform.optics, self.transform.whole, bins)
        weighted = (gain.T[:, None] * rows[: len(bins)].T).astype(np.complex64)
        return weighted @ columns[: len(bins)].astype(np.complex64)

    def _exact(self, bins: Floats, gain: Complexes) -> Complexes:
        transform = self.transform
        csi = wavefronts(*transform.readings(bins, gain), self.site, squinted=True) * transform.response
        transformed = transform.spectrum(csi)
        assert transformed is not None
        return transformed[0] * np.complex64(transformed[1])

    def _empty(self, status: str) -> SampleFit:
        station, none = self.site.base_station, np.zeros(0)
        gain, cosine = np.zeros((0, station.polarisations), complex), np.zeros((0, len(station.shape)))
        return SampleFit(gain, cosine, none, none, 0, status, np.nan, np.nan)
