"""HDF5, and MATLAB v7.3, which is HDF5 with reversed axes."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from unilocpro.formats.csi.containers.cells import stacked_cells
from unilocpro.formats.csi.containers.stored import Index, StoredArray
from unilocpro.formats.failures import reading

_KIND = "an HDF5 or MATLAB v7.3 file"
# Compressed chunks often span many samples, and would be unpacked again for each read.
_CHUNK_CACHE_BYTES = 128 * 2**20


def hdf5_arrays(path: Path, open_files: ExitStack) -> dict[str, StoredArray]:
    """MATLAB's arrays get the axis order that MATLAB shows."""
    import h5py

    arrays: dict[str, StoredArray] = {}

    def collect(name: str, item: Any) -> None:
        # MATLAB keeps the contents of cells under #refs#.
        if not isinstance(item, h5py.Dataset) or not item.shape or name.startswith("#"):
            return
        in_matlabs_order = from_matlab or "MATLAB_class" in item.attrs
        if in_matlabs_order and h5py.check_ref_dtype(item.dtype):
            cells = [file[reference] for reference in item[()].flat]
            if all(isinstance(cell, h5py.Dataset) for cell in cells):
                arrays.update(stacked_cells(path, name, [_stored(path, cell, -1) for cell in cells]))
        else:
            arrays[name] = _stored(path, item, -1 if in_matlabs_order else 1)

    with reading(path, _KIND):
        with path.open("rb") as raw:
            from_matlab = raw.read(6) == b"MATLAB"
        file = h5py.File(path, "r", locking="best-effort", rdcc_nbytes=_CHUNK_CACHE_BYTES)
        open_files.enter_context(file).visititems(collect)
    return arrays


def _stored(path: Path, dataset: Any, step: int) -> StoredArray:
    def read(index: Index) -> np.ndarray:
        with reading(path, _KIND):
            values = dataset[index[::step]]
        return values.T if step < 0 else values

    return StoredArray(dataset.shape[::step], dataset.dtype, read)
