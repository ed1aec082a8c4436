"""Joint least-squares refinement of all paths, off the grid.

A path is a row of `bins`: its place in DFT bins on each antenna axis and, last, on the subcarrier axis. Its
response is the outer product of two real Dirichlet kernels, so every inner product between paths is a product
of two short ones and no dictionary is built. Gains are eliminated (variable projection, with Kaufman's
Jacobian) and the places move by Levenberg-Marquardt steps.
"""

from typing import NamedTuple

import numba
import numpy as np

from unilocpro.arrays import Floats, Ints

# Keeps two paths that meet from taking huge gains of opposite sign.
_RIDGE = 1e-6
_LONGEST_STEP_BINS = 0.5


class Problem(NamedTuple):
    values: Floats  # [rows, 2 * columns]: the real parts, then the imaginary parts
    row_tables: Floats  # [antenna axes, 3, rows], from `bin_table`
    column_table: Floats  # [3, columns]
    sizes: Ints  # of each axis
    energy: float


class Fit(NamedTuple):
    bins: Floats  # [paths, axes]
    gain: Floats  # [paths, 2]: real and imaginary
    misfit: float
    worth: Floats  # [paths]: how far the misfit would rise without each path
    curvature: Floats  # [axes * paths, axes * paths]
    slope: Floats  # [axes * paths]


def bin_table(bins: Ints, size: int) -> Floats:
    """What `dirichlet` needs to know of the kept bins of one axis."""
    return np.array([np.sin(np.pi * bins / size), np.cos(np.pi * bins / size), 1.0 - 2 * (bins % 2)])


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def dirichlet(places: Floats, table: Floats, size: int) -> Floats:
    """sin(πd) / (size · sin(πd / size)) at d = place - bin, above its derivative: [2 * places, bins]."""
    count = len(places)
    kernel = np.empty((2 * count, table.shape[1]))
    for path in range(count):
        # A place exactly on a bin would give 0 / 0.
        nearest = np.rint(places[path])
        place = places[path] if abs(places[path] - nearest) > 1e-5 else nearest + 1e-5
        fast_sin, fast_cos = np.sin(np.pi * place), np.cos(np.pi * place)
        slow_sin, slow_cos = np.sin(np.pi * place / size), np.cos(np.pi * place / size)
        for k in range(table.shape[1]):
            scale = 1 / (size * (slow_sin * table[1, k] - slow_cos * table[0, k]))
            cosine = slow_cos * table[1, k] + slow_sin * table[0, k]
            value = table[2, k] * fast_sin * scale
            kernel[path, k] = value
            kernel[count + path, k] = np.pi * scale * (table[2, k] * fast_cos - cosine * value)
    return kernel


@numba.njit(cache=True, fastmath=True)
def responses(problem: Problem, bins: Floats) -> tuple[Floats, Floats]:
    """Row and column responses, each stacked above its derivatives: [axes * paths, rows], [2 * paths, columns]."""
    count, axes = bins.shape
    columns = dirichlet(bins[:, axes - 1].copy(), problem.column_table, problem.sizes[axes - 1])
    first = dirichlet(bins[:, 0].copy(), problem.row_tables[0], problem.sizes[0])
    if axes == 2:
        return first, columns
    second = dirichlet(bins[:, 1].copy(), problem.row_tables[1], problem.sizes[1])
    rows = np.empty((3 * count, first.shape[1]))
    for path in range(count):
        for k in range(first.shape[1]):
            rows[path, k] = first[path, k] * second[path, k]
            rows[count + path, k] = first[count + path, k] * second[path, k]
            rows[2 * count + path, k] = first[path, k] * second[count + path, k]
    return rows, columns


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _eliminate(matrix: Floats, unknowns: int) -> None:
    """Gauss-Jordan elimination of the first `unknowns` of a positive definite system, in place.

    [[A, B], [C, D]] becomes [[A⁻¹, A⁻¹B], [-CA⁻¹, D - CA⁻¹B]].
    """
    pivot_row = np.empty(matrix.shape[1])
    for pivot in range(unknowns):
        scale = 1 / max(matrix[pivot, pivot], 1e-30)
        matrix[pivot, pivot] = 1.0
        for j in range(matrix.shape[1]):
            pivot_row[j] = matrix[pivot, j] * scale
        for i in range(matrix.shape[0]):
            factor = matrix[i, pivot]
            matrix[i, pivot] = 0.0
            for j in range(matrix.shape[1]):
                matrix[i, j] -= factor * pivot_row[j]
        for j in range(matrix.shape[1]):
            matrix[pivot, j] = pivot_row[j]


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def fit_gains(problem: Problem, bins: Floats) -> Fit:
    """The best gains for paths at `bins`, and the Gauss-Newton model of the misfit around them."""
    count, axes = bins.shape
    rows, columns = responses(problem, bins)
    row_gram, column_gram = np.dot(rows, rows.T), np.dot(columns, columns.T)
    projected = np.dot(rows, problem.values)
    width = columns.shape[1]

    # Vectors are the responses, then their derivatives along each axis; the data are the last two columns.
    vectors = (axes + 1) * count
    row_of, column_of = np.empty(vectors, np.int64), np.empty(vectors, np.int64)
    for i in range(vectors):
        along_delay = i >= axes * count
        row_of[i] = i % count if along_delay else i
        column_of[i] = count + i % count if along_delay else i % count
    system = np.empty((vectors, vectors + 2))
    for i in range(vectors):
        for j in range(vectors):
            system[i, j] = row_gram[row_of[i], row_of[j]] * column_gram[column_of[i], column_of[j]]
        system[i, i] += _RIDGE if i < count else 0.0
        for part in range(2):
            total = 0.0
            for k in range(width):
                total += projected[row_of[i], part * width + k] * columns[column_of[i], k]
            system[i, vectors + part] = total
    correlation = system[:count, vectors:].copy()
    _eliminate(system, count)

    gain = system[:count, vectors:].copy()
    misfit, worth = problem.energy, np.empty(count)
    for path in range(count):
        misfit -= gain[path, 0] * correlation[path, 0] + gain[path, 1] * correlation[path, 1]
        worth[path] = (gain[path, 0] ** 2 + gain[path, 1] ** 2) / system[path, path]
    curvature, slope = np.empty((axes * count, axes * count)), np.empty(axes * count)
    for i in range(axes * count):
        real, imaginary = gain[i % count, 0], gain[i % count, 1]
        slope[i] = real * system[count + i, vectors] + imaginary * system[count + i, vectors + 1]
        for axis in range(axes):
            for path in range(count):
                j = axis * count + path
                curvature[i, j] = (real * gain[path, 0] + imaginary * gain[path, 1]) * system[
                    count + i, count + j
                ]
    return Fit(bins, gain, misfit, worth, curvature, slope)


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _damped_step(fit: Fit, damping: float) -> Floats:
    count, axes = fit.bins.shape
    unknowns = count * axes
    system = np.empty((unknowns, unknowns + 1))
    for i in range(unknowns):
        for j in range(unknowns):
            system[i, j] = fit.curvature[i, j]
        system[i, i] = abs(system[i, i]) * (1 + damping) + 1e-20
        system[i, unknowns] = fit.slope[i]
    _eliminate(system, unknowns)
    moved = fit.bins.copy()
    for i in range(unknowns):
        moved[i % count, i // count] += min(max(system[i, unknowns], -_LONGEST_STEP_BINS), _LONGEST_STEP_BINS)
    return moved


@numba.njit(cache=True)
def refine(problem: Problem, bins: Floats, steps: int, relative_gain: float, absolute_gain: float) -> Fit:
    """Move all paths until a step lowers the misfit by less than either gain, or `steps` are used."""
    fit = fit_gains(problem, bins)
    damping = 1e-3
    for _ in range(steps):
        trial = fit_gains(problem, _damped_step(fit, damping))
        gained = fit.misfit - trial.misfit
        if gained > 0:
            fit, damping = trial, damping / 5
            if gained < max(relative_gain * fit.misfit, absolute_gain):
                break
        elif damping > 10 or -gained < absolute_gain:
            break
        else:
            damping *= 20
    return fit
