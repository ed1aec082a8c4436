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
from unilocpro.formats.containers.hdf5 import hdf5_arrays
from unilocpro.formats.containers.stored import StoredArray, in_memory
from unilocpro.formats.failures import reading

MAX_V5_VALUES = 2**27
MAX_V5_BYTES = 2**31

_KIND = "a MATLAB file"
_HEADER_BYTES = 128
_COMPLEX_FLAG = 0x800
_COMPRESSED = 15
_NUMERIC = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_USE_V73 = "save it with save(..., '-v7.3'), which is streamed"


def matlab_arrays(path: Path, open_files: ExitStack) -> dict[str, StoredArray]:
    """The fields of a struct are listed as `struct/field`."""
    with reading(path, _KIND), path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    if header.startswith((b"MATLAB 7.3", b"\x89HDF")):
        return hdf5_arrays(path, open_files)
    if header[126:] not in (b"IM", b"MI"):
        raise UserError(f"{path} is truncated or not a MATLAB file of v5 or later; {_USE_V73}")
    import scipy.io

    arrays = {}
    with reading(path, _KIND):
        complex_flags = list(_complex_flags(path, "<" if header[126:] == b"IM" else ">"))
        variables = scipy.io.whosmat(str(path), appendmat=False)
        for (name, shape, kind), is_complex in zip(variables, complex_flags, strict=True):
            if kind in _NUMERIC:
                arrays[name] = _lazy(path, name, shape, is_complex)
            elif kind == "struct" and shape == (1, 1):
                arrays |= dict(_fields(name, _load(path, name)))
    return arrays


def _complex_flags(path: Path, byte_order: str) -> Iterator[bool]:
    """Walk the variables' headers for what SciPy tells only by loading: complex or not, whole or not."""
    size = path.stat().st_size
    if size > MAX_V5_BYTES:
        raise UserError(f"{path} is above the limit of {MAX_V5_BYTES >> 30} GiB for MATLAB v5; {_USE_V73}")
    with path.open("rb") as file:
        start = _HEADER_BYTES
        while start < size:
            file.seek(start)
            head = file.read(1024)
            kind, length = struct.unpack_from(byte_order + "II", head)
            start += 8 + length
            if start > size:
                raise UserError(f"{path} is truncated: it needs {start:,} bytes, and has {size:,}")
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(head[8:], 20)
            yield bool(struct.unpack_from(byte_order + "I", head, 16)[0] & _COMPLEX_FLAG)


def _lazy(path: Path, name: str, shape: tuple[int, ...], is_complex: bool) -> StoredArray:
    @functools.cache
    def whole() -> np.ndarray:
        if math.prod(shape) > MAX_V5_VALUES:
            raise UserError(
                f"{path}: '{name}' is above the limit of {MAX_V5_VALUES:,} values for MATLAB v5; {_USE_V73}"
            )
        return _load(path, name)

    return StoredArray(shape, np.dtype(complex if is_complex else float), lambda index: whole()[index])


def _load(path: Path, name: str) -> np.ndarray:
    import scipy.io

    with reading(path, _KIND):
        return scipy.io.loadmat(str(path), appendmat=False, variable_names=[name])[name]


def _fields(name: str, value: object) -> Iterator[tuple[str, StoredArray]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}/{field}", value[field].flat[0])
    elif not value.dtype.hasobject:
        yield name, in_memory(value)
