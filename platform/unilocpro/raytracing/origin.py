"""Sionna works in single precision, whose steps are half a metre at a UTM northing. So it traces near zero."""

from collections.abc import Sequence

# Up to here, a step of single precision is about a tenth of a millimetre at most.
_NEAR_M = 1000.0


def local_origin(place: Sequence[float]) -> tuple[float, float]:
    """The x and y to subtract from all coordinates round `place`."""
    x, y = place[:2]
    return (float(round(x)), float(round(y))) if max(abs(x), abs(y)) > _NEAR_M else (0.0, 0.0)
