"""The network's inputs (the paper's f_extr)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft

from unilocpro.arrays import Complexes, Floats
from unilocpro.radio.geometry import virtual_positions
from unilocpro.radio.paths import PathSets
from unilocpro.settings.learning import Features
from unilocpro.settings.site import Site

# Weak paths say as much about a place as strong ones, and lie up to 60 dB below them.
_AMPLITUDE_POWER = 0.25
_LOG_FLOOR = 1e-9


@dataclass(frozen=True)
class PathSetFeatures:
    """Random Fourier features of the paths' virtual positions, summed over the paths.

    They depend neither on the order of the paths nor on the CSI's scale or common phase.
    """

    waves: Floats  # [2, waves], in radians a metre

    @classmethod
    def drawn(cls, settings: Features, rng: np.random.Generator) -> Self:
        return cls(
            np.hstack([rng.normal(size=(2, settings.waves_per_scale)) / scale for scale in settings.scales_m])
        )

    def __call__(self, paths: PathSets, site: Site) -> Floats:
        """Shape [samples, 2 * waves], each row of unit mean square, or zeros without a path."""
        amplitude = np.abs(paths.gain)
        weight = (amplitude / np.maximum(amplitude.max(axis=1, keepdims=True), 1e-300)) ** _AMPLITUDE_POWER
        # On a national grid, the whole turns up to the site would use up single precision.
        turns = 2 * np.pi * np.round(site.base_station.position[:2] @ self.waves / (2 * np.pi))
        phase = (virtual_positions(paths.cosine, paths.length_m, site) @ self.waves - turns).astype(
            np.float32
        )
        features = np.hstack([np.einsum("sp,spw->sw", weight, wave(phase)) for wave in (np.cos, np.sin)])
        size = np.sqrt(np.mean(features**2, axis=1, keepdims=True))
        return (features / np.maximum(size, 1e-300)).astype(np.float32)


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
        taps = scipy.fft.ifft(csi, axis=2)[:, :, self.first_tap : self.end_tap]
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
