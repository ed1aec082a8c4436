"""KML, DXF and OpenStreetMap's PBF, which GDAL must parse from end to end. Only what is near the site is built."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio

from unilocpro.errors import UserError
from unilocpro.formats.failures import reading
from unilocpro.formats.maps.building_heights import building_height_m
from unilocpro.formats.maps.features import SAMPLED, Drawing, Feature, named_crs
from unilocpro.formats.maps.gdal import Rows, gdal_name, only_driver
from unilocpro.formats.maps.shapes import is_closed

# The columns that GDAL gives every placemark.
_KML_COLUMNS = {
    "timestamp",
    "begin",
    "end",
    "altitudemode",
    "tessellate",
    "extrude",
    "visibility",
    "draworder",
}
_DXF_ANNOTATIONS = ("Dimension", "Leader", "Text", "Attribute")
# About 11 km. An extract may be a whole country.
_OSM_REACH_DEG = 0.1


def open_kml(path: Path) -> Drawing:
    with only_driver("LIBKML", path, "KML"):
        source = gdal_name(path)
        names = [name for name, _ in pyogrio.list_layers(source)]
        layers = [replace(Rows.read(source, number), layer=name) for number, name in enumerate(names)]

    def tidied(feature: Feature) -> Feature:
        properties = {key: value for key, value in feature.properties.items() if key not in _KML_COLUMNS}
        if feature.properties.get("altitudemode") == "relativeToGround" and not building_height_m(properties):
            properties["height"] = properties.get("z", 0)
        return replace(feature, properties=properties)

    return _drawing(path, layers, tidied, crs=named_crs("OGC:CRS84"), layers=tuple(dict.fromkeys(names)))


def open_dxf(path: Path) -> Drawing:
    with only_driver("DXF", path, "DXF"):
        rows = Rows.read(gdal_name(path), 0)
    # The sheet's frame, its texts and its dimensions are no part of the building.
    kinds = [str(kind) for kind in rows.columns["SubClasses"]]
    drawn = np.array([not any(word in kind for word in _DXF_ANNOTATIONS) for kind in kinds], bool)
    drawn &= rows.columns["PaperSpace"] != 1
    rows = Rows("", rows.wkb[drawn], {"layer": rows.columns["Layer"][drawn]})

    def tidied(feature: Feature) -> Feature:
        properties = dict(feature.properties)
        return replace(feature, layer=str(properties.pop("layer", "0")), properties=properties)

    names = tuple(dict.fromkeys(name or "0" for name in rows.columns["layer"]))
    return _drawing(path, [rows], tidied, layers=names, cad=True)


def open_pbf(path: Path, around: tuple[float, float]) -> Drawing:
    """Only what is near `around` is kept. If nothing is, a few features show where the map lies."""
    lon, lat = around
    wide = _OSM_REACH_DEG / max(np.cos(np.radians(lat)), 0.1)
    window = lon - wide, lat - _OSM_REACH_DEG, lon + wide, lat + _OSM_REACH_DEG
    options = {"CONFIG_FILE": str(Path(__file__).with_name("osmconf.ini"))}
    with only_driver("OSM", path, "OpenStreetMap's PBF"):
        source = gdal_name(path)
        layers = [
            Rows.streamed(source, "multipolygons", bbox=window, **options),
            Rows.streamed(source, "lines", bbox=window, where="barrier IS NOT NULL", **options),
        ]
        if not any(len(rows.wkb) for rows in layers):
            layers = [Rows.read(source, "multipolygons", max_features=SAMPLED, **options)]

    def tidied(feature: Feature) -> Feature:
        closed = [[line] for line in feature.lines if is_closed(line)]
        lines = [line for line in feature.lines if not is_closed(line)]
        return Feature({"osm_id": 0} | feature.properties, feature.polygons + closed, lines, path.stem)

    return _drawing(path, layers, tidied, crs=named_crs("OGC:CRS84"))


def _drawing(path: Path, tables: list[Rows], tidied: Callable[[Feature], Feature], **more: Any) -> Drawing:
    starts = np.cumsum([0, *(len(rows.wkb) for rows in tables)])

    def features(numbers: Sequence[int]) -> list[Feature]:
        wanted = np.array(numbers, int)
        with reading(path, "a map"):
            return [
                tidied(feature)
                for rows, start, stop in zip(tables, starts, starts[1:], strict=False)
                for feature in rows.features(wanted[(start <= wanted) & (wanted < stop)] - start)
            ]

    with reading(path, "a map"):
        boxes = np.concatenate([np.zeros((0, 4)), *(rows.boxes() for rows in tables)])
    if np.isnan(boxes).all():
        raise UserError(f"{path} holds no polygons and no lines; links to other files are not followed")
    return Drawing.of(boxes, features, **more)
