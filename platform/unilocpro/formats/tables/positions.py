"""The table of positions that users take away."""

import csv
import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from unilocpro.locating.locator import Locator
    from unilocpro.locating.positions import Positions

GEOJSON_HEAD = '{"type": "FeatureCollection", "name": "unilocpro-positions", "version": '
_PARQUET_ENDINGS, _GEOJSON_ENDINGS = (".parquet", ".pq"), (".geojson", ".json")
POSITION_ENDINGS = (".csv", *_PARQUET_ENDINGS, *_GEOJSON_ENDINGS)
_GEOJSON_VERSION = 2
_ROWS_AT_ONCE = 65_536
_DEGREE_COLUMNS = ("lon", "lat", "longitude", "latitude")
_METRE_COLUMNS = ("x", "y", "z", "m")


def position_columns(positions: "Positions", locator: "Locator") -> dict[str, np.ndarray]:
    """The table's columns, with degrees where the site is tied to the Earth, and z and the level where heights differ."""
    x, y = positions.xy.T
    columns = {"x": x, "y": y, "branch": positions.branch, "status": positions.status}
    columns["radius_m"] = positions.radius_m
    if (lon_lat := lon_lat_of(positions, locator)) is not None:
        columns["lon"], columns["lat"] = lon_lat.T
    columns["reason"] = positions.reason
    heights = {"z": z_of(positions, locator), "level": positions.level}
    return columns | {name: values for name, values in heights.items() if values is not None}


def z_of(positions: "Positions", locator: "Locator") -> np.ndarray | None:
    """None unless the positions are on a terrain or on storeys."""
    return (
        positions.z if locator.site.ground is None or locator.relative else locator.site.user_z(positions.xy)
    )


def lon_lat_of(positions: "Positions", locator: "Locator") -> np.ndarray | None:
    """Degrees, shape [samples, 2]. None unless the positions are on a map that is tied to the Earth."""
    if not locator.site.origin_lon_lat or locator.relative:
        return None
    from unilocpro.formats.maps.geodesy import to_lon_lat

    return to_lon_lat(positions.xy, locator.site.origin_lon_lat)


def frame_notes(locator: "Locator") -> tuple[str, ...]:
    if locator.absolute_delays and not locator.relative:
        return ()
    return ("these are the coordinates of a relative chart, not positions on a map",)


def write_positions(path: Path, columns: Mapping[str, np.ndarray], crs: object = None) -> None:
    """Write CSV, or Parquet or GeoJSON if the name ends so.

    Args:
        crs: GeoJSON's member of that name, for x and y on a national grid.
    """
    if is_geojson_name(path):
        _write_geojson(path, columns, crs)
    elif path.suffix.lower() in _PARQUET_ENDINGS:
        _write_parquet(path, columns)
    else:
        _write_csv(path, columns)


def is_geojson_name(path: Path) -> bool:
    return path.suffix.lower() in _GEOJSON_ENDINGS


def _write_parquet(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    arrays = {name: pa.array(values, from_pandas=True) for name, values in columns.items()}
    pq.write_table(pa.table(arrays), path)


def _write_geojson(path: Path, columns: Mapping[str, np.ndarray], crs: object) -> None:
    """One point for each sample, in degrees where there are any. A sample without a position has no geometry."""
    axes = ("lon", "lat") if "lon" in columns else ("x", "y")
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(
            f"{GEOJSON_HEAD}{_GEOJSON_VERSION}, "
            + (f'"crs": {json.dumps(crs)}, ' if crs and "lon" not in columns else "")
        )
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
    style = "zg" if name == "level" else style
    return ["" if math.isnan(value) else format(value, style) for value in values.tolist()]
