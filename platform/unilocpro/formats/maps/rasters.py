"""A raster of the ground's height, as the terrain of a site."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import rasterio
import shapely
from rasterio.windows import Window as Pixels
from scipy import interpolate, ndimage, spatial

from unilocpro.arrays import Bools, Floats, Metres
from unilocpro.errors import UserError
from unilocpro.formats.failures import reading
from unilocpro.formats.maps.affine import applied, inverse
from unilocpro.formats.maps.checks import understood_map
from unilocpro.formats.maps.crs import MapCrs
from unilocpro.formats.maps.geodesy import to_lon_lat
from unilocpro.formats.maps.opening import open_map
from unilocpro.formats.maps.placement import FAR_M, extent_of, station_points
from unilocpro.settings.map_keys import UNIT_M
from unilocpro.settings.site import Site
from unilocpro.settings.terrain import MOST_POINTS, Terrain

# Naming the driver keeps GDAL from those that open the files and addresses which a file names.
_DRIVERS = dict.fromkeys((".tif", ".tiff"), "GTiff") | dict.fromkeys((".asc", ".txt", ".grd"), "AAIGrid")
_DRIVERS |= {".flt": "EHdr", ".bil": "EHdr", ".adf": "AIG"}
# From the Dead Sea to Everest. Other numbers mark holes, whether the file says so or not.
_LOWEST_M, _HIGHEST_M = -450.0, 8900.0
# Paths to the users also meet the ground round them.
_MARGIN_M = 200.0
# Across a wider gap, about a street's, a straight slope is only a guess.
_BRIDGED_M = 20.0
_MOST_PIXELS = 2000

Move = Callable[[Metres], Floats]


def read_terrain(path: Path, site: Site) -> Terrain:
    """Round a site whose stations are in metres, and whose map is resolved."""
    if (driver := _DRIVERS.get(path.suffix.lower())) is None:
        raise UserError(
            f"the terrain {path} is neither a GeoTIFF (.tif) nor an ESRI grid (.asc, .flt, .bil, .adf); convert it, "
            "as with gdal_translate"
        )
    wanted, window = _wanted(site)
    with (
        reading(path, "a raster of heights"),
        warnings.catch_warnings(action="ignore"),
        rasterio.Env(GDAL_PAM_ENABLED="NO"),
        # An overview may be another file, in any format.
        rasterio.open(path, driver=driver, OVERVIEW_LEVEL="NONE") as raster,
    ):
        if raster.count > 2:
            raise UserError(
                f"the terrain {path} has {raster.count} bands, like a picture; it must hold heights"
            )
        if raster.transform.is_identity:
            raise UserError(
                f"the terrain {path} does not say where it lies; export it as a GeoTIFF with its crs"
            )
        to_pixels = _placement(raster, path, site, window)
        x, y = _points(to_pixels, window, raster)
        heights_m = _sampled(
            raster, to_pixels(np.stack(np.meshgrid(x, y, indexing="ij"), axis=2).reshape(-1, 2))
        )
    heights_m = heights_m.reshape(len(x), len(y))
    known = np.isfinite(heights_m)
    if not known.any():
        raise UserError(f"the terrain {path} has no heights near the site, only holes")
    gaps = _gaps(known, x, y, wanted, path)
    corner, step_m = (float(x[0]), float(y[0])), float(x[1] - x[0])
    return Terrain.of(_filled(heights_m, known), corner, step_m, path.name, gaps)


def _wanted(site: Site) -> tuple[shapely.Geometry | None, Metres]:
    """Where the map says that users are, and the lowest and the highest corner of what is to be read."""
    stations, drawn = station_points(site), understood_map(site)
    reach_m = min(site.unambiguous_range_m, FAR_M)
    reach = shapely.box(*stations.min(axis=0) - reach_m, *stations.max(axis=0) + reach_m)
    if drawn and drawn.region is not None:
        users, reach = drawn.region, drawn.region.buffer(_MARGIN_M)
    else:
        # Buildings say only roughly where users are.
        extent = drawn and extent_of(drawn)
        users = extent and extent.intersection(reach)
    corners = np.vstack([stations, np.reshape(reach.bounds, (2, 2))])
    return users, np.array([corners.min(axis=0), corners.max(axis=0)])


def _placement(raster: Any, path: Path, site: Site, window: Metres) -> Move:
    """From the site's metres to columns and rows, which count from the middle of the first pixel."""
    matrix = inverse(np.reshape(tuple(raster.transform)[:6], (2, 3)))
    matrix[:, 2] -= 0.5
    outline = shapely.get_coordinates(
        shapely.box(*window.ravel()).segmentize(np.ptp(window, axis=0).max() / 4)
    )
    for move in _frames(raster, site):
        pixels = applied(matrix, move(outline))
        if np.isfinite(pixels).all() and shapely.Polygon(pixels).intersects(
            shapely.box(0, 0, *raster.shape[::-1])
        ):
            return partial(_in_turn, move, partial(applied, matrix))
    west, south, east, north = raster.bounds
    where = f"x from {west:.8g} to {east:.8g} and y from {south:.8g} to {north:.8g}"
    placed = site.origin_lon_lat is not None
    raise UserError(
        f"the terrain {path} does not cover the site: it spans {where}, in "
        f"{pyproj.CRS(raster.crs.to_wkt()).name if raster.crs else 'no named crs'}. "
        + (
            "Check that it is of this place, and that it has its .prj file"
            if placed
            else "Give the stations in its coordinates, or place the site on Earth with origin_lon_lat or map_crs"
        )
    )


def _frames(raster: Any, site: Site) -> list[Move]:
    """The ways from the site's metres to the raster's coordinates that the files allow, the best founded first."""
    grid, to_earth = _grid_of_map(site), list[Move]()
    if grid and site.map_units == "metres" and not grid.distorts(station_points(site)[0]):
        to_earth.append(grid.lon_lat)
    if site.origin_lon_lat:
        to_earth.append(partial(to_lon_lat, origin_lon_lat=site.origin_lon_lat))
    crs = pyproj.CRS(raster.crs.to_wkt()) if raster.crs else None
    if crs and (crs.is_projected or crs.is_geographic):
        if not to_earth:
            return [np.asarray] if crs.is_projected and crs.axis_info[0].unit_conversion_factor == 1 else []
        own = MapCrs(
            crs.name, crs.is_projected, pyproj.Transformer.from_crs(crs, "OGC:CRS84", always_xy=True)
        )
        return [partial(_in_turn, first, own.from_lon_lat) for first in to_earth]
    # No terrain has pixels of a centimetre, so these are degrees.
    if max(raster.res) < 0.01:
        return to_earth
    return [*(partial(_in_turn, first, grid.from_lon_lat) for first in to_earth if grid), np.asarray]


def _grid_of_map(site: Site) -> MapCrs | None:
    """The projected crs of its map, if that has one."""
    if understood_map(site) is None or not (drawing := open_map(site)).outlines():
        return None
    try:
        crs = MapCrs.of(drawing.crs, drawing.outlines(), Path(str(site.map)))
    except UserError:
        return None
    return crs if crs and crs.projected else None


def _in_turn(first: Move, second: Move, points: Metres) -> Floats:
    return second(first(points))


def _points(to_pixels: Move, window: Metres, raster: Any) -> tuple[Metres, Metres]:
    """As fine as the raster, as far as `MOST_POINTS` allow, and on its own points where it is in the site's frame."""
    middle = window.mean(axis=0)
    at, *stepped = to_pixels(middle + np.array([(0, 0), (1, 0), (0, 1)]))
    to_metres = np.linalg.inv((stepped - at).T)
    # The raster's outline, and a little more, since this linear placing is only right in the middle.
    columns, rows = raster.width, raster.height
    ends = middle + (np.array([(0, 0), (columns, 0), (0, rows), (columns, rows)]) - 0.5 - at) @ to_metres.T
    low = np.maximum(window[0], np.minimum(ends.min(axis=0) - 2 * _BRIDGED_M, window[1]))
    high = np.minimum(window[1], np.maximum(ends.max(axis=0) + 2 * _BRIDGED_M, window[0]))
    pixel_m = round(float(np.linalg.norm(to_metres, axis=0).min()), 6)
    step_m = pixel_m * max(np.ceil(np.max(high - low) / (MOST_POINTS - 3) / pixel_m), 1)
    anchor = middle + to_metres @ (at.round() - at)
    first, last = np.floor((low - anchor) / step_m), np.floor((high - anchor) / step_m) + 1
    x, y = (anchor[axis] + step_m * np.arange(first[axis], last[axis] + 1) for axis in (0, 1))
    return x, y


def _sampled(raster: Any, pixels: Floats) -> Floats:
    """In metres, and NaN in holes and outside. Only the pixels that are needed are read."""
    size = np.array([raster.width, raster.height])
    pixels = pixels.round(6)
    inside = ((pixels >= -0.5) & (pixels <= size - 0.5)).all(axis=1)
    heights_m = np.full(len(pixels), np.nan)
    if not inside.any():
        return heights_m
    low = np.maximum(np.floor(pixels[inside].min(axis=0)), 0).astype(int)
    count = np.minimum(np.ceil(pixels[inside].max(axis=0)) + 1, size).astype(int) - low
    kept = np.minimum(count, _MOST_PIXELS)
    stored = raster.read(1, window=Pixels(*low, *count), out_shape=tuple(kept[::-1]))
    values = (stored.astype(float) * raster.scales[0] + raster.offsets[0]) * _unit_m(raster)
    valid = (values > _LOWEST_M) & (values < _HIGHEST_M) & (stored != raster.nodata)
    place = ((pixels[inside] - low + 0.5) * kept / count - 0.5).T[::-1]
    total, weight = (
        ndimage.map_coordinates(part, place, order=1, mode="nearest")
        for part in (np.where(valid, values, 0), 1.0 * valid)
    )
    heights_m[inside] = np.where(weight > 0.999, total / np.maximum(weight, 0.999), np.nan)
    return heights_m


def _unit_m(raster: Any) -> float:
    """The band's own unit, or else that of a vertical crs."""
    axes = pyproj.CRS(raster.crs.to_wkt()).axis_info if raster.crs else []
    unit = (raster.units[0] or "").lower()
    if "ft" in unit or "foot" in unit or "feet" in unit:
        return UNIT_M["feet"]
    return axes[2].unit_conversion_factor if len(axes) > 2 else 1.0


def _filled(heights_m: Floats, known: Bools) -> Floats:
    """Holes get the planes between their rims, and what lies outside the height of the nearest point."""
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    filled, rim = heights_m[tuple(nearest)], known & ndimage.binary_dilation(~known, np.ones((3, 3)))
    holes = ndimage.binary_fill_holes(known) & ~known
    if holes.any():
        try:
            between = interpolate.griddata(np.argwhere(rim), heights_m[rim], np.argwhere(holes))
        except spatial.QhullError:
            return filled
        filled[holes] = np.where(np.isnan(between), filled[holes], between)
    return filled


def _gaps(known: Bools, x: Metres, y: Metres, wanted: shapely.Geometry | None, path: Path) -> str:
    """Without a map, only holes within the raster can be told from places where nobody is."""
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=2)
    if wanted is None or wanted.is_empty:
        tested = points[ndimage.binary_fill_holes(known) & ~known]
    else:
        outline = shapely.get_coordinates(wanted.segmentize(_BRIDGED_M))
        tested = np.vstack(
            [points[~known & shapely.contains_xy(wanted, points[..., 0], points[..., 1])], outline]
        )
    apart_m = spatial.KDTree(points[known]).query(tested)[0] - (x[1] - x[0])
    if not len(tested) or apart_m.max() <= _BRIDGED_M / 2:
        return ""
    east, north = tested[np.argmax(apart_m)]
    return (
        f"the terrain {path.name} has no heights around x = {east:.0f}, y = {north:.0f}, which is "
        f"{apart_m.max() + x[1] - x[0]:.0f} m from the nearest that it has. They are guessed there, so positions "
        "there may be wrong"
    )
