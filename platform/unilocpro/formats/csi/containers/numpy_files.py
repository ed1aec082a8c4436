"""NumPy's .npy and .npz, mapped into memory and never unpickled."""

import functools
import math
import shutil
import struct
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from unilocpro.errors import UserError
from unilocpro.formats.csi.containers.stored import Index, StoredArray
from unilocpro.formats.failures import pickle_refusal, reading, writing

_ZIP_HEADER = struct.Struct("<26xHH")

_Place = tuple[Path | IO[bytes], int]
"""A file, and where in it the .npy bytes begin."""


def npy_array(path: Path) -> StoredArray:
    with reading(path, "a NumPy file"), path.open("rb") as file:
        array = _mapped(path, file, path.stat().st_size, lambda: (path, 0))
    if array.refusal:
        raise array.refusal
    return array


def npy_arrays(path: Path, open_files: ExitStack) -> dict[str, StoredArray]:
    return {path.stem: npy_array(path)}


def npz_arrays(path: Path, open_files: ExitStack) -> dict[str, StoredArray]:
    arrays = {}
    with reading(path, "a NumPy archive"):
        archive = open_files.enter_context(zipfile.ZipFile(path))
        if any(name.endswith(".pkl") for name in archive.namelist()):
            raise pickle_refusal(path)
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                place = functools.cache(functools.partial(_place, path, archive, member, open_files))
                with archive.open(member) as file:
                    arrays[member.filename.removesuffix(".npy")] = _mapped(
                        path, file, member.file_size, place
                    )
    return arrays


def _mapped(path: Path, file: IO[bytes], size: int, place: Callable[[], _Place]) -> StoredArray:
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, fortran_order, dtype = read_header(file)
    header_bytes = file.tell()
    expected = header_bytes + math.prod(shape) * dtype.itemsize
    if size < expected and not dtype.hasobject:
        raise UserError(f"{path} is truncated: shape {shape} needs {expected:,} bytes, and it has {size:,}")

    def read(index: Index) -> np.ndarray:
        # A new mapping for each read: one that stayed would keep every page it touched resident.
        with reading(path, "a NumPy file"):
            holder, start = place()
            mapped = np.memmap(holder, dtype, "r", start + header_bytes, shape, "F" if fortran_order else "C")
            return np.asarray(mapped[index])

    return StoredArray(shape, dtype, read, pickle_refusal(path) if dtype.hasobject else None)


def _place(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo, open_files: ExitStack) -> _Place:
    if member.compress_type == zipfile.ZIP_STORED:
        with path.open("rb") as file:
            file.seek(member.header_offset)
            name_bytes, extra_bytes = _ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size))
            return path, file.tell() + name_bytes + extra_bytes
    folder = Path(tempfile.gettempdir())
    if shutil.disk_usage(folder).free < member.file_size:
        raise UserError(
            f"{path} is compressed, and unpacking it needs {member.file_size / 2**30:.1f} GiB in {folder}; "
            "set TMPDIR to a larger disk"
        )
    with writing(folder), archive.open(member) as packed:
        unpacked = open_files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(packed, unpacked)
        unpacked.flush()
    return unpacked, 0
