"""Joint least-squares refinement of all paths, off the grid.

Responses are outer products, so every inner product between paths is a product of two short ones and no dictionary
is built. Gains are eliminated (variable projection, with Kaufman's Jacobian) and the places move by
Levenberg-Marquardt steps.
"""

from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Complexes, Floats, Ints
from unilocpro.compiled import inner, kernel
from unilocpro.radio.fitting.lanes import DOUBLE_LANES, load, minus, store, times, turned
from unilocpro.radio.fitting.responses import Optics, Window, onto_sphere, responses

# Keeps two paths that meet from taking huge gains of opposite sign.
_RIDGE = 1e-6
_LONGEST_STEP_BINS = 0.5
_FEW_VECTORS = 4


class Problem(NamedTuple):
    optics: Optics
    window: Window
    values: Complexes  # [rows, polarisations * columns]
    energy: float
    # The power that the front end's doubt can put in a bin of each row, or of each beam, and of each column.
    row_ghosts: Floats
    column_ghosts: Floats
    filter_doubt: float


class Fit(NamedTuple):
    bins: Floats  # [paths, parameters]
    gain: Complexes  # [paths, polarisations]
    misfit: float
    worth: Floats  # [paths]: how far the misfit would rise without each path
    ghost: Floats  # [paths]: how much of that the front end's doubt could explain
    hessian: Floats  # [parameters * paths, parameters * paths]
    slope: Floats  # [parameters * paths]


@inner(fastmath=True, inline="always")
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel(fastmath=True)
def kept_values(
    spectrum: Complexes, rows: Ints, columns: Ints, antenna_doubt: float, filter_doubt: float
) -> tuple[Complexes, float, Floats, Floats]:
    """The values, the energy and the ghosts of a `Problem`."""
    values = np.empty((len(rows), len(spectrum) * len(columns)), np.complex128)
    energy, by_row, by_column = 0.0, np.zeros(len(rows)), np.zeros(len(columns))
    for part in range(len(spectrum)):
        for r in range(len(rows)):
            for c in range(len(columns)):
                values[r, part * len(columns) + c] = spectrum[part, rows[r], columns[c]]
                cell = power(values[r, part * len(columns) + c])
                energy += cell
                by_row[r] += filter_doubt * cell
                by_column[c] += antenna_doubt * cell
    return values, energy, by_row, by_column


@inner(fastmath=True, _nrt=False)
def _eliminate(system: Complexes, unknowns: int) -> None:
    """Gauss-Jordan elimination of the first `unknowns` of a positive definite system, whose rows are whole lanes.

    [[A, B], [C, D]] becomes [[A⁻¹, A⁻¹B], [-CA⁻¹, D - CA⁻¹B]].
    """
    rows, width = system.shape
    for pivot in range(unknowns):
        scale = 1 / max(system[pivot, pivot].real, 1e-30)
        for j in range(pivot * width, (pivot + 1) * width, DOUBLE_LANES):
            store(system, j, times(load(system, j), scale))
        # With one added, the subtraction leaves the inverse in the pivot's column. No digit is lost: scale >= 1.
        system[pivot, pivot] = scale + 1
        for i in range(rows):
            if i != pivot:
                factor = system[i, pivot]
                for j in range(0, width, DOUBLE_LANES):
                    taken = turned(load(system, pivot * width + j), factor)
                    store(system, i * width + j, minus(load(system, i * width + j), taken))
        system[pivot, pivot] = scale


@inner(fastmath=True)
def _conjugate(values: Complexes) -> Complexes:
    conjugate = np.empty(values.shape, np.complex128)
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            conjugate[i, j] = values[i, j].conjugate()
    return conjugate


@inner(fastmath=True)
def _gram(conjugates: Complexes, vectors: Complexes) -> Complexes:
    """For one path, calling BLAS costs more than the sums."""
    if len(vectors) > _FEW_VECTORS:
        return np.dot(conjugates, vectors.T)
    gram = np.empty((len(vectors), len(vectors)), np.complex128)
    for i in range(len(vectors)):
        for j in range(i + 1):
            total = 0j
            for k in range(vectors.shape[1]):
                total += conjugates[i, k] * vectors[j, k]
            gram[j, i], gram[i, j] = total.conjugate(), total
    return gram


@inner(fastmath=True)
def fit_gains(problem: Problem, bins: Floats) -> Fit:
    """The best gains for paths at `bins`, and the Gauss-Newton model of the misfit around them."""
    count, parameters = bins.shape
    rows, columns = responses(problem.optics, problem.window, bins)
    left, right = _conjugate(rows), _conjugate(columns)
    row_gram, column_gram = _gram(left, rows), _gram(right, columns)
    projected = np.dot(left, problem.values)
    width = columns.shape[1]
    parts = problem.values.shape[1] // width

    # Vectors are the responses, then their derivatives by each parameter; the data are the last columns.
    vectors = (parameters + 1) * count
    row_of, column_of = np.empty(vectors, np.uint64), np.empty(vectors, np.uint64)
    for i in range(vectors):
        along_delay = i >= parameters * count
        row_of[i] = i % count if along_delay else i
        column_of[i] = count + i % count if along_delay else i % count
    system = np.zeros((vectors, -(-(vectors + parts) // DOUBLE_LANES) * DOUBLE_LANES), np.complex128)
    correlation = np.empty((vectors, parts), np.complex128)
    for i in range(vectors):
        along_rows, along_columns = row_gram[row_of[i]], column_gram[column_of[i]]
        for j in range(i + 1):
            product = along_rows[row_of[j]] * along_columns[column_of[j]]
            system[i, j], system[j, i] = product, product.conjugate()
        system[i, i] += _RIDGE if i < count else 0.0
        for part in range(parts):
            total = 0j
            for k in range(width):
                total += projected[row_of[i], part * width + k] * right[column_of[i], k]
            correlation[i, part] = system[i, vectors + part] = total
    _eliminate(system, count)

    gain = np.empty((count, parts), np.complex128)
    misfit, worth, ghost = problem.energy, np.zeros(count), np.zeros(count)
    for path in range(count):
        for part in range(parts):
            gain[path, part] = system[path, vectors + part]
            misfit -= (gain[path, part].conjugate() * correlation[path, part]).real
            worth[path] += power(gain[path, part]) / system[path, path].real
        if len(problem.optics.beams):
            for k in range(projected.shape[1]):
                ghost[path] += problem.filter_doubt * power(projected[path, k])
        else:
            for k in range(rows.shape[1]):
                ghost[path] += power(rows[path, k]) * problem.row_ghosts[k]
        for k in range(width):
            ghost[path] += power(columns[path, k]) * problem.column_ghosts[k]
    hessian, slope = np.zeros((vectors - count, vectors - count)), np.zeros(vectors - count)
    for part in range(parts):
        for i in range(count, vectors):
            own = gain[i % count, part]
            slope[i - count] += (own.conjugate() * system[i, vectors + part]).real
            for path in range(count):
                pair = own.conjugate() * gain[path, part]
                for parameter in range(parameters):
                    to, of = np.uint64(parameter * count + path), np.uint64((parameter + 1) * count + path)
                    hessian[i - count, to] += (pair * system[i, of]).real
    return Fit(bins, gain, misfit, worth, ghost, hessian, slope)


@inner(fastmath=True)
def _damped_step(fit: Fit, damping: float, optics: Optics) -> Floats:
    count, parameters = fit.bins.shape
    unknowns = count * parameters
    system, step = fit.hessian.copy(), fit.slope.copy()
    for i in range(unknowns):
        system[i, i] = abs(system[i, i]) * (1 + damping) + 1e-20
    for pivot in range(unknowns):
        system[pivot, pivot] = max(system[pivot, pivot], 1e-30)
        for i in range(pivot + 1, unknowns):
            factor = system[pivot, i] / system[pivot, pivot]
            step[i] -= factor * step[pivot]
            for j in range(i, unknowns):
                system[i, j] -= factor * system[pivot, j]
    moved = fit.bins.copy()
    for i in range(unknowns - 1, -1, -1):
        for j in range(i + 1, unknowns):
            step[i] -= system[i, j] * step[j]
        step[i] /= system[i, i]
        moved[i % count, i // count] += min(max(step[i], -_LONGEST_STEP_BINS), _LONGEST_STEP_BINS)
    if optics.curvature_unit:
        for path in range(count):
            moved[path, parameters - 2] = min(max(moved[path, parameters - 2], -1.0), optics.most_curvature)
    onto_sphere(optics, moved)
    return moved


@inner()
def refine(problem: Problem, fit: Fit, steps: int, relative_gain: float, absolute_gain: float) -> Fit:
    """Move all paths until a step lowers the misfit by less than either gain, or `steps` are used."""
    damping = 1e-3
    for _ in range(steps):
        trial = fit_gains(problem, _damped_step(fit, damping, problem.optics))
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
