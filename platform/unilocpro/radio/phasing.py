"""An array's phases when nothing is known of them, up to a slope.

A sample with one clear wave is the phases themselves, times a slope. So each sample is a guess, and the best guess is
the one under which the most other samples look like one wave too.
"""

import numpy as np
import scipy.fft

from unilocpro.arrays import Complexes
from unilocpro.radio.beams import beams_of
from unilocpro.radio.calibration import clearest_samples
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.layout import antenna_places, subcarrier_places
from unilocpro.radio.silence import find_live
from unilocpro.settings.site import Site

_GUESSES, _ROUNDS, _BEAMS_PER_ANTENNA, _MOST_SAMPLES = 24, 12, 6, 400
_AIMED_GUESSES, _MOST_PRODUCTS = 6, 2**28


def blind_phases(csi: Complexes, site: Site) -> FrontEnd:
    """From one array's `csi` [samples, antennas, subcarriers]."""
    live, station = find_live(csi), site.base_station
    front_end = FrontEnd.ideal(site).only(live.antennas, live.subcarriers)
    if not (samples := clearest_samples(csi, front_end, live.clarity)[:_MOST_SAMPLES]):
        return FrontEnd.ideal(site)
    waves = np.array([_strongest_tap(values, site) for values in samples])
    waves = waves.reshape(len(waves), station.polarisations, -1)
    steering = _steering(site)

    def powers(phases: Complexes) -> np.ndarray:
        return np.sum(np.abs((waves * phases.conj()).astype(np.complex64) @ steering.conj()) ** 2, axis=1)

    guesses = np.exp(1j * np.angle(waves[:: -(-len(waves) // _GUESSES)]))
    if station.frame:
        guesses = np.array(
            [_from_a_real_direction(guess, waves, steering) for guess in guesses[:_AIMED_GUESSES]]
        )
    phases = max(guesses, key=lambda guess: np.sum(powers(guess).max(axis=1) ** 2))
    for _ in range(_ROUNDS):
        power = powers(phases)
        level = waves * steering.T[power.argmax(axis=1), None].conj()
        gain = np.sum(level * phases.conj(), axis=2, keepdims=True)
        phases = np.exp(
            1j * np.angle(np.sum(power.max(axis=1)[:, None, None] ** 2 * level * gain.conj(), axis=0))
        )
    return FrontEnd(
        phases.ravel().astype(complex), front_end.antenna_delay_s, np.ones(site.subcarriers, complex)
    )


def _steering(site: Site) -> Complexes:
    """Shape [antennas, beams]. Those of a line or a grid cover a whole period, so any slope leaves them the same."""
    station = site.base_station
    if station.frame:
        free = beams_of(site)
        return free.steering(free.cosine).T
    beams = np.indices([_BEAMS_PER_ANTENNA * size for size in station.shape]).reshape(len(station.shape), -1)
    turns = antenna_places(station) / station.shape / _BEAMS_PER_ANTENNA @ beams
    return np.exp(2j * np.pi * turns).astype(np.complex64)


def _from_a_real_direction(guess: Complexes, waves: Complexes, steering: Complexes) -> Complexes:
    """Free positions have no period. So the guess's own wave is taken out, from where most others are then real too."""
    few = (waves[:: -(-len(waves) // _GUESSES)] * guess.conj()).astype(np.complex64)
    own = steering.T[:: 1 + steering.size * steering.shape[1] * len(few) // _MOST_PRODUCTS]
    beams = steering.conj()
    scores = [np.sum(np.sum(np.abs((few * wave) @ beams) ** 2, axis=1).max(axis=1) ** 2) for wave in own]
    return guess * own[np.argmax(scores)].conj()


def _strongest_tap(values: Complexes, site: Site) -> Complexes:
    """What each antenna has there, at unit norm."""
    band = np.zeros((len(values), 4 * site.subcarrier_span), values.dtype)
    band[:, subcarrier_places(site)] = values
    taps = scipy.fft.ifft(band)
    wave = taps[:, np.sum(np.abs(taps) ** 2, axis=0).argmax()]
    return wave / np.linalg.norm(wave)
