"""What one station's response says of the direct path, where the band is too narrow to tell it from its echoes.

The response is taken for a direct wave, plus a cloud of echoes that starts with it and decays exponentially, as in
Richter's model of dense multipath. Whitening by that cloud sharpens the leading edge, which echoes disturb least.
Fitted paths serve only to rebuild the response. None of them has to be a real ray.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from unilocpro.arrays import Complexes, Floats, Ints, Metres
from unilocpro.radio.paths import PathSets
from unilocpro.settings.site import Site

TAPS, TAPS_PER_BIN, _BINS_BEFORE = 32, 12, 2.0
# The band is rebuilt on this many tones, whatever the radio has. Paths that would wrap round are left out.
_TONES, _EARLIEST_BINS, _LATEST_BINS = 32, -6.0, 18.0
_STRONG = 0.25
# What the whitened echoes of one antenna add up to where the model is right, and the least share that is believed.
_ECHO_ENERGY, _FEWEST_ECHOES = 8.0, 0.7
# Of each tone, as a share of the sample's power: what no model of a real radio gets right.
_FLOOR = 0.01


class Onsets(NamedTuple):
    """Tap `j` is the hypothesis that the direct path is `start_m + j * tap` long.

    Attributes:
        start_m: Shape [samples]; NaN for a sample that was not heard.
        likeliest: The tap that this station alone would choose.
        cost: The whitened energy if only echoes began there, above that of its best choice, shape [samples, taps].
        wave: A beam on these has the energy that a direct wave would explain. Shape [samples, antennas, taps].
    """

    start_m: Metres
    likeliest: Ints
    cost: Floats
    wave: Complexes


def onsets(paths: PathSets, site: Site, decay_m: float) -> Onsets:
    """Of one station's `paths`. Echoes lose a factor e of their power in each `decay_m` of length."""
    start_m, band = rebuilt_band(paths, site)
    tones = np.arange(_TONES)
    apart = (tones[:, None] - tones) / (_TONES * site.delay_bin_m)
    whitening = np.linalg.inv(1 / (1 + 2j * np.pi * apart * decay_m) + _FLOOR * np.eye(_TONES))
    shifts = np.exp(2j * np.pi * np.outer(tones, np.arange(TAPS)) / (_TONES * TAPS_PER_BIN)).astype(
        np.complex64
    )
    products = (band.conj().swapaxes(1, 2) @ band) * whitening.astype(np.complex64)
    by_lag = np.column_stack([(1 + (lag > 0)) * np.trace(products, lag, 1, 2) for lag in tones])
    matched = whitening.sum(axis=1)
    matched = matched.conj() / np.sqrt(matched.sum().real * band.shape[1])
    cost, wave = (by_lag @ shifts).real, (band * matched.astype(np.complex64)) @ shifts
    shape = site.base_station.shape[::-1]
    beams = scipy.fft.fftn(
        wave.reshape(-1, *shape, TAPS), [3 * size for size in shape], range(1, 1 + len(shape))
    )
    left = cost - np.max(beams.real**2 + beams.imag**2, axis=tuple(range(1, 1 + len(shape))))
    # The echoes' power is unknown, and is read from what the best direct wave leaves.
    least = left.min(axis=1, keepdims=True)
    echoes = np.maximum(least / (band.shape[1] * _ECHO_ENERGY), _FEWEST_ECHOES)
    return Onsets(start_m, left.argmin(axis=1), (cost - least) / echoes, wave / np.sqrt(echoes[..., None]))


def rebuilt_band(paths: PathSets, site: Site) -> tuple[Metres, Complexes]:
    """A length shortly before each sample's first strong path, and from there on its CSI, row after row."""
    amplitude = np.abs(paths.gain)
    amplitude /= np.maximum(amplitude.max(axis=1, keepdims=True), 1e-300)
    first_m = np.where(amplitude >= _STRONG, paths.length_m, np.inf).min(axis=1)
    start_m = np.where(paths.count > 0, first_m - _BINS_BEFORE * site.delay_bin_m, np.nan)
    late = (paths.length_m - np.nan_to_num(start_m)[:, None]) / site.delay_bin_m
    gain = amplitude * np.exp(1j * np.angle(paths.gain)) * (late > _EARLIEST_BINS) * (late < _LATEST_BINS)
    station = site.base_station
    offsets = (
        np.array(station.spacings)[:, None]
        * np.indices(station.shape[::-1]).reshape(len(station.shape), -1)[::-1]
    )
    across = gain[..., None] * np.exp((2j * np.pi * paths.cosine @ offsets).astype(np.complex64))
    along = np.exp((-2j * np.pi / _TONES * late[..., None] * np.arange(_TONES)).astype(np.complex64))
    band = across.swapaxes(1, 2).astype(np.complex64) @ along
    return start_m, band / np.maximum(np.sqrt(np.mean(np.abs(band) ** 2, axis=(1, 2), keepdims=True)), 1e-30)
