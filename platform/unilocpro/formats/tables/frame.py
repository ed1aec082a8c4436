"""Long tables, from a file or from memory, as Arrow's columns.

`Table` reads every spelling, but cell by cell. A frame hands it only the distinct cells that Arrow cannot read.
"""

import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from unilocpro.arrays import Bools, Floats, Ints
from unilocpro.errors import UserError
from unilocpro.formats.failures import reading
from unilocpro.formats.tables.numbers import numbers
from unilocpro.formats.tables.table import (
    Column,
    Names,
    Table,
    csv_header,
    is_parquet,
    read_table,
    snake_case,
)
from unilocpro.formats.tables.time_readings import SECONDS_IN
from unilocpro.formats.tables.times import times_s
from unilocpro.formats.text import plain_characters, read_text

_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")


@dataclass(frozen=True)
class Frame:
    """Attributes:
    columns: By header. An empty cell is null.
    lines, delimiter: As in `Table`.
    """

    path: Path
    columns: dict[str, pa.Array]
    lines: Ints
    delimiter: str | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def filled(self, *headers: str) -> Bools:
        """Which rows have a value under any of the `headers`."""
        each = [_numpy(self.columns[header].is_valid().cast(pa.int8())) > 0 for header in headers]
        return np.asarray(np.any(each, axis=0))

    def only(self, rows: Bools) -> Self:
        if rows.all():
            return self
        columns = {header: column.filter(rows) for header, column in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows])

    def labels(self, header: str) -> tuple[list[str], Ints]:
        """The distinct cells in the order in which they first appear, and which of them each row has."""
        coded = self._text(header).dictionary_encode()
        return coded.dictionary.to_pylist(), _numpy(coded.indices).astype(int)

    def numbers(self, header: str) -> Floats:
        """NaN where a cell is empty."""
        column = self.columns[header]
        if _is_numeric(column) or (pa.types.is_string(column.type) and not self._cells_with_commas):
            with contextlib.suppress(pa.ArrowInvalid):
                values = _numpy(column.cast(pa.float64(), safe=False).fill_null(np.nan))
                if not np.isinf(values).any():
                    return values.copy()
        which = self.labels(header)[1]
        table = self._table({header: (header, None)}, np.unique(which, return_index=True)[1])
        # The other columns may show which mark is the decimal one.
        others = {"": Column("", None, self._cells_with_commas)}
        return numbers(replace(table, columns=table.columns | others), header)[which]

    def seconds(
        self, named: Mapping[str, tuple[str, str | None]], time_format: str | None
    ) -> tuple[Floats | None, tuple[str, ...]]:
        """As `times_s`. `named` has the header and the unit of those of its columns that there are."""
        alone = "time" in named and "date" not in named and time_format is None
        if alone and (seconds := _plain_seconds(self.columns[named["time"][0]])) is not None:
            return seconds, ()
        new = np.arange(len(self)) == 0
        for header, _ in named.values():
            new[1:] |= np.diff(self.labels(header)[1]) != 0
        seconds, notes = times_s(self._table(named, np.flatnonzero(new)), time_format)
        return None if seconds is None else seconds[np.cumsum(new) - 1], notes

    def refuse(self, header: str, wrong: Bools, problem: str) -> None:
        """Name the first of the `wrong` rows, if there is one."""
        if wrong.any():
            raise self._table({header: (header, None)}, np.flatnonzero(wrong)[:1]).error(header, 0, problem)

    @cached_property
    def _cells_with_commas(self) -> list[str]:
        texts = (column for column in self.columns.values() if pa.types.is_string(column.type))
        found = (column.filter(pc.match_substring(column, ",")).unique() for column in texts)
        return [cell for cells in found for cell in cells.to_pylist()]

    def _text(self, header: str) -> pa.Array:
        column = self.columns[header]
        with reading(self.path, f"a table with one value in each row of '{header}'"):
            return column.cast(pa.string()).fill_null("")

    def _table(self, named: Mapping[str, tuple[str, str | None]], rows: Ints) -> Table:
        columns = {
            name: Column(header, unit, self._text(header).take(rows).to_pylist())
            for name, (header, unit) in named.items()
        }
        others = tuple(self.columns.keys() - {header for header, _ in named.values()})
        return Table(self.path, columns, self.lines[rows].tolist(), self.delimiter, others)


def read_frame(path: Path, names: Names) -> Frame:
    """Every column of a CSV or Parquet file. `names` only show which line is the header."""
    if is_parquet(path):
        import pyarrow.parquet as pq

        with reading(path, "a Parquet table"), pq.ParquetFile(path) as file:
            table = file.read()
        return _frame(path, table.column_names, table.columns, np.arange(1, len(table) + 1))
    text = plain_characters(read_text(path)).rstrip("\n")
    with reading(path, "a CSV table"):
        line, delimiter, headers = csv_header(text, names)
    if (plain := _plain_csv(text, line, delimiter, len(headers))) is not None:
        return _frame(path, headers, plain.columns, line + 1 + np.arange(len(plain)), delimiter)
    exact = {header: re.escape(snake_case(header)) for header in headers if snake_case(header)}
    if not exact:
        raise UserError(f"{path} has no header that names its columns")
    _refuse_repeated(path, headers)
    spelled = read_table(path, exact)
    columns = [pa.array(column.cells, pa.string()) for column in spelled.columns.values()]
    return _frame(path, list(spelled.columns), columns, np.array(spelled.lines, int), spelled.delimiter)


def frame_of(table: Any) -> Frame:
    """From a pandas DataFrame or a mapping of columns, in which a single value stands for a whole column."""
    path = Path("the table")
    if not isinstance(table, Mapping):
        table = table.reset_index(allow_duplicates=True) if any(table.index.names) else table
    headers, given = [str(header) for header, _ in table.items()], [values for _, values in table.items()]
    single = [isinstance(values, str) or not hasattr(values, "__len__") for values in given]
    lengths = {
        header: len(values) for header, values, one in zip(headers, given, single, strict=True) if not one
    }
    if len(set(lengths.values())) > 1:
        raise UserError(f"the table's columns must have one length, but have {lengths}")
    rows = next(iter(lengths.values()), 1)
    columns = [
        _array(header, [values] * rows if one else values)
        for header, values, one in zip(headers, given, single, strict=True)
    ]
    return _frame(path, headers, columns, np.arange(1, rows + 1))


def _array(header: str, values: Any) -> pa.Array:
    with contextlib.suppress(pa.ArrowException, TypeError, ValueError, OverflowError):
        return pa.array(values, from_pandas=True)
    # Names and numbers may be mixed.
    cells = np.asarray(values, object)
    if cells.ndim != 1:
        raise UserError(f"the table's column '{header}' must hold one value in each row")
    return pa.array(cells.astype(str))


def _plain_csv(text: str, header_line: int, delimiter: str, columns: int) -> pa.Table | None:
    """None unless each line under the header is a whole row."""
    import pyarrow.csv as arrow_csv

    body = "".join(text.split("\n", header_line)[header_line:])
    if delimiter == " " or body.startswith("#") or "\n#" in body:
        return None
    names = [str(number) for number in range(columns)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(body.encode()),
            arrow_csv.ReadOptions(column_names=names),
            arrow_csv.ParseOptions(delimiter=delimiter),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return table if len(table) == body.count("\n") + 1 else None


def _frame(
    path: Path, headers: Sequence[str], columns: Sequence[Any], lines: Ints, delimiter: str | None = None
) -> Frame:
    _refuse_repeated(path, headers)
    tidy = {
        header: _tidy(column) for header, column in zip(headers, columns, strict=True) if snake_case(header)
    }
    return Frame(path, tidy, lines, delimiter)


def _refuse_repeated(path: Path, headers: Sequence[str]) -> None:
    seen = [snake_case(header) for header in headers]
    for header, plain in zip(headers, seen, strict=True):
        if plain and seen.count(plain) > 1:
            raise UserError(f"{path} has two columns called '{header}'; rename or remove one")


def _tidy(column: Any) -> pa.Array:
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    if pa.types.is_floating(column.type):
        return pc.if_else(pc.is_nan(column), None, column.cast(pa.float64()))
    if not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
        return column
    text = pc.utf8_trim(column.cast(pa.string()), ' \t"')
    return pc.if_else(pc.equal(text, ""), None, text)


def _plain_seconds(column: pa.Array) -> Floats | None:
    """Of dates and durations that have only one meaning."""
    if pa.types.is_string(column.type) and _ISO_TIME.match(column[0].as_py() or ""):
        for zone in (None, "UTC"):
            with contextlib.suppress(pa.ArrowInvalid):
                return _plain_seconds(column.cast(pa.timestamp("ns", zone)))
    if not (pa.types.is_timestamp(column.type) or pa.types.is_duration(column.type)):
        return None
    ticks = column.cast(pa.int64()).cast(pa.float64(), safe=False)
    return _numpy(ticks.fill_null(np.nan)) * SECONDS_IN[column.type.unit]


def _is_numeric(column: pa.Array) -> bool:
    return bool(pa.types.is_floating(column.type) or pa.types.is_integer(column.type))


def _numpy(column: pa.Array) -> np.ndarray:
    # Arrow's own conversion imports pandas, which is slow to start.
    return np.from_dlpack(column)
