"""Names for the array types used in signatures, and arrays as kernels want them."""

from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Metres = Floats

Value = TypeVar("Value")


def writable(value: Value) -> Value:
    """With copies of the read-only arrays in it, or in its named tuples.

    Ray delivers arrays read-only, and Numba would compile a kernel again for each mixture of the two kinds.
    """
    if isinstance(value, np.ndarray) and not value.flags.writeable:
        return cast(Value, value.copy())
    make = getattr(value, "_make", None)
    return make(map(writable, cast(tuple[Any, ...], value))) if make else value
