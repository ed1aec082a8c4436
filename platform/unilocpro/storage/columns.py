"""Our arrays as Arrow's own types, which any Parquet reader understands."""

from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from unilocpro.arrays import Ints
from unilocpro.radio.paths import PathSets

Record = TypeVar("Record")


def rows_column(values: np.ndarray) -> pa.Array:
    """Each entry along the first axis, flattened, as one list."""
    return _lists(values.ravel(), np.full(len(values), values[0].size))


def rows_of(column: pa.ChunkedArray) -> np.ndarray:
    """The inverse of `rows_column`, shape [rows, values]."""
    return pc.list_flatten(column).to_numpy().reshape(len(column), -1)


def path_columns(paths: PathSets) -> dict[str, pa.Array]:
    gain, cosine, length_m, count = paths.flat()
    columns: dict[str, np.ndarray] = {"gain_real": gain.real, "gain_imag": gain.imag, "length_m": length_m}
    columns |= {f"cosine_{axis}": values for axis, values in enumerate(cosine.T)}
    columns |= {} if paths.station is None else {"station": paths.station[paths.present]}
    return {name: _lists(values, count) for name, values in columns.items()}


def paths_of(table: pa.Table) -> PathSets:
    def flat(name: str) -> np.ndarray:
        return pc.list_flatten(table[name]).to_numpy()

    cosine = np.column_stack([flat(name) for name in table.column_names if name.startswith("cosine_")])
    count = pc.list_value_length(table["length_m"]).to_numpy().astype(int)
    station = flat("station") if "station" in table.column_names else None
    return PathSets.from_flat(
        flat("gain_real") + 1j * flat("gain_imag"), cosine, flat("length_m"), count, station
    )


def points_of(table: pa.Table, prefix: str = "") -> np.ndarray:
    """The columns x and y, shape [rows, 2]."""
    return np.column_stack([table[prefix + axis].to_numpy() for axis in "xy"])


def record_table(record: Any) -> pa.Table:
    """A dataclass of arrays as one row: each array flattened, beside its shape."""
    columns: dict[str, Any] = {}
    for name in (own.name for own in fields(record)):
        values = getattr(record, name)
        columns |= {name: _lists(values.ravel(), np.array([values.size])), f"{name}_shape": [values.shape]}
    return pa.table(columns)


def record_of(kind: type[Record], table: pa.Table) -> Record:
    """The inverse of `record_table`. Several rows are joined along each array's first axis."""
    arrays = {}
    for name in table.column_names[::2]:
        shapes = table[f"{name}_shape"].to_pylist()
        values = pc.list_flatten(table[name]).to_numpy().copy()
        arrays[name] = values.reshape(sum(shape[0] for shape in shapes), *shapes[0][1:])
    return kind(**arrays)


def _lists(values: np.ndarray, lengths: Ints) -> pa.Array:
    return pa.LargeListArray.from_arrays(
        np.concatenate([[0], np.cumsum(lengths)]), np.ascontiguousarray(values)
    )
