"""Where each row and column of a site's CSI lies: on the array, and in the band."""

import math
from collections.abc import Callable

import numpy as np

from unilocpro.arrays import Complexes, Floats, Ints
from unilocpro.settings.site import SPEED_OF_LIGHT, Site
from unilocpro.settings.station import BaseStation

_SAMPLES_AT_ONCE, _VALUES_AT_ONCE = 500, 2**21


def antenna_places(station: BaseStation) -> Ints:
    """The steps along each axis to each antenna of one polarisation, shape [antennas, axes].

    Antennas at free positions are only numbered.
    """
    index = np.arange(math.prod(station.shape))
    if len(station.shape) == 1:
        return index[:, None]
    columns, rows = station.shape
    if station.antenna_order == "sionna":
        return np.column_stack([index // rows, rows - 1 - index % rows])
    return np.column_stack([index % columns, index // columns])


def antenna_offsets(station: BaseStation) -> Floats:
    """In wavelengths from the array's centre, along each of its axes. Shape [antennas of one polarisation, axes]."""
    if frame := station.frame:
        return frame.offsets @ np.linalg.pinv(frame.axes)
    return (antenna_places(station) - (np.array(station.shape) - 1) / 2) * station.spacings


def antenna_positions_m(site: Site) -> Floats:
    """Of one station's antennas from their middle, along the map's axes. Shape [antennas of one polarisation, 3]."""
    station = site.base_station
    offsets = station.frame.offsets if station.frame else antenna_offsets(station) @ np.array(station.axes)
    return offsets * SPEED_OF_LIGHT / site.carrier_hz


def users_side(site: Site) -> Floats:
    """The unit vector that a line or a flat array does not measure along, toward the users."""
    station = site.base_station
    if not (station.frame and station.frame.all_round):
        return np.array(station.front)
    normal = station.frame.principal[2]
    return normal if normal[2] * (-site.drop_m - 1e-9) > 0 else -normal


def directions(cosine: Floats, site: Site) -> Floats:
    """From [..., axes] to vectors [..., 3] toward the paths, on the users' side where the cosines leave that open."""
    along = cosine @ np.linalg.pinv(site.base_station.axes).T
    if cosine.shape[-1] == 3:
        return along
    return along + np.sqrt(np.maximum(1 - np.sum(along**2, axis=-1, keepdims=True), 0)) * users_side(site)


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
