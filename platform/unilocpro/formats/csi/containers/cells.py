"""MATLAB's cell arrays and arrays of structs, which people fill with one sample at a time."""

from pathlib import Path

import numpy as np

from unilocpro.errors import UserError
from unilocpro.formats.csi.containers.stored import Index, StoredArray, as_complex

CELLS_MARK = "{:}"


def stacked_cells(path: Path, name: str, cells: list[StoredArray]) -> dict[str, StoredArray]:
    """The cells as one array under `name{:}`, with a first axis for them. Nothing if they hold no matrices."""
    if not any(cell.is_numeric and sum(size > 1 for size in cell.shape) > 1 for cell in cells):
        return {}
    first, is_complex = cells[0], any(cell.is_complex for cell in cells)
    dtype = np.dtype(complex if is_complex else float)

    def one(cell: StoredArray, index: Index) -> np.ndarray:
        values = np.asarray(cell.read(index))
        return as_complex(values) if cell.is_complex else values

    def read(index: Index) -> np.ndarray:
        if isinstance(index[0], int):
            return one(cells[index[0]], index[1:]).astype(dtype)
        return np.array([one(cell, index[1:]) for cell in cells[index[0]]], dtype)

    for number, cell in enumerate(cells, 1):
        if cell.shape != first.shape or not cell.is_numeric:
            refusal = UserError(
                f"{path}: '{name}' has cells of different shapes or types ({first.shape} in the first, "
                f"{cell.shape} in number {number}); give every cell one sample, with zeros for a missing one, "
                "or join them along the samples with cat"
            )
            return {name + CELLS_MARK: StoredArray((len(cells),), dtype, read, refusal)}
    return {name + CELLS_MARK: StoredArray((len(cells), *first.shape), dtype, read)}
