"""CSI comes at any scale and precision."""

import numpy as np

from unilocpro.arrays import Complexes


def unit_scale(csi: Complexes) -> tuple[Complexes | None, int]:
    """A copy in single precision with a peak near one, and the power of two that it was divided by.

    That division is exact, so single and double precision inputs give the same copy. There is no copy of CSI that is
    all zeros or not finite.
    """
    parts = np.ascontiguousarray(csi, np.result_type(csi, np.complex64))
    parts = parts.view(parts.real.dtype)
    largest = max(parts.max(), -parts.min())
    if not 0 < largest < np.inf:
        return None, 0
    exponent = int(np.frexp(largest)[1])
    scaled = parts * parts.dtype.type(2.0**-exponent) if abs(exponent) < 100 else np.ldexp(parts, -exponent)
    return scaled.astype(np.float32, copy=False).view(np.complex64), exponent
