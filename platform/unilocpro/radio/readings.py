"""Ranges and bearings that stations report in place of CSI.

A sample of readings has the shape of its site's `csi_shape`: a row for each station, with room for `READING_PATHS`
paths of four real values. They are the range in metres, the azimuth in radians clockwise from north, the sine of the
elevation and the amplitude. What was not measured is NaN, and an unused place is all zeros.
"""

import numpy as np

from unilocpro.arrays import Complexes, Floats
from unilocpro.radio.omp import Estimates
from unilocpro.radio.paths import PathSets
from unilocpro.settings.site import READING_PATHS, READING_VALUES

RANGE, AZIMUTH, ELEVATION, AMPLITUDE = range(READING_VALUES)


def by_path(readings: Complexes) -> Floats:
    """A copy of `readings` in the shape [samples, stations, paths, values]."""
    return np.array(readings.real, float).reshape(*readings.shape[:2], READING_PATHS, READING_VALUES)


def station_estimates(readings: Complexes) -> list[Estimates]:
    """Each station's paths, shortest first and those without a range last.

    `cosine[..., 0]` is the azimuth and `cosine[..., 1]` the sine of the elevation, of the direction from the station to
    the user. As with CSI, a station that did not hear a sample has the status all-zero.
    """
    estimates = []
    for values in np.moveaxis(by_path(readings), 1, 0):
        sample, place = np.nonzero(values[..., AMPLITUDE] > 0)
        paths = values[sample, place]
        paths = paths[np.lexsort((paths[:, RANGE], sample))]
        count = np.bincount(sample, minlength=len(values))
        found = PathSets.from_flat(
            paths[:, AMPLITUDE].astype(complex), paths[:, [AZIMUTH, ELEVATION]], paths[:, RANGE], count
        )
        estimates.append(
            Estimates(found, np.where(count > 0, "ok", "all-zero"), leftover=np.zeros(len(count)))
        )
    return estimates


def shortened(readings: Complexes, by_m: float) -> Complexes:
    """With `by_m` taken from every range."""
    values = by_path(readings)
    values[..., RANGE] -= by_m * (values[..., AMPLITUDE] > 0)
    return values.reshape(readings.shape).astype(complex)
