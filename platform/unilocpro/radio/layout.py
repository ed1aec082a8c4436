"""Where each row and column of a site's CSI lies: on the array, and in the band."""

import math
from collections.abc import Callable

import numpy as np

from unilocpro.arrays import Complexes, Floats, Ints
from unilocpro.settings.site import Site
from unilocpro.settings.station import BaseStation

_SAMPLES_AT_ONCE, _VALUES_AT_ONCE = 500, 2**21


def antenna_places(station: BaseStation) -> Ints:
    """The steps along each axis to each antenna of one polarisation, shape [antennas, axes]."""
    index = np.arange(math.prod(station.shape))
    if len(station.shape) == 1:
        return index[:, None]
    columns, rows = station.shape
    if station.antenna_order == "sionna":
        return np.column_stack([index // rows, rows - 1 - index % rows])
    return np.column_stack([index % columns, index // columns])


def antenna_offsets(station: BaseStation) -> Floats:
    """As `antenna_places`, but in wavelengths from the array's centre."""
    return (antenna_places(station) - (np.array(station.shape) - 1) / 2) * station.spacings


def subcarrier_places(site: Site) -> Ints:
    """Each column's steps above the lowest subcarrier."""
    indices = np.array(site.subcarrier_indices or range(site.subcarriers))
    return indices - indices.min()


def subcarrier_offsets_hz(site: Site) -> Floats:
    """Each column's distance from the carrier. Indices of both signs count from it; otherwise it is mid-band."""
    lowest = min(site.subcarrier_indices or [0])
    carrier = -lowest if 0 < -lowest < site.subcarrier_span else site.subcarrier_span // 2
    return (subcarrier_places(site) - carrier) * site.subcarrier_spacing_hz


def chunks(start: int, stop: int, site: Site) -> list[tuple[int, int]]:
    """Cut a range of samples into pieces whose CSI fits in memory with ease."""
    size = max(1, min(_SAMPLES_AT_ONCE, _VALUES_AT_ONCE // math.prod(site.csi_shape)))
    return [(first, min(first + size, stop)) for first in range(start, stop, size)]


def read_rows(read: Callable[[int, int], Complexes], rows: Ints) -> Complexes:
    """Sorted `rows`, through a reader of ranges."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    return np.concatenate([read(int(run[0]), int(run[-1]) + 1) for run in runs])
