"""Longitude and latitude (WGS 84) to and from local metres: x east, y north, azimuthal equidistant."""

import numpy as np

from unilocpro.arrays import Floats, Metres


def to_metres(lon_lat: Floats, origin_lon_lat: tuple[float, float]) -> Metres:
    """Shape [n, 2] to [n, 2]. A row with NaN stays NaN."""
    return _project(lon_lat, origin_lon_lat, inverse=False)


def to_lon_lat(xy: Metres, origin_lon_lat: tuple[float, float]) -> Floats:
    """Shape [n, 2] to [n, 2]. A row with NaN stays NaN."""
    return _project(xy, origin_lon_lat, inverse=True)


def _project(points: Floats, origin_lon_lat: tuple[float, float], *, inverse: bool) -> Floats:
    import pyproj

    points = np.asarray(points, np.float64)
    # A projection within one datum needs no grid files, so PROJ has nothing to download.
    projection = pyproj.Proj(proj="aeqd", lon_0=origin_lon_lat[0], lat_0=origin_lon_lat[1], ellps="WGS84")
    known = np.isfinite(points).all(axis=1)
    projected = np.full(points.shape, np.nan)
    first, second = points[known].T.tolist()
    projected[known] = np.column_stack(projection(first, second, inverse=inverse))
    return projected
