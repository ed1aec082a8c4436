"""The network's inputs (the paper's f_extr)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft

from unilocpro.arrays import Complexes, Floats
from unilocpro.dissimilarity.waves import random_waves, site_features
from unilocpro.radio.paths import PathSets
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.learning import Features
from unilocpro.settings.site import Site

_LOG_FLOOR = 1e-9


@dataclass(frozen=True)
class PathSetFeatures:
    """Random Fourier features of the paths' virtual positions, summed over the paths.

    They depend neither on the order of the paths nor on the CSI's scale or common phase, nor on
    an unknown clock.
    """

    waves: Floats  # [2, waves], in radians a metre

    @classmethod
    def drawn(cls, settings: Features, rng: np.random.Generator) -> Self:
        return cls(random_waves(settings.scales_m, settings.waves_per_scale, rng))

    def __call__(self, paths: PathSets, site: Site, estimation: Estimation | None = None) -> Floats:
        """Shape [samples, features]. Each station's part has unit mean square, or is zeros without a path."""
        return site_features(paths, self.waves, site, estimation or Estimation())


@dataclass(frozen=True)
class AngleDelayFeatures:
    """The paper's: log amplitude and phase in the angle-delay domain, between the shortest and longest delay."""

    first_tap: int
    end_tap: int

    @classmethod
    def covering(cls, paths: PathSets, site: Site) -> Self:
        taps = paths.length_m[paths.present] / site.delay_bin_m
        first = int(np.clip(np.floor(taps.min()), 0, site.subcarrier_span - 1))
        return cls(first, int(np.clip(np.ceil(taps.max()), first + 1, site.subcarrier_span)))

    def __call__(self, csi: Complexes, site: Site) -> Floats:
        """From `FrontEnd.evened` CSI [samples, antennas, subcarriers] to [samples, 2 * antennas * taps]."""
        taps = scipy.fft.ifft(np.where(np.isfinite(csi), csi, 0), axis=2)[:, :, self.first_tap : self.end_tap]
        shape = site.base_station.shape[::-1]
        spectrum = scipy.fft.fftn(taps.reshape(len(csi), *shape, -1), axes=range(1, 1 + len(shape)))
        spectrum = spectrum.reshape(len(csi), -1)
        amplitude = np.abs(spectrum)
        floor = np.maximum(_LOG_FLOOR * amplitude.max(axis=1, keepdims=True), np.finfo(amplitude.dtype).tiny)
        return np.hstack([np.log(np.maximum(amplitude, floor)), np.angle(spectrum)]).astype(np.float32)


def impulse_responses(features: Floats, site: Site) -> Complexes:
    """From angle-delay features back to [samples, antennas, taps], each sample at a scale of its own."""
    level, phase = np.hsplit(features, 2)
    spectrum = np.exp(level - level.max(axis=1, keepdims=True) + 1j * phase)
    shape = site.base_station.shape[::-1]
    responses = scipy.fft.ifftn(spectrum.reshape(len(features), *shape, -1), axes=range(1, 1 + len(shape)))
    return responses.reshape(len(features), math.prod(shape), -1)
