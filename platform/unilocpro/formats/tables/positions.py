"""The table of positions that users take away."""

import csv
import json
import math
import os
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from unilocpro.errors import UserError
from unilocpro.formats.failures import writing

if TYPE_CHECKING:
    from unilocpro.locating.locator import Locator, Positions

GEOJSON_HEAD = '{"type": "FeatureCollection", "name": "unilocpro-positions", "version": 1, '
_ROWS_AT_ONCE = 65_536
_DEGREE_COLUMNS = ("lon", "lat", "longitude", "latitude")
_METRE_COLUMNS = ("x", "y", "z", "m")


def position_columns(positions: "Positions", locator: "Locator") -> dict[str, np.ndarray]:
    """The table's columns, with longitude and latitude where the site is tied to the Earth."""
    x, y = positions.xy.T
    columns = {"x": x, "y": y, "branch": positions.branch, "status": positions.status}
    columns["radius_m"] = positions.radius_m
    if locator.site.origin_lon_lat and not locator.relative:
        from unilocpro.formats.maps.geodesy import to_lon_lat

        columns["lon"], columns["lat"] = to_lon_lat(positions.xy, locator.site.origin_lon_lat).T
    return columns


def check_writable(path: Path) -> None:
    """Fail now if `write_positions` would fail after the work. Leaves nothing behind."""
    with writing(path):
        if path.is_dir():
            raise UserError(f"cannot write {path}: it is a folder; give a file name such as positions.csv")
        if path.exists() and not os.access(path, os.W_OK):
            raise UserError(f"cannot write {path}: it is read-only")
        if not _is_stream(path):
            folder = next(parent for parent in path.resolve().parents if parent.exists())
            tempfile.TemporaryFile(dir=folder).close()


def write_positions(path: Path, columns: Mapping[str, np.ndarray], crs: object = None) -> None:
    """Write CSV, or Parquet or GeoJSON if the name ends so. The file appears whole or not at all.

    Args:
        crs: GeoJSON's member of that name, for x and y on a national grid.
    """
    writers: dict[str, Callable[..., None]] = {
        ".parquet": _write_parquet,
        ".geojson": partial(_write_geojson, crs=crs),
    }
    write = writers.get(path.suffix.lower(), _write_csv)
    write_whole(path, lambda target: write(target, columns))


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Let `write` make the file under another name, so that it appears whole or not at all."""
    with writing(path):
        if _is_stream(path):
            write(path)
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        unfinished = target.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            write(unfinished)
            unfinished.replace(target)
        finally:
            unfinished.unlink(missing_ok=True)


def _is_stream(path: Path) -> bool:
    """A pipe or a device such as /dev/stdout must be written to, never replaced."""
    return path.is_fifo() or path.is_char_device()


def _write_parquet(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    arrays = {name: pa.array(values, from_pandas=True) for name, values in columns.items()}
    pq.write_table(pa.table(arrays), path)


def _write_geojson(path: Path, columns: Mapping[str, np.ndarray], crs: object) -> None:
    """One point for each sample, in degrees where there are any. A sample without a position has no geometry."""
    axes = ("lon", "lat") if "lon" in columns else ("x", "y")
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(GEOJSON_HEAD + (f'"crs": {json.dumps(crs)}, ' if crs and "lon" not in columns else ""))
        file.write('"features": [')
        for sample, cells in enumerate(_rows(columns)):
            row = {
                name: (float(cell) if cell else None) if columns[name].dtype.kind == "f" else cell
                for name, cell in zip(columns, cells, strict=True)
            }
            point = (
                None if row["x"] is None else {"type": "Point", "coordinates": [row[axis] for axis in axes]}
            )
            feature = {"type": "Feature", "geometry": point, "properties": {"sample": sample} | row}
            file.write(f"{',' * bool(sample)}\n{json.dumps(feature)}")
        file.write("\n]}\n")


def _write_csv(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(_rows(columns))


def _rows(columns: Mapping[str, np.ndarray]) -> Iterator[tuple[Any, ...]]:
    for start in range(0, max(map(len, columns.values())), _ROWS_AT_ONCE):
        cells = (_cells(name, values[start : start + _ROWS_AT_ONCE]) for name, values in columns.items())
        yield from zip(*cells, strict=True)


def _cells(name: str, values: np.ndarray) -> list[object]:
    if values.dtype.kind != "f":
        return values.tolist()
    last_word = name.rpartition("_")[2]
    # A tenth of a millimetre in both units; any other quantity keeps every digit.
    style = "z.9f" if last_word in _DEGREE_COLUMNS else "z.4f" if last_word in _METRE_COLUMNS else ""
    return ["" if math.isnan(value) else format(value, style) for value in values.tolist()]
