"""Shapefiles and GeoPackages, which can be cropped as they are read, and archives of them."""

import zipfile
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pyogrio

from unilocpro.arrays import Floats
from unilocpro.errors import UserError
from unilocpro.formats.failures import reading
from unilocpro.formats.maps.features import (
    READ_WHOLE,
    SAMPLED,
    Drawing,
    Feature,
    Window,
    meeting,
    moved,
    moved_window,
    named_crs,
)
from unilocpro.formats.maps.gdal import Rows, gdal_name, only_driver

_DRIVERS = {".shp": ("ESRI Shapefile", "a Shapefile"), ".gpkg": ("GPKG", "a GeoPackage")}


@dataclass
class _Layer:
    """`crs` is that of the whole drawing, into which a layer with another one is converted."""

    source: str
    info: dict[str, Any]
    crs: str | None = None
    kept: tuple[Window, Rows, Floats] | None = field(default=None, repr=False)

    def first(self, count: int | None) -> list[Feature]:
        return moved(self._rows(max_features=count).features(), self.outward)

    def holds(self, window: Window) -> bool:
        """Whether an earlier crop covers it. Without an index, each crop is a pass over the whole file."""
        return self.kept is not None and bool(np.all(np.subtract(window, self.kept[0]) * (1, 1, -1, -1) >= 0))

    def fetch(self, window: Window) -> None:
        rows = self._rows(bbox=moved_window(window, self._inward))
        self.kept = window, rows, rows.boxes()

    def crop(self, window: Window) -> list[Feature]:
        assert self.kept
        _, rows, boxes = self.kept
        return moved(
            rows.features(np.array(meeting(boxes, moved_window(window, self._inward)), int)), self.outward
        )

    def outward(self, points: Floats) -> Floats:
        return _converted(points, self.info["crs"], self.crs)

    def _inward(self, points: Floats) -> Floats:
        return _converted(points, self.crs, self.info["crs"])

    def _rows(self, **options: Any) -> Rows:
        return Rows.read(self.source, self.info["layer_name"], **options)


def open_gis(path: Path) -> Drawing:
    ending, sources = _sources(path)
    driver, kind = _DRIVERS[ending]
    with only_driver(driver, path, kind):
        layers = [
            _Layer(source, pyogrio.read_info(source, name, force_feature_count=True, force_total_bounds=True))
            for source in sources
            for name, shape in pyogrio.list_layers(source)
            if shape is not None and "Point" not in shape
        ]
        filled = [layer for layer in layers if layer.info["features"] and layer.info["total_bounds"]]
        if not filled:
            raise UserError(f"{path} holds no polygons and no lines")
        crs = next((layer.info["crs"] for layer in layers if layer.info["crs"]), None)
        for layer in layers:
            layer.crs = crs
        whole = sum(layer.info["features"] for layer in layers) <= READ_WHOLE
        sample = [feature for layer in filled for feature in layer.first(None if whole else SAMPLED)]
        corners = np.reshape([moved_window(own.info["total_bounds"], own.outward) for own in filled], (-1, 2))

    def crop(window: Window) -> list[Feature]:
        if stale := [layer for layer in filled if not layer.holds(window)]:
            with only_driver(driver, path, kind):
                for layer in stale:
                    layer.fetch(window)
        with reading(path, kind):
            return [feature for layer in filled for feature in layer.crop(window)]

    return Drawing(
        sample,
        np.array([corners.min(axis=0), corners.max(axis=0)]),
        None if whole else crop,
        named_crs(crs),
        tuple(dict.fromkeys(layer.info["layer_name"] for layer in layers)),
    )


def _sources(path: Path) -> tuple[str, list[str]]:
    """The ending that tells the format, and what GDAL is to open."""
    if (ending := path.suffix.lower()) in _DRIVERS:
        if ending == ".shp":
            with reading(path, "a Shapefile"), path.open("rb") as file:
                beside = [each.name for each in path.parent.iterdir()]
                _check_shapefile(path, path.name, file.read(28), path.stat().st_size, beside)
        return ending, [gdal_name(path)]
    with reading(path, "a zip archive"), zipfile.ZipFile(path) as archive:
        # macOS adds a hidden file of the same ending to each.
        names = [name for name in archive.namelist() if not PurePosixPath(name).name.startswith(".")]
        for ending in _DRIVERS:
            if members := sorted(name for name in names if name.lower().endswith(ending)):
                for name in members if ending == ".shp" else ():
                    with archive.open(name) as member:
                        _check_shapefile(path, name, member.read(28), archive.getinfo(name).file_size, names)
                return ending, [f"/vsizip/{{{path.absolute()}}}/{name}" for name in members]
    raise UserError(f"{path} holds neither a Shapefile nor a GeoPackage; unpack it, and name the map in it")


def _check_shapefile(path: Path, name: str, head: bytes, size: int, beside: list[str]) -> None:
    """GDAL reads one that is cut short, or has lost its attributes, without a word."""
    if len(head) < 28 or 2 * int.from_bytes(head[24:], "big") > size:
        raise UserError(f"{path} is truncated, damaged or not a Shapefile")
    for ending in (".shx", ".dbf"):
        if (name[:-4] + ending).lower() not in map(str.lower, beside):
            raise UserError(
                f"{path}: {name[:-4] + ending} is missing; a Shapefile is several files, which must stay together"
            )


def _converted(points: Floats, source: str | None, target: str | None) -> Floats:
    if not source or source == target:
        return points
    import pyproj

    return np.column_stack(pyproj.Transformer.from_crs(source, target, always_xy=True).transform(*points.T))
