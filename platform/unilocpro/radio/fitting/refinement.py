"""Joint least-squares refinement of all paths, off the grid.

Responses are outer products, so every inner product between paths is a product of two short ones and no dictionary
is built. Gains are eliminated (variable projection, with Kaufman's Jacobian) and the places move by
Levenberg-Marquardt steps.
"""

from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Complexes, Floats
from unilocpro.radio.fitting.compiled import inner
from unilocpro.radio.fitting.responses import Optics, Window, responses

# Keeps two paths that meet from taking huge gains of opposite sign.
_RIDGE = 1e-6
_LONGEST_STEP_BINS = 0.5
_FEW_VECTORS = 4


class Problem(NamedTuple):
    optics: Optics
    window: Window
    values: Complexes  # [rows, polarisations * columns]
    energy: float
    row_ghosts: (
        Floats  # [rows] and [columns]: the power that the front end's doubt can put in one of their bins
    )
    column_ghosts: Floats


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


@inner(fastmath=True)
def _eliminate(real: Floats, imag: Floats, unknowns: int) -> None:
    """Gauss-Jordan elimination of the first `unknowns` of a positive definite system, in place.

    [[A, B], [C, D]] becomes [[A⁻¹, A⁻¹B], [-CA⁻¹, D - CA⁻¹B]]. The parts are kept apart for SIMD.
    """
    rows, columns = real.shape
    pivot_real, pivot_imag = np.empty(columns), np.empty(columns)
    for pivot in range(unknowns):
        scale = 1 / max(real[pivot, pivot], 1e-30)
        real[pivot, pivot], imag[pivot, pivot] = 1.0, 0.0
        for j in range(columns):
            pivot_real[j], pivot_imag[j] = real[pivot, j] * scale, imag[pivot, j] * scale
        for i in range(rows):
            a, b = real[i, pivot], imag[i, pivot]
            real[i, pivot] = imag[i, pivot] = 0.0
            for j in range(columns):
                real[i, j] -= a * pivot_real[j] - b * pivot_imag[j]
            for j in range(columns):
                imag[i, j] -= a * pivot_imag[j] + b * pivot_real[j]
        for j in range(columns):
            real[pivot, j], imag[pivot, j] = pivot_real[j], pivot_imag[j]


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
    real, imag = np.empty((vectors, vectors + parts)), np.empty((vectors, vectors + parts))
    correlation = np.empty((vectors, parts), np.complex128)
    for i in range(vectors):
        along_rows, along_columns = row_gram[row_of[i]], column_gram[column_of[i]]
        for j in range(i + 1):
            product = along_rows[row_of[j]] * along_columns[column_of[j]]
            real[i, j] = real[j, i] = product.real
            imag[i, j], imag[j, i] = product.imag, -product.imag
        real[i, i] += _RIDGE if i < count else 0.0
        for part in range(parts):
            total = 0j
            for k in range(width):
                total += projected[row_of[i], part * width + k] * right[column_of[i], k]
            correlation[i, part], real[i, vectors + part], imag[i, vectors + part] = (
                total,
                total.real,
                total.imag,
            )
    _eliminate(real, imag, count)

    gain = np.empty((count, parts), np.complex128)
    misfit, worth, ghost = problem.energy, np.zeros(count), np.zeros(count)
    for path in range(count):
        for part in range(parts):
            gain[path, part] = complex(real[path, vectors + part], imag[path, vectors + part])
            misfit -= (gain[path, part].conjugate() * correlation[path, part]).real
            worth[path] += power(gain[path, part]) / real[path, path]
        for k in range(rows.shape[1]):
            ghost[path] += power(rows[path, k]) * problem.row_ghosts[k]
        for k in range(width):
            ghost[path] += power(columns[path, k]) * problem.column_ghosts[k]
    hessian, slope = np.zeros((vectors - count, vectors - count)), np.zeros(vectors - count)
    for part in range(parts):
        for i in range(count, vectors):
            own = gain[i % count, part]
            slope[i - count] += own.real * real[i, vectors + part] + own.imag * imag[i, vectors + part]
            for path in range(count):
                pair = own.conjugate() * gain[path, part]
                for parameter in range(parameters):
                    to, of = np.uint64(parameter * count + path), np.uint64((parameter + 1) * count + path)
                    hessian[i - count, to] += pair.real * real[i, of] - pair.imag * imag[i, of]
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
