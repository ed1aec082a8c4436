"""Orthogonal matching pursuit with off-grid refinement: from CSI alone to paths (the paper's f_ce)."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Bools, Complexes, Floats, Ints, Metres
from unilocpro.errors import UserError
from unilocpro.radio.channel import wavefronts
from unilocpro.radio.fitting.aiming import real_share
from unilocpro.radio.fitting.antenna_space import AntennaTransform
from unilocpro.radio.fitting.pursuit import pursue, resolved
from unilocpro.radio.fitting.refinement import Problem
from unilocpro.radio.fitting.responses import responses
from unilocpro.radio.fitting.spectrum import Finder, Occupied
from unilocpro.radio.fitting.threads import each_of, one_thread
from unilocpro.radio.fitting.transform import Transform
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.gaps import are_whole, one_band, present, widest_piece
from unilocpro.radio.geometry import first_arrival
from unilocpro.radio.layout import subcarrier_places
from unilocpro.radio.paths import PathSets
from unilocpro.radio.seams import jumps_undone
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
_FEWEST_SUBCARRIERS, _KEPT_PATTERNS = 4, 32
# A fit rules out a rival lobe if it is a thousand times likelier. Paths 20 dB down are not worth the test.
_DECISIVE, _WORTH_AIMING = math.log(1000), 0.01


class SampleFit(NamedTuple):
    """The paths of one sample, earliest first.

    Attributes:
        gain: Shape [paths, polarisations].
        ghosts: How many of the first paths only make up for what the model gets wrong.
        status: ok, all-zero, not-finite, no-path, unexplained if the sample is no sum of a few waves, or ambiguous
            if its first arrival has an alias that the site's array has not.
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

    The search stops at the noise, which is estimated from the sample itself. Antennas and subcarriers that a sample
    has as zeros or NaN are left out. One that has too few, is otherwise not finite or holds only noise gets no paths.

    Args:
        csi: Shape [samples, antennas, subcarriers], at any scale.
        front_end: From `calibration.learn_front_end`; None for an ideal radio.
    """
    return Estimator(site, settings or Estimation(), front_end or FrontEnd.ideal(site))(csi).paths


class Estimator:
    """OMP for one radio. Making one costs about as much as a few samples."""

    def __init__(self, site: Site, settings: Estimation, front_end: FrontEnd) -> None:
        band = one_band(subcarrier_places(site), front_end.live_subcarriers)
        front_end = front_end.only(front_end.live_antennas, band)
        self.site, self.front_end, self._settings = site, front_end, settings
        self._floor = 10 ** (-settings.dynamic_range_db / 10)
        self.transform = transform = (AntennaTransform if site.base_station.frame else Transform)(
            site, front_end
        )
        self._finder = Finder(transform, self._floor)
        self._filled = float(np.mean(transform.row_weights > 0) * np.mean(transform.column_weights > 0))
        self._live = front_end.live_antennas, front_end.live_subcarriers
        self._parts: dict[bytes, Estimator | None] = {}

    @one_thread()
    def __call__(self, csi: Complexes) -> Estimates:
        fits = each_of(self._fit_whole if are_whole(csi, *self._live) else self.fit, csi)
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
        """Of one sample, from the antennas and subcarriers that it has."""
        if (own := self._for(csi)) is None:
            return self._unusable(csi)
        fit, each = own._fit_whole(csi), zip(own.transform.axes[:-1], self.transform.axes, strict=False)
        # Every other antenna of a line, say, has aliases that the whole line has not.
        thinned = fit.status == "ok" and any(axis.step > whole.step for axis, whole in each)
        fit = fit._replace(status="ambiguous") if thinned else fit
        band = own.transform.axes[-1]
        if band.span == self.transform.axes[-1].span or len(fit.gain) < fit.ghosts + 2:
            return fit
        # What is too close to a strong path to be a first arrival goes by this sample's resolution, not the site's.
        narrow = self.site.model_copy(
            update={"subcarriers": band.span * band.step, "subcarrier_indices": None}
        )
        real, count = slice(fit.ghosts, None), np.array([len(fit.gain) - fit.ghosts])
        amplitude = np.linalg.norm(fit.gain[real], axis=1)
        paths = PathSets.from_flat(amplitude, fit.cosine[real], fit.length_m[real], count)
        return fit._replace(ghosts=fit.ghosts + int(first_arrival(paths, narrow, self._settings)[0]))

    def split(self, csi: Complexes) -> tuple[Complexes, Complexes, int]:
        """What one finite sample's paths leave over, what they explain, and their number. Both are zero in its gaps."""
        own, fit = self._for(csi) or self, self.fit(csi)
        model = self.channel(fit) * own.transform.response
        return own._joined(csi)[0] * own.front_end.live - model, model, len(fit.gain)

    def _for(self, csi: Complexes) -> "Estimator | None":
        """The estimator for what one sample has; None if that is too little."""
        if are_whole(csi[None], *self._live):
            return self
        lines = present(csi, *self._live)
        if all(map(np.array_equal, lines, self._live)):
            return self
        parts, key = self._parts, np.concatenate(lines).tobytes()
        if key not in parts:
            # Other threads may still read the old table.
            self._parts = parts = parts if len(parts) < _KEPT_PATTERNS else {}
            parts[key] = self._of_only(*lines)
        return parts[key]

    def _of_only(self, antennas: Bools, subcarriers: Bools) -> "Estimator | None":
        subcarriers = widest_piece(subcarrier_places(self.site), subcarriers, self._live[1])
        if subcarriers.sum() < _FEWEST_SUBCARRIERS:
            return None
        if frame := self.site.base_station.frame:
            left = frame.offsets[antennas.reshape(-1, len(frame.offsets)).any(axis=0)]
            if len(left) <= min(len(frame.axes), 2):
                return None
        try:
            return Estimator(self.site, self._settings, self.front_end.only(antennas, subcarriers))
        except UserError:
            return None

    def _joined(self, csi: Complexes) -> tuple[Complexes, float]:
        """Without the jumps at the front end's seams, and the ghosts that their errors may leave."""
        if not self.front_end.seams:
            return csi, 0.0
        live, factor = np.ix_(*self._live), np.ones(csi.shape[1], np.complex64)
        with np.errstate(invalid="ignore"):
            evened, places = csi[live] / self.transform.response[live], subcarrier_places(self.site)
            factor[self._live[1]], variance = jumps_undone(
                evened, places[self._live[1]], self.front_end.seams
            )
            return csi * factor, min(variance, UNCALIBRATED_DOUBT)

    def _unusable(self, csi: Complexes) -> SampleFit:
        return self._empty("all-zero" if np.isfinite(csi[self.front_end.live]).all() else "not-finite")

    def _fit_whole(self, csi: Complexes) -> SampleFit:
        front_end, (csi, seam_doubt) = self.front_end, self._joined(csi)
        if (transformed := self.transform.spectrum(csi)) is None:
            return self._unusable(csi)
        fit = self._fit(*transformed, (front_end.antenna_doubt, front_end.filter_doubt + seam_doubt))
        if front_end.calibrated or not len(fit.gain):
            return fit
        # Nobody knows how good this radio is. The fit stands only if a wary one has the same first arrival.
        wary = self._fit(*transformed, (UNCALIBRATED_DOUBT, UNCALIBRATED_DOUBT))
        if not len(wary.gain):
            return fit
        turned = np.abs(fit.cosine[0] - wary.cosine[wary.ghosts]) * self.site.base_station.apertures
        moved = abs(fit.length_m[0] - wary.length_m[wary.ghosts]) / self.site.delay_bin_m
        return fit if not fit.ghosts and max(moved, *turned) < _AGREEING_BINS else wary

    def _fit(self, spectrum: Complexes, scale: float, doubts: tuple[float, float]) -> SampleFit:
        transform = self.transform
        occupied = self._finder.occupied(spectrum)
        energy = occupied.energy
        spectrum, bins, gain, noise, leftover, aimed = self._search(spectrum, occupied, doubts)
        signal = energy / (spectrum.size * self._filled) - noise
        snr_db = 10 * math.log10(max(signal / max(noise, 1e-30), 1e-6))
        snr_db = np.inf if snr_db > NOISELESS_DB else snr_db
        if not len(bins):
            return self._empty("no-path")._replace(snr_db=snr_db)
        bins, gain = resolved(bins, gain, spectrum.shape[2], transform.early_bins)
        ghosts, sharp = transform.judge(spectrum, bins, gain, noise * self._filled, energy * self._floor)
        status = "unexplained" if not sharp or leftover >= _MOST_LEFTOVER else "ok" if aimed else "ambiguous"
        return SampleFit(*transform.readings(bins, scale * gain), ghosts, status, snr_db, leftover)

    def channel(self, fit: SampleFit) -> Complexes:
        """What an ideal radio would measure of `fit`, shape [antennas, subcarriers]."""
        return wavefronts(*fit[:4], self.site, squinted=self.front_end.squinted)

    def _search(
        self, heard: Complexes, occupied: Occupied, doubts: tuple[float, float]
    ) -> tuple[Complexes, Floats, Complexes, float, float, bool]:
        """The spectrum as it was fitted, the paths' bins and gains, the noise power and the share left over.

        Last comes whether the first arrival's lobe is beyond doubt.
        """
        transform, front_end, parts, spectrum = self.transform, self.front_end, len(heard), heard
        bins: Floats = np.zeros((0, len(transform.optics.sizes) + front_end.curved))
        margin = math.log(spectrum.size) + _NOISE_MARGIN + (parts - 1) * _SECOND_POLARISATION_MARGIN
        stalled = False
        for look in range(1, _MOST_LOOKS + 1):
            problem = transform.problem(spectrum, occupied.rows, occupied.columns, doubts)
            values, energy = problem.values, problem.energy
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
        noise, aimed = occupied.noise_power * self._filled * values.size, True
        if len(bins) and len(transform.optics.beams):
            bins, gain, misfit, aimed = self._aimed(problem, (bins, gain, misfit), threshold, noise)
        # Bins were kept for being strong, so their noise can be well above its mean.
        return spectrum, bins, gain, occupied.noise_power, max(misfit - 2 * noise, 0) / energy, aimed

    def _aimed(
        self, problem: Problem, fit: tuple[Floats, Complexes, float], threshold: float, noise: float
    ) -> tuple[Floats, Complexes, float, bool]:
        """The best of the fits that have the first arrival in each of its high lobes, and whether it clearly is so."""
        bins, transform = fit[0], self.transform
        strength = np.sum(np.abs(fit[1]) ** 2, axis=1)
        late = (transform.early_bins - bins[:, -1]) % transform.optics.sizes[-1]
        first, fits = np.where(strength > _WORTH_AIMING * strength.max(), late, np.inf).argmin(), [fit]
        for lobe in transform.rivals(bins[first]):
            moved = np.where(np.arange(len(bins))[:, None] == first, lobe, bins)
            rival = pursue(problem, moved, threshold, len(bins), True)
            # It is no rival if it has slid back, or another path has taken its place.
            fits += [rival] * bool(np.abs(rival[0] - bins[first]).max(axis=1).min() > 0.5)
        if len(fits) == 1:
            return *fit, True
        costs = [
            misfit
            + np.sum(np.abs(gain) ** 2, axis=1) @ [1 - real_share(transform.optics, one) for one in own]
            for own, gain, misfit in fits
        ]
        best, second = np.argsort(costs)[:2]
        variance = max(noise, fit[2]) / problem.values.size
        return *fits[best], costs[second] - costs[best] > _DECISIVE * variance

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
        gain, cosine = np.zeros((0, station.polarisations), complex), np.zeros((0, len(station.axes)))
        return SampleFit(gain, cosine, none, none, 0, status, np.nan, np.nan)
