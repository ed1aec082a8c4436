"""A site's drawn map in any format. Each reader is imported only for its own files, since GDAL takes a second."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from unilocpro.formats.maps.affine import placed, through
from unilocpro.formats.maps.crs import LARGEST_SPAN_IN_DEGREES
from unilocpro.formats.maps.dxf_units import dxf_unit
from unilocpro.formats.maps.features import Drawing, named_crs
from unilocpro.formats.maps.map_files import map_format, stamp_of
from unilocpro.settings.map_keys import UNIT_M
from unilocpro.settings.site import Site


def open_map(site: Site) -> Drawing:
    """Scaled by `map_units` or placed by `map_control_points`, and with `map_crs` in place of its own."""
    if map_format(site.map) == "picture":
        from unilocpro.formats.maps.pictures import open_picture

        drawing = open_picture(site)
    else:
        drawing, unit_m = open_file(site), UNIT_M.get(site.map_units, 1.0)
        if site.map_control_points:
            matrix = through(site.map_control_points, rows_run_down=False)
            scale = np.sqrt(abs(np.linalg.det(matrix[:, :2])))
            in_degrees = scale * np.diff(drawing.corners, axis=0).max(initial=0) < LARGEST_SPAN_IN_DEGREES
            drawing = replace(placed(drawing, matrix, 0.0 if in_degrees else scale), crs=None)
        elif unit_m != 1:
            drawing = replace(placed(drawing, unit_m * np.eye(2, 3), unit_m), crs=None)
    return replace(drawing, crs=named_crs(site.map_crs)) if site.map_crs else drawing


def own_unit(site: Site) -> str:
    """What `map_units: auto` means for a DXF drawing that nothing else places. For any other map it stays `auto`."""
    if map_format(site.map) != "dxf" or site.map_control_points or site.map_crs:
        return "auto"
    drawing = open_file(site)
    if all(np.ptp(outline, axis=0).max() < LARGEST_SPAN_IN_DEGREES for outline in drawing.outlines()):
        return "auto"
    return dxf_unit(Path(str(site.map)), drawing, site)


def open_file(site: Site) -> Drawing:
    """A vector file in its own coordinates."""
    path, kind = Path(str(site.map)), map_format(site.map)
    around = (site.origin_lon_lat or site.base_station.position[:2]) if kind == "pbf" else (0.0, 0.0)
    return _opened(path, kind, stamp_of(path), around)


# A run reads its map to settle the units, for the regions and for the twin, and a town's takes seconds.
@lru_cache(maxsize=1)
def _opened(path: Path, kind: str, stamp: object, around: tuple[float, float]) -> Drawing:
    if kind == "json":
        from unilocpro.formats.maps.json_maps import open_json

        return open_json(path)
    if kind == "osm":
        from unilocpro.formats.maps.osm_elements import open_osm_xml

        return open_osm_xml(path)
    if kind == "gis":
        from unilocpro.formats.maps.gis_files import open_gis

        return open_gis(path)
    from unilocpro.formats.maps.streamed_files import open_dxf, open_kml, open_pbf

    return open_pbf(path, around) if kind == "pbf" else open_kml(path) if kind == "kml" else open_dxf(path)
