"""Tell a true first arrival from a ghost, which a fit makes of whatever its model gets wrong.

An error across the band copies a path to other delays at its own angle, and an error across the array copies it to
other angles at its own delay. A ghost therefore shares a row or a column of the spectrum with its parent.
"""

import numpy as np

from unilocpro.arrays import Complexes, Floats, Ints
from unilocpro.compiled import inner, kernel
from unilocpro.radio.fitting.refinement import power
from unilocpro.radio.fitting.responses import Optics, Window, responses

# What is left in a row is like noise, which passes this many times its mean almost never.
_ABOVE_MISMATCH = 15.0
# Where the search ends, it leaves ghosts of all that it did not fit.
_ABOVE_FLOOR = 5.0
_SAME_ANGLE_BINS = 0.5
_MIRROR_BINS, _MIRROR_POWER = 0.4, 0.25
_FAINT = 0.1
# Scrambled phases put a third of the power in bins this much above the mean, and a few waves nearly all of it.
_BRIGHT, _SHARP_SHARE = 2.3, 0.55
FEWEST_ROWS, CLEAR_OF_NOISE = 24, 5.0


@kernel(fastmath=True)
def judge(
    optics: Optics,
    whole: Window,
    spectrum: Complexes,
    bins: Floats,
    gain: Complexes,
    noise_power: float,
    floor: float,
) -> tuple[int, bool]:
    """Judge paths that are sorted by delay, earliest first. `floor` is the power at which the search for them ended.

    Returns:
        How many of the first are ghosts, and whether the strongest path is a wave at all. It is none if its delay
        holds about as much power at every other angle, as when the antennas' phases are scrambled.
    """
    count = len(bins)
    strength = np.zeros(count)
    for path in range(count):
        for part in range(gain.shape[1]):
            strength[path] += power(gain[path, part])
    strongest = strength.argmax()
    sharp = _is_sharp(spectrum, int(np.rint(bins[strongest, -1])) % spectrum.shape[2], noise_power)
    # Two paths that nearly meet can have large gains that cancel.
    lone = count == 1 or abs(_apart(bins[0, -1], bins[1, -1], optics.sizes[-1])) > _MIRROR_BINS
    if strongest == 0 or (lone and strength[0] > _FAINT * strength[strongest]):
        return 0, sharp
    rows, columns = responses(optics, whole, bins)
    for path in range(count):
        row, column = _peak(rows[path]), _peak(columns[path])
        heard, in_row, in_column = _mismatch(spectrum, rows, columns, gain, strength, path, row, column)
        peak_share = power(rows[path, row] * columns[path, column])
        if path == strongest or heard > _FAINT * peak_share * strength[strongest]:
            return path, sharp
        stands_out = heard > _ABOVE_MISMATCH * max(
            in_row * power(columns[path, column]), in_column * power(rows[path, row])
        )
        if (
            stands_out
            and heard > _ABOVE_FLOOR * floor * peak_share
            and not _is_ripple(optics.sizes, bins, strength, path)
        ):
            return path, sharp
    return 0, sharp


@inner(fastmath=True)
def _is_sharp(spectrum: Complexes, column: int, noise_power: float) -> bool:
    parts, rows, _ = spectrum.shape
    powers, mean, bright = np.zeros(rows), 0.0, 0.0
    for row in range(rows):
        for part in range(parts):
            powers[row] += power(spectrum[part, row, column])
        mean += powers[row] / rows
    for row in range(rows):
        bright += powers[row] / rows if powers[row] > _BRIGHT * mean else 0.0
    return rows < FEWEST_ROWS or mean < CLEAR_OF_NOISE * parts * noise_power or bright > _SHARP_SHARE * mean


@inner(fastmath=True)
def _peak(response: Complexes) -> int:
    best = 0
    for k in range(len(response)):
        if power(response[k]) > power(response[best]):
            best = k
    return best


@inner(fastmath=True)
def _mismatch(
    spectrum: Complexes,
    rows: Complexes,
    columns: Complexes,
    gain: Complexes,
    strength: Floats,
    judged: int,
    row: int,
    column: int,
) -> tuple[float, float, float]:
    """The power at the `judged` path's peak, and the typical power that is left in a bin of its row and of its column.

    At the peak and along the row, paths about as faint as it are not taken out: they may be the same mismatch.
    """
    parts, height, width = spectrum.shape
    heard, along, across = 0.0, np.zeros(width), np.zeros(height)
    for part in range(parts):
        for k in range(width + height):
            r, c = (row, k) if k < width else (k - width, column)
            left = complex(spectrum[part, r, c])
            for path in range(len(gain)):
                if k >= width or path == judged or _FAINT * strength[path] > strength[judged]:
                    left -= gain[path, part] * rows[path, r] * columns[path, c]
            if k == column:
                heard += power(left + gain[judged, part] * rows[judged, r] * columns[judged, c])
            if k < width:
                along[c] += power(left)
            else:
                across[r] += power(left)
    return heard, _median(along) / np.log(2), _median(across) / np.log(2)


@inner(fastmath=True)
def _median(values: Floats) -> float:
    """To within a few percent, by bisection: Numba's own takes seconds to compile."""
    high = values.max()
    low = 1e-12 * high
    for _ in range(10):
        middle, above = np.sqrt(low * high), 0
        for value in values:
            above += value > middle
        low, high = (middle, high) if 2 * above > len(values) else (low, middle)
    return high


@inner(fastmath=True)
def _is_ripple(sizes: Ints, bins: Floats, strength: Floats, path: int) -> bool:
    """Ripple in a filter makes two like ghosts at a path's angle, as far ahead of it as behind it."""
    for parent in range(len(bins)):
        if strength[path] > _FAINT * strength[parent] or not _same_angle(sizes, bins, path, parent):
            continue
        ahead = _apart(bins[path, -1], bins[parent, -1], sizes[-1])
        for twin in range(len(bins)):
            behind = _apart(bins[parent, -1], bins[twin, -1], sizes[-1])
            alike = _MIRROR_POWER < strength[twin] / strength[path] < 1 / _MIRROR_POWER
            if (
                twin != path
                and alike
                and abs(behind - ahead) < _MIRROR_BINS
                and _same_angle(sizes, bins, twin, parent)
            ):
                return True
    return False


@inner()
def _same_angle(sizes: Ints, bins: Floats, path: int, other: int) -> bool:
    widest = 0.0
    for axis in range(len(sizes) - 1):
        widest = max(widest, abs(_apart(bins[path, axis], bins[other, axis], sizes[axis])))
    return widest < _SAME_ANGLE_BINS


@inner()
def _apart(place: float, other: float, size: int) -> float:
    return (place - other + size / 2) % size - size / 2
