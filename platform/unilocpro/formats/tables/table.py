"""CSV and Parquet tables as columns of text, found by the many names that people give them."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from unilocpro.errors import UserError
from unilocpro.formats.failures import reading
from unilocpro.formats.text import plain_characters, read_text

Names = Mapping[str, str]
"""For each wanted column, a pattern for its header in snake case. A group `unit` captures the unit."""

_HEADER_WITHIN_LINES = 100
# Stands in for a comment, so that later lines keep their numbers. No text file holds it.
_COMMENT = "\0"
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")


@dataclass(frozen=True)
class Column:
    header: str
    unit: str | None
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """`lines` has each row's line in a CSV file, or its number in a Parquet file, which has no delimiter."""

    path: Path
    columns: dict[str, Column]
    lines: list[int]
    delimiter: str | None
    ignored: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Sequence[int]) -> Self:
        columns = {name: replace(c, cells=[c.cells[row] for row in rows]) for name, c in self.columns.items()}
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def without_empty_rows(self) -> Self:
        rows = zip(*(column.cells for column in self.columns.values()), strict=True)
        return self.take([row for row, cells in enumerate(rows) if any(cells)])

    def quote(self, row: int) -> str:
        return f"'{', '.join(column.cells[row][:30] for column in self.columns.values())}'"

    def error(self, name: str, row: int, problem: str) -> UserError:
        column, place = self.columns[name], "line" if self.delimiter else "row"
        where = f"{self.path}, {place} {self.lines[row]}, column '{column.header}'"
        return UserError(f"{where}: '{column.cells[row][:60]}' {problem}")


def read_table(path: Path, names: Names, texts: Collection[str] = ()) -> Table:
    """`texts` are those of `names` whose values are free text, and so may start with #."""
    return _read_parquet(path, names) if is_parquet(path) else _read_csv(path, names, texts)


def is_parquet(path: Path) -> bool:
    with reading(path, "a table"), path.open("rb") as file:
        return file.read(4) == b"PAR1" or path.suffix.lower() == ".parquet"


def csv_header(text: str, names: Names) -> tuple[int, str, list[str]]:
    """The header's line, its delimiter and its cells."""
    head = text.split("\n", _HEADER_WITHIN_LINES)[:_HEADER_WITHIN_LINES]
    return _find_header(io.StringIO("\n".join(head)), names)


def _read_parquet(path: Path, names: Names) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with reading(path, "a Parquet table"), pq.ParquetFile(path) as file:
        headers = file.schema_arrow.names
        found = _find_columns(path, headers, names)
        columns = {}
        for name, (index, unit) in found.items():
            values = file.read([headers[index]]).column(0)
            if pa.types.is_nested(values.type):
                raise UserError(f"{path}: column '{headers[index]}' must hold one value in each row")
            if pa.types.is_duration(values.type):
                unit, values = values.type.unit, values.cast(pa.int64())
            if pa.types.is_floating(values.type):
                values = values.cast(pa.float64())
            cells = [(cell or "").strip() for cell in values.cast(pa.string()).to_pylist()]
            columns[name] = Column(headers[index], unit, cells)
        return Table(path, columns, list(range(1, file.metadata.num_rows + 1)), None, _others(headers, found))


def _read_csv(path: Path, names: Names, texts: Collection[str]) -> Table:
    text = io.StringIO(plain_characters(read_text(path)).rstrip("\n"))
    with reading(path, "a CSV table"):
        header_line, delimiter, headers = _find_header(text, names)
        found = _find_columns(path, headers, names)
        columns = {name: Column(headers[index], unit, []) for name, (index, unit) in found.items()}
        text.seek(0)
        rest = [line.strip(" \n") + "\n" for line in itertools.islice(text, header_line, None)]
        starts_with_text = all(index > 0 or name in texts for name, (index, _) in found.items())
        rest = _without_comments(rest, delimiter, len(headers), starts_with_text)
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
        lines = []
        for row in reader:
            # A blank line can be an empty value only where there is one column.
            if row == [_COMMENT] or (not row and len(headers) > 1):
                continue
            lines.append(header_line + reader.line_num)
            if any(cell.strip() for cell in row[len(headers) :]):
                raise UserError(
                    f"{path}, line {lines[-1]}: {len(row)} values under {len(headers)} headers; "
                    "with decimal commas, separate the columns by semicolons"
                )
            for name, (index, _) in found.items():
                columns[name].cells.append(row[index].strip() if index < len(row) else "")
    return Table(path, columns, lines, delimiter, _others(headers, found))


def _without_comments(lines: list[str], delimiter: str, columns: int, starts_with_text: bool) -> list[str]:
    """A line that starts with # is a row if its first cell is an error value, or a name beside other values."""
    all_marked = all(line.startswith("# ") for line in lines if line.strip(delimiter + "\n"))

    def is_comment(line: str) -> bool:
        first, *others = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if SPREADSHEET_ERROR.fullmatch(first.strip()):
            return False
        like_a_row = columns == 1 or (len(others) >= columns - 1 and any(cell.strip() for cell in others))
        like_a_name = all_marked or re.match(r"#+[^#\s]|# \d+\s*$", first) is not None
        return not (starts_with_text and like_a_row and like_a_name)

    return [_COMMENT + "\n" if line.startswith("#") and is_comment(line) else line for line in lines]


def _find_header(text: io.StringIO, names: Names) -> tuple[int, str, list[str]]:
    """The line and the delimiter that give the most known names. Titles and `sep=` lines give fewer."""
    lines = [
        line.strip(" \n").lstrip("#%").lstrip(" ") for line in itertools.islice(text, _HEADER_WITHIN_LINES)
    ]
    for delimiters in (";\t,|", " "):
        candidates = []
        for (number, line), delimiter in itertools.product(enumerate(lines, 1), delimiters):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            known = sum(identify(cell, names) is not None for cell in cells)
            if known:
                # A title may be a known name, and so may the value "LoS": hence the last, but not for that.
                order = -number if known == 1 and {"los", "nlos"} & set(map(snake_case, cells)) else number
                candidates.append(((known, len(cells), order), (number, delimiter, cells)))
        if candidates:
            number, delimiter, cells = max(candidates, key=lambda candidate: candidate[0])[1]
            return number, delimiter, [cell.strip() for cell in cells]
    return 1, ";", [next((line[:80] for line in lines if line), "")]


def _find_columns(path: Path, headers: list[str], names: Names) -> dict[str, tuple[int, str | None]]:
    found: dict[str, tuple[int, str | None]] = {}
    for index, header in enumerate(headers):
        if match := identify(header, names):
            name, unit = match
            if name in found:
                first = headers[found[name][0]]
                raise UserError(f"{path}: both '{first}' and '{header}' could be the {name}; rename one")
            found[name] = (index, unit)
    if not found:
        raise UserError(
            f"{path} has no header with a known column ({', '.join(names)}); it begins '{', '.join(headers)}'"
        )
    return found


def identify(header: str, names: Names) -> tuple[str, str | None] | None:
    for name, pattern in names.items():
        if match := re.fullmatch(pattern, snake_case(header)):
            return name, match.groupdict().get("unit")
    return None


def snake_case(header: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", re.sub("[µμ]", "u", header.lower())))


def _others(headers: list[str], found: dict[str, tuple[int, str | None]]) -> tuple[str, ...]:
    used = {index for index, _ in found.values()}
    return tuple(header for index, header in enumerate(headers) if header and index not in used)
