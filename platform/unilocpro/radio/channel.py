"""From paths to CSI."""

import numpy as np

from unilocpro.arrays import Complexes, Floats, Metres
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.layout import (
    antenna_offsets,
    antenna_places,
    directions,
    subcarrier_offsets_hz,
    subcarrier_places,
)
from unilocpro.radio.paths import PathSets
from unilocpro.settings.site import SPEED_OF_LIGHT, Site

_FINE_STEPS = 16


def direction_cosines(toward: Floats, site: Site) -> Floats:
    """Project unit vectors [..., 3], from the base station toward the arriving paths, to [..., axes]."""
    return toward @ np.array(site.base_station.axes).T


def synthesise_csi(paths: PathSets, site: Site, front_end: FrontEnd | None = None) -> Complexes:
    """H[m, n] = Σ gain · exp(2jπ m spacing cosine) · exp(-2jπ n Δf delay), as `front_end` changes it.

    Both polarisations get the same gains. A curved wavefront is centred one path length away.

    Returns:
        Shape [samples, antennas, subcarriers], complex64. A sample without paths is all zeros.
    """
    csi = np.empty((len(paths), *site.csi_shape), np.complex64)
    curved, squinted = (front_end.curved, front_end.squinted) if front_end else (False, False)
    for sample, count in enumerate(paths.count):
        gain = np.repeat(paths.gain[sample, :count, None], site.base_station.polarisations, axis=1)
        cosine, length_m = paths.cosine[sample, :count], paths.length_m[sample, :count]
        curvature = curved / np.maximum(length_m, 1.0)
        csi[sample] = wavefronts(gain, cosine, length_m, curvature, site, squinted=squinted)
    if front_end:
        csi *= front_end.response(site).astype(np.complex64)
    return csi


def wavefronts(
    gain: Complexes, cosine: Floats, length_m: Metres, curvature_per_m: Floats, site: Site, *, squinted: bool
) -> Complexes:
    """One sample [antennas, subcarriers] on an ideal radio. Angles and lengths are those at the array's centre.

    Args:
        gain: At the first antenna of a line or a grid, and at the centre of any other. Shape [paths, polarisations].
        curvature_per_m: One over the distance to each wavefront's centre; zero for a plane wave.
    """
    station, span = site.base_station, site.subcarrier_span
    cycles = -length_m / site.unambiguous_range_m
    if (frame := station.frame) or squinted or curvature_per_m.any():
        if frame:
            offsets, centre = frame.offsets, np.zeros(len(gain))
            toward = directions(cosine, site) @ offsets.T
        else:
            offsets = antenna_offsets(station)
            toward = cosine @ offsets.T
            centre = (cosine * station.spacings) @ (np.array(station.shape) - 1) / 2
        square, bend = np.sum(offsets**2, axis=1), SPEED_OF_LIGHT / site.carrier_hz * curvature_per_m[:, None]
        stretch = np.sqrt(np.maximum(1 - 2 * bend * toward + bend**2 * square, 0))
        nearer = (2 * toward - bend * square) / (1 + stretch)
        lowest = 1 + squinted * subcarrier_offsets_hz(site).min() / site.carrier_hz
        steering = np.exp(2j * np.pi * (lowest * nearer + centre[:, None])).astype(np.complex64)
    else:
        steering = np.ones((len(gain), 1), np.complex64)
        for axis, places in enumerate(antenna_places(station).T):
            along = _tones(station.spacings[axis] * cosine[:, axis], station.shape[axis])
            steering = steering * along[:, places]
    weighted = gain.T.astype(np.complex64)[:, None] * steering.T
    if squinted:
        coarse, fine = _tables(cycles + nearer.T * site.subcarrier_spacing_hz / site.carrier_hz, span)
        csi = (weighted[..., None] * coarse).swapaxes(2, 3) @ fine
    else:
        csi = weighted @ _tones(cycles, span)
    csi = csi.reshape(station.antenna_count, -1)
    return csi[:, subcarrier_places(site)] if site.subcarrier_indices else csi[:, :span]


def add_noise(csi: Complexes, snr_db: float, rng: np.random.Generator) -> Complexes:
    """Add white noise to one sample [antennas, subcarriers], `snr_db` below its mean power per value."""
    power = np.mean(np.abs(csi).astype(np.float64) ** 2)
    deviation = np.float32(np.sqrt(power * 10 ** (-snr_db / 10) / 2))
    return csi + deviation * rng.standard_normal((*csi.shape, 2), np.float32).view(np.complex64)[..., 0]


def _tones(cycles_per_step: Floats, steps: int) -> Complexes:
    """exp(2jπ · cycles · step), shape [paths, steps]."""
    coarse, fine = _tables(cycles_per_step, steps)
    return (coarse[:, :, None] * fine[:, None]).reshape(len(coarse), coarse.shape[1] * _FINE_STEPS)[:, :steps]


def _tables(cycles_per_step: Floats, steps: int) -> tuple[Complexes, Complexes]:
    """Two short tables whose outer product holds the tones: `exp` is the costly part."""
    coarse, fine = (
        np.exp(2j * np.pi * cycles_per_step[..., None] * index).astype(np.complex64)
        for index in (np.arange(0, steps, _FINE_STEPS), np.arange(_FINE_STEPS))
    )
    return coarse, fine
