"""Numbers and flags in a table's cells, in any locale, without guessing."""

import contextlib
import math
import re

import numpy as np

from unilocpro.arrays import Floats
from unilocpro.formats.tables.table import Table

EMPTY = frozenset({"", "nan", "na", "n/a", "#n/a", "<na>", "nat", "null", "none", "-", "?", "unknown"})

_YES = {"1", "true", "t", "yes", "y", "wahr", "vrai", "verdadero", "ja", "oui"}
_NO = {"0", "false", "f", "no", "n", "falsch", "faux", "falso", "nein", "non"}
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def is_number(cell: str) -> bool:
    return bool(_readings(cell))


def numbers(table: Table, name: str) -> Floats:
    """The column's values, NaN where a cell is empty."""
    cells = table.columns[name].cells
    if not _has_commas(table):
        # The usual table, read many times faster than cell by cell.
        with contextlib.suppress(ValueError):
            values = np.array([cell or "nan" for cell in cells], np.float64)
            if not np.isinf(values).any():
                return values
    values = np.full(len(table), np.nan)
    table_mark: str | None = None
    for row, cell in enumerate(cells):
        if cell.lower() in EMPTY:
            continue
        readings = _readings(cell)
        if len(set(readings.values())) > 1:
            table_mark = table_mark or _decimal_mark(table)
            if table_mark not in cell:
                options = " or ".join(f"{value:g}" for value in readings.values())
                raise table.error(name, row, f"could be {options}; use decimal points and no digit grouping")
            values[row] = readings[table_mark]
        elif readings and math.isfinite(value := next(iter(readings.values()))):
            values[row] = value
        else:
            raise table.error(name, row, "is not a number; correct it or leave the cell empty")
    return values


def los_flags(table: Table, name: str, *, yes_means_los: bool) -> Floats:
    """1 for line of sight, 0 for none, NaN for unknown."""
    flags = np.empty(len(table))
    for row, cell in enumerate(table.columns[name].cells):
        if (flag := los_flag(cell, yes_means_los=yes_means_los)) is None:
            raise table.error(name, row, "is not a flag; write 1 or 0, yes or no, LoS or NLoS, or nothing")
        flags[row] = flag
    return flags


def los_flag(cell: str, *, yes_means_los: bool = True) -> float | None:
    """One of `los_flags`, or None if the cell is no flag."""
    word = re.sub(r"^\+?(-?[01])([.,]0*)?(e[-+]?0+)?$", r"\1", cell.strip().lower())
    if word in _YES or word in _NO:
        return float((word in _YES) == yes_means_los)
    # DeepMIMO marks users without any path by -1.
    return math.nan if word in EMPTY or word == "-1" else {"los": 1.0, "nlos": 0.0}.get(word)


def _has_commas(table: Table) -> bool:
    return any("," in "".join(column.cells) for column in table.columns.values())


def _readings(cell: str) -> dict[str, float]:
    """The cell's value for each decimal mark under which it is a number."""
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(cell)
    }


def _decimal_mark(table: Table) -> str:
    """The mark that the table's unambiguous numbers use, else its delimiter's custom, else "mixed"."""
    marks: set[str] = set()
    for column in table.columns.values():
        for cell in set(column.cells):
            if len(readings := _readings(cell)) == 1:
                marks.update(readings)
    if not marks and table.delimiter == ";" and len(table.columns) + len(table.ignored) > 1:
        return "," if _has_commas(table) else "."
    return "mixed" if len(marks) > 1 else next(iter(marks), ".")
