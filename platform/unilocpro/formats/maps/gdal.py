"""GDAL's vector drivers, through pyogrio, and one at a time.

GDAL picks a driver by a file's content, and some drivers open the files and addresses that the content names. So all but
the one that the file's ending stands for are switched off while it is read.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyogrio
import shapely
from pyogrio import raw
from pyogrio._ogr import _register_drivers
from pyogrio.util import vsi_path

from unilocpro.arrays import Floats
from unilocpro.formats.failures import reading
from unilocpro.formats.maps.features import Feature, tidy_properties
from unilocpro.formats.maps.shapes import feature_of

_OPTIONS = {"LIBKML_EXTERNAL_STYLE": "NO", "LIBKML_RESOLVE_STYLE": "NO"}
_BATCH = 50_000
_LOCK = threading.Lock()


@contextmanager
def only_driver(driver: str, path: Path, kind: str) -> Iterator[None]:
    """Also turns GDAL's failures into messages. The caller's own use of pyogrio finds all drivers again afterwards."""
    with _LOCK, reading(path, kind), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = _OPTIONS | {
            "GDAL_SKIP": ",".join(name for name in pyogrio.list_drivers() if name != driver)
        }
        before = {key: pyogrio.get_gdal_config_option(key) for key in options}
        try:
            pyogrio.set_gdal_config_options(options)
            _register_drivers()
            if others := set(pyogrio.list_drivers()) - {driver}:
                raise ImportError(f"this GDAL does not let its drivers be switched off: {sorted(others)}")
            yield
        finally:
            pyogrio.set_gdal_config_options(before)
            _register_drivers()


def gdal_name(path: Path) -> str:
    """pyogrio would take what comes before a `!` in the path for an archive."""
    name = str(path.absolute())
    return name if vsi_path(name) == name else f"/vsisubfile/0,{name}"


@dataclass(frozen=True)
class Rows:
    """Features of one layer as GDAL gives them, which costs far less than building them."""

    layer: str
    wkb: np.ndarray
    columns: dict[str, np.ndarray]

    @classmethod
    def read(cls, source: str, layer: str | int, **options: Any) -> Self:
        """Within `only_driver`."""
        meta, _, wkb, columns = raw.read(source, layer=layer, datetime_as_string=True, **options)
        return cls(str(layer), wkb, dict(zip(meta["fields"], columns, strict=True)))

    @classmethod
    def streamed(cls, source: str, layer: str, **options: Any) -> Self:
        """The same without counting the features first, which takes a pass of its own. Curves cannot be read so."""
        meta, table = raw.read_arrow(source, layer=layer, **options)
        columns = {name: table[name].to_numpy() for name in table.column_names}
        return cls(layer, columns.pop(meta["geometry_name"] or "wkb_geometry"), columns)

    def boxes(self) -> Floats:
        batches = np.array_split(self.wkb, len(self.wkb) // _BATCH + 1)
        return np.concatenate([shapely.bounds(_shapes(batch)) for batch in batches])

    def features(self, numbers: np.ndarray | slice = slice(None)) -> list[Feature]:
        """The highest third coordinate, if it is not zero, is the property `z`."""
        shapes = _shapes(self.wkb[numbers])
        points, owner = shapely.get_coordinates(shapes, include_z=True, return_index=True)
        if not np.isfinite(points[:, :2]).all():
            raise ValueError("a coordinate is not a finite number")
        tops = np.full(len(shapes), np.nan)
        np.fmax.at(tops, owner, points[:, 2])
        columns = {"z": np.where(tops == 0, np.nan, tops).tolist()}
        columns |= {name: values[numbers].tolist() for name, values in self.columns.items()}
        return [
            feature_of(shape, tidy_properties(dict(zip(columns, map(_plain, row), strict=True))), self.layer)
            for shape, *row in zip(shapes, *columns.values(), strict=True)
        ]


def _shapes(wkb: np.ndarray) -> np.ndarray:
    """Rings that were left open are closed."""
    return shapely.from_wkb(wkb, on_invalid="fix")


def _plain(value: Any) -> Any:
    """A column of whole numbers with gaps comes as floats, with NaN in the gaps."""
    if isinstance(value, np.ndarray):
        return ";".join(map(str, value))
    if isinstance(value, float):
        return None if value != value else int(value) if value.is_integer() else value
    return value
