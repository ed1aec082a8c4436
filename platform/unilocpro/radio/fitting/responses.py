"""A path's response in the angle-delay DFT, whatever the weights of the antennas and subcarriers.

A path is a row of `bins`: its place in DFT bins on each antenna axis, then its curvature if wavefronts bend, and
last its place on the subcarrier axis. Its response is the outer product of one over the rows and one over the
columns. Along an axis that is the transform of the axis's weights, shifted to the path's place, so one table
serves all paths. Where the antennas' part is no such product, it is computed for each antenna and transformed.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from unilocpro.arrays import Complexes, Floats, Ints
from unilocpro.compiled import inner, kernel
from unilocpro.radio.fitting.lanes import DOUBLE_LANES, load, plus, store, times, turned

# A Taylor series of five terms around each sixteenth of a bin is exact to 1e-7.
NODES_PER_BIN, TERMS = 16, 5
# The slope of a direction by its cosines is endless in the plane of an array, and is cut off so near to it.
_GRAZING = 0.05


class Optics(NamedTuple):
    """What a site and its front end fix. Axes are the array's and then the band's."""

    tables: Complexes  # [axes, NODES_PER_BIN, TERMS, columns], from `shift_table`
    sizes: Ints  # of each axis's DFT
    centres: Floats  # the element of each axis to which phases refer
    offsets: Floats  # [antennas, antenna axes], in wavelengths from the centre; or those of `beams.Beams`
    cosine_per_bin: Floats  # [antenna axes]
    curvature_unit: float  # wavelengths⁻¹ for each unit of curvature; zero for plane waves
    most_curvature: float
    beams: Complexes  # [beams, antennas], weighted and conjugated; none for a line or a grid
    beam_bins: Floats  # [beams, parameters but the delay]


class Window(NamedTuple):
    """The bins that a fit looks at."""

    row_bins: Ints  # [antenna axes, rows]
    column_bins: Ints  # [columns]
    # [antennas, rows]: the weighted DFT. Empty where the tables serve, and only the weights where rows are antennas.
    basis: Complexes


def shift_table(weights: Floats, centre: float) -> Complexes:
    """The Taylor coefficients of the unitary DFT of `weights` around each node.

    Returns:
        Shape [NODES_PER_BIN, TERMS, bins + DOUBLE_LANES], by how many whole bins a bin is ahead of the path. The
        last columns repeat the first, so the values for neighbouring bins always lie side by side.
    """
    size = len(weights)
    turn = 2j * np.pi * (np.arange(size) - centre) / size
    terms = weights * np.cumprod([np.ones(size), *(turn / order for order in range(1, TERMS))], axis=0)
    nodes = scipy.fft.ifft(terms, NODES_PER_BIN * size, norm="forward") / np.sqrt(size)
    by_bin = nodes.reshape(TERMS, size, NODES_PER_BIN).transpose(2, 0, 1)
    return by_bin[..., -np.arange(size + DOUBLE_LANES) % size]


@inner(fastmath=True)
def shifted(optics: Optics, axis: int, places: Floats, kept: Ints) -> Complexes:
    """The responses of paths at `places` on the bins `kept`, above their derivatives: [2 * paths, bins]."""
    count, size, tables = len(places), optics.sizes[axis], optics.tables
    starts, runs = np.empty(len(kept), np.int64), 0
    for k in range(len(kept)):
        if not runs or kept[k] != kept[k - 1] + 1 or k - starts[runs - 1] == DOUBLE_LANES:
            starts[runs], runs = k, runs + 1
    # A short run spills over, and what is written next replaces that.
    values, phases = (
        np.empty(2 * count * len(kept) + DOUBLE_LANES, np.complex128),
        np.empty(count, np.complex128),
    )
    nodes, width = NODES_PER_BIN * size, tables.shape[3]
    for row in range(2 * count):
        path = row - count * (row >= count)
        node = np.rint(places[path] * NODES_PER_BIN)
        rest = places[path] - node / NODES_PER_BIN
        if row < count:
            turn = -2 * np.pi * node * optics.centres[axis] / nodes
            phases[path] = complex(np.cos(turn), np.sin(turn))
            factors = (1.0, rest, rest**2, rest**3, rest**4)
        else:
            factors = (0.0, 1.0, 2 * rest, 3 * rest**2, 4 * rest**3)
        whole, fraction = divmod(int(node) % nodes, NODES_PER_BIN)
        table, phase = (axis * NODES_PER_BIN + fraction) * TERMS * width, phases[path]
        for run in range(runs):
            ahead = kept[np.uint64(starts[run])] - whole
            at = table + ahead + size * (ahead < 0)
            total = times(load(tables, at), factors[0])
            for order in range(1, TERMS):
                total = plus(total, times(load(tables, at + order * width), factors[order]))
            store(values, row * len(kept) + starts[run], turned(total, phase))
    return values[:-DOUBLE_LANES].reshape(2 * count, len(kept))


@inner(fastmath=True)
def steering(optics: Optics, bins: Floats) -> Complexes:
    """Spherical waves at each antenna, above their derivatives: [parameters * paths, antennas]."""
    (count, parameters), (antennas, axes) = bins.shape, optics.offsets.shape
    values = np.empty((parameters * count, antennas), np.complex128)
    for path in range(count):
        bend = optics.curvature_unit * bins[path, axes]
        for antenna in range(antennas):
            toward = square = 0.0
            for axis in range(axes):
                toward += optics.offsets[antenna, axis] * optics.cosine_per_bin[axis] * bins[path, axis]
                square += optics.offsets[antenna, axis] ** 2
            stretch = np.sqrt(max(1 - 2 * bend * toward + bend * bend * square, 0.01))
            turn = 2 * np.pi * (2 * toward - bend * square) / (1 + stretch)
            value = complex(np.cos(turn), np.sin(turn))
            values[path, antenna], slope = value, value * complex(0, 2 * np.pi / stretch)
            for axis in range(axes):
                reach = optics.offsets[antenna, axis] * optics.cosine_per_bin[axis]
                values[(1 + axis) * count + path, antenna] = slope * reach
            if optics.curvature_unit:
                reach = optics.curvature_unit * (toward * toward - square) / (1 + stretch - bend * toward)
                values[(1 + axes) * count + path, antenna] = slope * reach
    return values


@inner(fastmath=True)
def _free_steering(optics: Optics, bins: Floats) -> Complexes:
    """As `steering`, for antennas at free positions.

    A direction is a unit vector. That of a line or a flat array has the rest of its length toward the users, where the
    antennas may stand out a little. That of a solid one can only move across itself.
    """
    (count, parameters), (antennas, dimensions) = bins.shape, optics.offsets.shape
    axes = len(optics.cosine_per_bin)
    values = np.empty((parameters * count, antennas), np.complex128)
    direction, by_bin = np.empty(dimensions), np.empty((axes, dimensions))
    for path in range(count):
        size = 0.0
        for axis in range(axes):
            direction[axis] = optics.cosine_per_bin[axis] * bins[path, axis]
            size += direction[axis] ** 2
        for axis in range(axes):
            for part in range(axes):
                radial = direction[axis] * direction[part] / size if axes == dimensions else 0.0
                by_bin[axis, part] = optics.cosine_per_bin[axis] * ((axis == part) - radial)
            if axes < dimensions:
                direction[axes] = np.sqrt(max(1 - size, 0.0))
                fall = direction[axis] / max(direction[axes], _GRAZING) if size < 1 else 0.0
                by_bin[axis, axes] = -optics.cosine_per_bin[axis] * fall
        bend = optics.curvature_unit * bins[path, axes]
        for antenna in range(antennas):
            toward = square = 0.0
            for part in range(dimensions):
                toward += optics.offsets[antenna, part] * direction[part]
                square += optics.offsets[antenna, part] ** 2
            stretch = np.sqrt(max(1 - 2 * bend * toward + bend * bend * square, 0.01))
            turn = 2 * np.pi * (2 * toward - bend * square) / (1 + stretch)
            value = complex(np.cos(turn), np.sin(turn))
            values[path, antenna], slope = value, value * complex(0, 2 * np.pi / stretch)
            for axis in range(axes):
                reach = 0.0
                for part in range(dimensions):
                    reach += optics.offsets[antenna, part] * by_bin[axis, part]
                values[(1 + axis) * count + path, antenna] = slope * reach
            if optics.curvature_unit:
                reach = optics.curvature_unit * (toward * toward - square) / (1 + stretch - bend * toward)
                values[(1 + axes) * count + path, antenna] = slope * reach
    return values


@inner(fastmath=True)
def onto_sphere(optics: Optics, bins: Floats) -> None:
    """Make each direction of a solid array a unit vector again."""
    for path in range(len(bins) if len(optics.cosine_per_bin) == 3 else 0):
        size = 0.0
        for axis in range(3):
            size += (optics.cosine_per_bin[axis] * bins[path, axis]) ** 2
        for axis in range(3):
            bins[path, axis] /= np.sqrt(size)


@kernel(fastmath=True)
def responses(optics: Optics, window: Window, bins: Floats) -> tuple[Complexes, Complexes]:
    """Row and column responses, each above its derivatives: [parameters * paths, rows], [2 * paths, columns]."""
    (count, parameters), axes = bins.shape, len(window.row_bins)
    columns = shifted(optics, axes, bins[:, parameters - 1].copy(), window.column_bins)
    if len(window.basis):
        waves = _free_steering(optics, bins) if len(optics.beams) else steering(optics, bins)
        if len(window.basis) > 1:
            return np.dot(waves, window.basis), columns
        for wave in range(len(waves)):
            for antenna in range(waves.shape[1]):
                waves[wave, antenna] *= window.basis[0, antenna]
        return waves, columns
    first = shifted(optics, np.int64(0), bins[:, 0].copy(), window.row_bins[0])
    if axes == 1:
        return first, columns
    second = shifted(optics, axes - 1, bins[:, 1].copy(), window.row_bins[1])
    rows = np.empty((3 * count, first.shape[1]), np.complex128)
    for path in range(count):
        for k in range(first.shape[1]):
            rows[path, k] = first[path, k] * second[path, k]
            rows[count + path, k] = first[count + path, k] * second[path, k]
            rows[2 * count + path, k] = first[path, k] * second[count + path, k]
    return rows, columns
