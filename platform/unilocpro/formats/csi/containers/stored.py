"""An array that stays in its file until a part of it is asked for."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from unilocpro.arrays import Complexes
from unilocpro.errors import UserError

Index = tuple[int | slice, ...]

_PART_NAMES = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))


@dataclass(frozen=True)
class StoredArray:
    """One array of a container.

    Attributes:
        read: Takes one entry for each axis. May return a view, which the caller must not keep unless `lasting`.
        refusal: Why it must not be read. That is an error only if this array is the one wanted.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Index], np.ndarray]
    refusal: UserError | None = None
    lasting: bool = False

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c" or _part_fields(self.dtype) is not None

    @property
    def is_numeric(self) -> bool:
        return self.is_complex or self.dtype.kind in "iuf"

    def read_all(self) -> np.ndarray:
        if self.refusal:
            raise self.refusal
        return np.array(self.read((slice(None),) * len(self.shape)))


def in_memory(array: np.ndarray) -> StoredArray:
    # Numba would compile its kernels once more for a view that is read-only or misaligned.
    return StoredArray(array.shape, array.dtype, array.__getitem__, lasting=array.flags.behaved)


def as_complex(values: np.ndarray, *, copy: bool = True) -> Complexes:
    """A C-contiguous array from complex values, a real/imag compound, or reals with a last axis of two."""
    if values.dtype.kind == "c":
        return np.array(values, _complex_type(values.real.dtype), order="C", copy=copy or None)
    fields = _part_fields(values.dtype)
    real, imag = (values[field] for field in fields) if fields else np.moveaxis(values, -1, 0)
    joined = np.empty(real.shape, _complex_type(real.dtype))
    # Not real + 1j * imag, which turns an infinity into NaN.
    joined.real, joined.imag = real, imag
    return joined


def _complex_type(part: np.dtype) -> type[np.complex64 | np.complex128]:
    return np.complex64 if np.can_cast(part, np.float32) else np.complex128


def _part_fields(dtype: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    return next(((names[re], names[im]) for re, im in _PART_NAMES if names.keys() == {re, im}), None)
