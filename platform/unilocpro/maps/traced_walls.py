"""The walls that a picture of a floor shows: the middle lines of its dark strokes."""

import numpy as np
import shapely
from scipy import ndimage

from unilocpro.arrays import Bools, Ints

# Finer pixels add time, and nothing that a radio could notice.
_PIXEL_M = 0.04
# Two strokes that are closer than this are the faces of one wall.
_FACES_M = 0.2
# A mark that is smaller than a door is wide is a letter or a chair, and a filled shape that is thicker is no wall.
_DOOR_M = 0.8
# Scanning and JPEG scatter one ink over about this share of its contrast, which must not part it in two.
_GRAIN = 0.25
_NEIGHBOURS = ((-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1))


def traced(grey: Ints, pixel_m: float) -> tuple[np.ndarray, np.ndarray]:
    """Walls as lines and solid shapes as polygons, by column and row, from a picture of bytes."""
    ink, step = _ink(grey), max(int(_PIXEL_M / pixel_m), 1)
    ink = np.pad(ink, [(0, -size % step) for size in ink.shape])
    ink = np.max(ink.reshape(len(ink) // step, step, -1, step), axis=(1, 3))
    door, faces = _DOOR_M / (pixel_m * step), int(_FACES_M / (pixel_m * step))
    margin = faces + 2
    ink = np.pad(_without_small_marks(ink, door), margin)
    solid = ndimage.grey_opening(ink, size=2 * max(int(door / 2), 2) + 1)
    ink = ndimage.grey_closing(ink, size=faces // 2 * 2 + 1)
    # A gap in which nobody could stand is the inside of a wall.
    ink = ~_without_small_marks(~ink, door / 2)
    lines = _without_spurs(_lines(_thinned(ink & ~ndimage.binary_erosion(solid, iterations=2))), door / 2)
    solids = _polygons(solid)
    lines = shapely.get_parts(shapely.difference(lines, shapely.union_all(solids).buffer(1)))
    # A stroke's middle line wavers by a pixel.
    walls = shapely.simplify(lines[shapely.length(lines) > 0], 1.5)

    def in_pixels(shapes: np.ndarray) -> np.ndarray:
        return shapely.transform(shapes, lambda points: (points - margin + 0.5) * step - 0.5)

    return in_pixels(walls), in_pixels(solids)


def _ink(grey: Ints) -> Bools:
    """The strong strokes. Plans draw grids, doors and furniture more faintly than walls."""
    counts, levels = np.bincount(grey.ravel(), minlength=256), np.arange(256)
    if 2 * counts[: _otsu(counts) + 1].sum() > counts.sum():
        # A blueprint has light lines on dark paper.
        grey, counts = 255 - grey, counts[::-1]
    drawn = counts * (levels <= _otsu(counts))
    if not 0 < drawn.sum() < counts.sum():
        return np.zeros(grey.shape, bool)
    paper, darkest = np.argmax(counts - drawn), np.searchsorted(np.cumsum(drawn), 0.05 * drawn.sum())
    return grey <= max(_otsu(drawn), darkest + _GRAIN * (paper - darkest))


def _otsu(counts: Ints) -> int:
    """The last level of the darker of two classes (Otsu, 1979)."""
    below, mass = np.cumsum(counts, dtype=float), np.cumsum(counts * np.arange(len(counts)), dtype=float)
    between = (mass[-1] * below - mass * below[-1]) ** 2 / np.maximum(below * (below[-1] - below), 1)
    return int(np.argmax(between))


def _without_small_marks(ink: Bools, size: float) -> Bools:
    marks, _ = ndimage.label(ink, np.ones((3, 3)))
    spans = [max(each.stop - each.start for each in box) for box in ndimage.find_objects(marks)]
    return np.array([False, *(span >= size for span in spans)])[marks]


def _thinned(ink: Bools) -> Bools:
    """Strokes of one pixel, by algorithm A1 of Guo and Hall (1989). The picture's edge must be blank."""
    around = (np.arange(256)[:, None] >> np.arange(8) & 1).astype(bool)
    sides, corners = around[:, 0::2], around[:, 1::2]
    following = np.roll(sides, -1, axis=1)
    pairs = np.minimum((sides | corners).sum(axis=1), (corners | following).sum(axis=1))
    simple = ((~sides & (corners | following)).sum(axis=1) == 1) & (pairs >= 2) & (pairs <= 3)
    n, ne, e, se, s, sw, w, nw = around.T
    tables = simple & ~((s | sw | ~nw) & w), simple & ~((n | ne | ~se) & e)
    flat = ink.ravel().copy()
    offsets, left = np.array(_NEIGHBOURS) @ (ink.shape[1], 1), np.flatnonzero(flat)
    while True:
        before = len(left)
        for table in tables:
            gone = table[np.packbits(flat[left[:, None] + offsets], axis=1, bitorder="little")[:, 0]]
            flat[left[gone]], left = False, left[~gone]
        if len(left) == before:
            return flat.reshape(ink.shape)


def _lines(skeleton: Bools) -> np.ndarray:
    """From junction to junction."""
    row, column = np.nonzero(skeleton)
    steps = []
    for down, right in _NEIGHBOURS[1:5]:
        joined = skeleton[row + down, column + right]
        if down and right:
            # The way round the corner is already there.
            joined &= ~skeleton[row + down, column] & ~skeleton[row, column + right]
        starts = np.column_stack([column, row])[joined]
        steps.append(np.stack([starts, starts + np.array([right, down])], axis=1))
    return _merged(shapely.linestrings(np.concatenate(steps)))


def _without_spurs(lines: np.ndarray, length: float) -> np.ndarray:
    """Thinning leaves a short branch at every bump of a stroke."""
    ends = np.stack([shapely.get_coordinates(shapely.get_point(lines, end)) for end in (0, -1)], axis=1)
    _, point, meeting = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True, return_counts=True)
    loose = (meeting[point].reshape(-1, 2) == 1).any(axis=1)
    return _merged(lines[~loose | (shapely.length(lines) >= length)])


def _merged(lines: np.ndarray) -> np.ndarray:
    return shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines))) if len(lines) else lines


def _polygons(mask: Bools) -> np.ndarray:
    row, column = np.nonzero(np.diff(mask, axis=1))
    runs = shapely.box(column[::2] + 0.5, row[::2] - 0.5, column[1::2] + 0.5, row[::2] + 0.5)
    return shapely.simplify(shapely.get_parts(shapely.union_all(runs)), 1.5)
