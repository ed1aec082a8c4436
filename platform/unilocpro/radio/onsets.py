"""What one station's response says of the direct path, where the band is too narrow to tell it from its echoes.

The response is taken for a direct wave, plus a cloud of echoes that starts with it and decays exponentially, as in
Richter's model of dense multipath. Whitening by that cloud sharpens the leading edge, which echoes disturb least.
Fitted paths serve only to rebuild the response. None of them has to be a real ray.
"""

import math

import numpy as np
import scipy.fft

from unilocpro.arrays import Complexes, Floats, Ints, Metres
from unilocpro.radio.beams import beams_of
from unilocpro.radio.layout import directions
from unilocpro.radio.paths import PathSets
from unilocpro.settings.site import Site

TAPS, TAPS_PER_BIN, _BINS_BEFORE = 32, 12, 2.0
# The band is rebuilt on this many tones, whatever the radio has. Paths that would wrap round are left out.
_TONES, _EARLIEST_BINS, _LATEST_BINS = 32, -6.0, 18.0
_STRONG = 0.25
_BEAMS_PER_ANTENNA, _SAMPLES_AT_ONCE = 6, 100
# Of each tone, as a share of the sample's power: what no model of a real radio gets right.
_FLOOR = 0.01


def onset_readings(paths: PathSets, site: Site, decay_m: float) -> Floats:
    """The direct wave that best explains each response: its cosines, its length and its share of the whitened energy.

    Echoes lose a factor e of their power in each `decay_m` of length.
    """
    starts = range(0, max(len(paths), 1), _SAMPLES_AT_ONCE)
    return np.concatenate([_readings(paths[at : at + _SAMPLES_AT_ONCE], site, decay_m) for at in starts])


def _readings(paths: PathSets, site: Site, decay_m: float) -> Floats:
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
    # The whitened energy if only echoes began at each tap, and what a direct wave there would explain of it.
    energy, wave = (by_lag @ shifts).real, (band * matched.astype(np.complex64)) @ shifts
    cosine, tap, level, total = (_by_beams if site.base_station.frame else _by_dft)(wave, energy, site)
    length_m = start_m + tap * site.delay_bin_m / TAPS_PER_BIN
    share = 1 + level / np.maximum(total, 1e-20)
    return np.where(np.isnan(start_m)[:, None], np.nan, np.column_stack([cosine, length_m, share]))


def _by_dft(wave: Complexes, energy: Floats, site: Site) -> tuple[Floats, Floats, Floats, Floats]:
    """The cosines and the tap at which a beam of `wave` most exceeds `energy`, by how much, and that tap's energy."""
    station = site.base_station
    shape, axes = station.shape[::-1], tuple(range(1, 1 + len(station.shape)))
    beams = scipy.fft.fftn(
        wave.reshape(-1, *shape, TAPS), [_BEAMS_PER_ANTENNA * size for size in shape], axes
    )
    level = beams.real**2 + beams.imag**2 - np.expand_dims(energy, axes)
    rows = np.arange(len(level))
    top = np.unravel_index(
        level.reshape(len(level), math.prod(level.shape[1:])).argmax(axis=1), level.shape[1:]
    )
    places = []
    for axis, size in enumerate(level.shape[1:]):
        about = (
            level[(rows, *top[:axis], (top[axis] + step) % size, *top[axis + 1 :])] for step in (-1, 0, 1)
        )
        places.append(top[axis] + _vertex(*about))
    turns = np.column_stack(places[:-1])[:, ::-1] / (_BEAMS_PER_ANTENNA * np.array(station.shape))
    cosine = ((turns + 0.5) % 1 - 0.5) / station.spacings
    return cosine, places[-1], level[(rows, *top)], energy[rows, top[-1]]


def _by_beams(wave: Complexes, energy: Floats, site: Site) -> tuple[Floats, Floats, Floats, Floats]:
    """As `_by_dft`, for antennas at free positions."""
    beams, rows = beams_of(site), np.arange(len(wave))
    table = beams.steering(beams.cosine).conj()
    top = [np.argmax(np.abs(table @ own) ** 2 - total) for own, total in zip(wave, energy, strict=True)]
    beam, tap = np.divmod(np.array(top, int), TAPS)
    cosine = beams.cosine[beam]

    def level(cosine: Floats, tap: Ints) -> Floats:
        formed = np.sum(beams.steering(cosine).conj() * wave[rows, :, tap % TAPS], axis=1)
        return np.abs(formed) ** 2 - energy[rows, tap % TAPS]

    def real(cosine: Floats) -> Floats:
        return cosine / np.linalg.norm(cosine, axis=1, keepdims=True) if cosine.shape[1] == 3 else cosine

    for step in np.tile(np.diag(np.minimum(1 / (_BEAMS_PER_ANTENNA * beams.apertures), 0.1)), (2, 1)):
        moved = _vertex(*(level(real(cosine + side * step), tap) for side in (-1, 0, 1)))
        cosine = real(cosine + np.clip(moved, -1, 1)[:, None] * step)
    about = [level(cosine, tap + side) for side in (-1, 0, 1)]
    return beams.on_axes_of(site, cosine), tap + np.clip(_vertex(*about), -1, 1), about[1], energy[rows, tap]


def _vertex(before: Floats, here: Floats, after: Floats) -> Floats:
    """Of the parabola through three values one step apart."""
    return (before - after) / np.minimum(2 * (before + after - 2 * here), -1e-20)


def rebuilt_band(paths: PathSets, site: Site) -> tuple[Metres, Complexes]:
    """A length shortly before each sample's first strong path, and from there on its CSI, row after row."""
    amplitude = np.abs(paths.gain)
    amplitude /= np.maximum(amplitude.max(axis=1, keepdims=True), 1e-300)
    first_m = np.where(amplitude >= _STRONG, paths.length_m, np.inf).min(axis=1)
    start_m = np.where(paths.count > 0, first_m - _BINS_BEFORE * site.delay_bin_m, np.nan)
    late = (paths.length_m - np.nan_to_num(start_m)[:, None]) / site.delay_bin_m
    gain = amplitude * np.exp(1j * np.angle(paths.gain)) * (late > _EARLIEST_BINS) * (late < _LATEST_BINS)
    station = site.base_station
    if station.frame:
        turns = 2j * np.pi * directions(paths.cosine, site) @ station.frame.offsets.T
    else:
        steps = np.indices(station.shape[::-1]).reshape(len(station.shape), -1)[::-1]
        turns = 2j * np.pi * paths.cosine @ (np.array(station.spacings)[:, None] * steps)
    across = gain[..., None] * np.exp(turns.astype(np.complex64))
    along = np.exp((-2j * np.pi / _TONES * late[..., None] * np.arange(_TONES)).astype(np.complex64))
    band = across.swapaxes(1, 2).astype(np.complex64) @ along
    return start_m, band / np.maximum(np.sqrt(np.mean(np.abs(band) ** 2, axis=(1, 2), keepdims=True)), 1e-30)
