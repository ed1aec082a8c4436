"""Lend the twin's users the paths that real samples have and no twin of prisms does.

Those come from rough walls, cars and all else that the map lacks. Borrowing them from samples nearby gives the twin
as much clutter as the site has, where it has it, with no model of its cause.
"""

import numpy as np
from scipy.spatial import KDTree

from unilocpro.arrays import Metres
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import station_maxima
from unilocpro.twin.correction import Correction

_LENDERS = 12


def with_strays(paths: PathSets, positions: Metres, found: Correction, rng: np.random.Generator) -> PathSets:
    """The `paths` of twin users at `positions`, each with the strays of one of the samples nearest to it."""
    nearest = KDTree(found.positions).query(positions, range(1, 1 + min(_LENDERS, len(found.positions))))[1]
    lender = rng.permuted(nearest, axis=1)[:, 0]
    level, reading, station = (
        found.stray_level[lender],
        found.stray_reading[lender],
        found.stray_station[lender],
    )
    strongest, earliest = (
        np.take_along_axis(station_maxima(values, paths, len(found.turn_rad)), station, axis=1)
        for values in (np.abs(paths.gain), -paths.length_m)
    )
    gain = level * np.maximum(strongest, 0) * np.exp(2j * np.pi * rng.random(level.shape))
    kept = np.hstack([paths.present, gain != 0])
    return PathSets.from_flat(
        np.hstack([paths.gain, gain])[kept],
        np.hstack([paths.cosine, reading[..., :-1]])[kept],
        np.hstack([paths.length_m, reading[..., -1] - earliest])[kept],
        kept.sum(axis=1),
        None if paths.station is None else np.hstack([paths.station, station])[kept],
    )
