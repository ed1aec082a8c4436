"""MATLAB files. Up to v7, a variable can only be read whole."""

import functools
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from unilocpro.errors import UserError
from unilocpro.formats.csi.containers.cells import stacked_cells
from unilocpro.formats.csi.containers.hdf5 import hdf5_arrays
from unilocpro.formats.csi.containers.stored import StoredArray, in_memory
from unilocpro.formats.failures import reading

MAX_V5_VALUES = 2**27
MAX_V5_BYTES = 2**31

_KIND = "a MATLAB file"
_HEADER_BYTES = 128
_HDF5_VERSION_MARK = b"\0\2IM"
_COMPLEX_FLAG = 0x800
_COMPRESSED = 15
_CELL, _STRUCT, _NUMERIC = 1, 2, range(6, 16)
_USE_V73 = "save it with save(..., '-v7.3'), which is streamed"


def matlab_arrays(path: Path, open_files: ExitStack) -> dict[str, StoredArray]:
    """The fields of a struct are listed as `struct/field`, and cells as `name{:}`."""
    with reading(path, _KIND), path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    if header.startswith((b"MATLAB 7.3", b"\x89HDF")) or header.endswith(_HDF5_VERSION_MARK):
        return hdf5_arrays(path, open_files)
    if header[126:] not in (b"IM", b"MI"):
        raise UserError(f"{path} is truncated or not a MATLAB file of v5 or later; {_USE_V73}")
    arrays = {}
    order = "<" if header[126:] == b"IM" else ">"
    with reading(path, _KIND):
        for head in _variable_heads(path, order):
            flags, rest = _element(head, order)
            (bits,) = struct.unpack_from(order + "I", flags)
            if (kind := bits & 0xFF) not in (_CELL, _STRUCT) and kind not in _NUMERIC:
                continue
            sizes, rest = _element(rest, order)
            shape = tuple(np.frombuffer(sizes, order + "i4").tolist())
            name = _element(rest, order)[0].decode("latin-1")
            if name and kind in _NUMERIC:
                arrays[name] = _lazy(path, name, shape, bool(bits & _COMPLEX_FLAG))
            elif name:
                arrays |= dict(_fields(path, name, _load(path, name)))
    return arrays


def _variable_heads(path: Path, order: str) -> Iterator[bytes]:
    """The first bytes of each variable. SciPy's listing misses what is complex or cut short."""
    size = path.stat().st_size
    if size > MAX_V5_BYTES:
        raise UserError(f"{path} is above the limit of {MAX_V5_BYTES >> 30} GiB for MATLAB v5; {_USE_V73}")
    with path.open("rb") as file:
        start = _HEADER_BYTES
        while start < size:
            file.seek(start)
            head = file.read(2048)
            kind, length = struct.unpack_from(order + "II", head)
            start += 8 + length
            if start > size:
                raise UserError(f"{path} is truncated: it needs {start:,} bytes, and has {size:,}")
            yield (zlib.decompressobj().decompress(head[8:], 512) if kind == _COMPRESSED else head)[8:]


def _element(data: bytes, order: str) -> tuple[bytes, bytes]:
    """The first element's content, and what follows it. Up to four bytes are packed into the tag."""
    tag, length = struct.unpack_from(order + "II", data)
    if packed := tag >> 16:
        return data[4 : 4 + packed], data[8:]
    return data[8 : 8 + length], data[8 + length + -length % 8 :]


def _lazy(path: Path, name: str, shape: tuple[int, ...], is_complex: bool) -> StoredArray:
    whole = functools.cache(lambda: _load(path, name))
    too_large = f"{path}: '{name}' is above the limit of {MAX_V5_VALUES:,} values for MATLAB v5; {_USE_V73}"
    refusal = UserError(too_large) if math.prod(shape) > MAX_V5_VALUES else None
    return StoredArray(shape, np.dtype(complex if is_complex else float), lambda at: whole()[at], refusal)


def _load(path: Path, name: str) -> np.ndarray:
    import scipy.io

    with reading(path, _KIND):
        return scipy.io.loadmat(str(path), appendmat=False, variable_names=[name])[name]


def _fields(path: Path, name: str, value: object) -> Iterator[tuple[str, StoredArray]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for field in value.dtype.names:
            yield from _fields(
                path, f"{name}/{field}", value[field].flat[0] if value.size == 1 else value[field]
            )
    elif value.dtype.hasobject:
        cells = [in_memory(np.asarray(cell)) for cell in value.ravel(order="F")]
        yield from stacked_cells(path, name, cells).items()
    else:
        yield name, in_memory(value)
