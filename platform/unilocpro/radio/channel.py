"""From paths to CSI."""

import numpy as np

from unilocpro.arrays import Complexes, Floats
from unilocpro.radio.paths import PathSets
from unilocpro.settings.site import Site


def direction_cosines(directions: Floats, site: Site) -> Floats:
    """Project unit vectors [..., 3], from the base station toward the arriving paths, to [..., axes]."""
    return directions @ np.array(site.base_station.axes).T


def synthesise_csi(paths: PathSets, site: Site) -> Complexes:
    """H[m, n] = Σ gain · exp(2jπ m spacing cosine) · exp(-2jπ n Δf delay).

    Returns:
        Shape [samples, antennas, subcarriers], complex64. A sample without paths is all zeros.
    """
    station = site.base_station
    csi = np.empty((len(paths), *site.csi_shape), np.complex64)
    for sample, count in enumerate(paths.count):
        steering = paths.gain[sample, :count, None].astype(np.complex64)
        for axis, antennas in enumerate(station.shape):
            along = _tones(station.spacing_wavelengths * paths.cosine[sample, :count, axis], antennas)
            steering = _kronecker(along, steering)
        delays = _tones(-paths.length_m[sample, :count] / site.unambiguous_range_m, site.subcarriers)
        np.matmul(steering.T, delays, out=csi[sample])
    return csi


def add_noise(csi: Complexes, snr_db: float, rng: np.random.Generator) -> Complexes:
    """Add white noise to one sample [antennas, subcarriers], `snr_db` below its mean power per value."""
    power = np.mean(np.abs(csi).astype(np.float64) ** 2)
    deviation = np.float32(np.sqrt(power * 10 ** (-snr_db / 10) / 2))
    return csi + deviation * rng.standard_normal((*csi.shape, 2), np.float32).view(np.complex64)[..., 0]


def _tones(cycles_per_step: Floats, steps: int) -> Complexes:
    """exp(2jπ · cycles · step), shape [paths, steps], from two short tables: `exp` is the costly part."""
    fine = np.arange(16)
    coarse = 16 * np.arange(-(-steps // 16))
    tables = (np.exp(2j * np.pi * cycles_per_step[:, None] * index) for index in (coarse, fine))
    return _kronecker(*tables)[:, :steps].astype(np.complex64)


def _kronecker(slow: Complexes, fast: Complexes) -> Complexes:
    return (slow[:, :, None] * fast[:, None, :]).reshape(len(slow), slow.shape[1] * fast.shape[1])
