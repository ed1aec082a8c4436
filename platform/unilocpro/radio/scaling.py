"""CSI comes at any scale and precision."""

import math

import numpy as np

from unilocpro.arrays import Complexes, Floats
from unilocpro.compiled import kernel

# Single precision holds the inverses of these powers of two, with room to spare.
ORDINARY_EXPONENTS = 100


def unit_scale(csi: Complexes) -> tuple[Complexes | None, int]:
    """A copy in single precision with a peak near one, and the power of two that it was divided by.

    That division is exact, so single and double precision inputs give the same copy. There is no copy of CSI that is
    all zeros or not finite.
    """
    csi = np.ascontiguousarray(csi, np.result_type(csi, np.complex64))
    if (exponent := peak_exponent(csi)) is None:
        return None, 0
    parts = csi.view(csi.real.dtype)
    ordinary = abs(exponent) < ORDINARY_EXPONENTS
    scaled = parts * parts.dtype.type(2.0**-exponent) if ordinary else np.ldexp(parts, -exponent)
    return scaled.astype(np.float32, copy=False).view(np.complex64), exponent


def peak_exponent(csi: Complexes) -> int | None:
    """The power of two just above the largest part of C-contiguous CSI; None if it is all zeros or not finite."""
    parts = csi.view(csi.real.dtype)
    largest = _largest(parts.reshape(-1)) if parts.dtype == np.float32 else max(parts.max(), -parts.min())
    return math.frexp(largest)[1] if 0 < largest < np.inf else None


@kernel()
def _largest(parts: Floats) -> float:
    """The largest magnitude, in one pass. Without their sign, floats sort as their bits do, and NaN comes last."""
    largest = np.zeros(1, np.int32)
    bits, most = parts.view(np.int32), np.int32(0)
    for index in range(len(bits)):
        most = max(most, np.int32(bits[index] & 0x7FFFFFFF))
    largest[0] = most
    return largest.view(np.float32)[0]
