"""The greedy search of OMP, on the bins that were kept of one sample."""

import numpy as np

from unilocpro.arrays import Complexes, Floats
from unilocpro.compiled import inner, kernel
from unilocpro.radio.beams import LEAST_SHARE
from unilocpro.radio.fitting.aiming import brightest_beams, real_share
from unilocpro.radio.fitting.refinement import Fit, Problem, fit_gains, power, refine
from unilocpro.radio.fitting.responses import responses, steering

# As plain numbers, Numba would compile `refine` once for each.
_PEAK_STEPS, _PRUNING_STEPS, _STEPS = np.int64(2), np.int64(4), np.int64(12)
_UNRESOLVED_BINS = 0.1


@kernel()
def pursue(
    problem: Problem, bins: Floats, threshold: float, most: int, polish: bool
) -> tuple[Floats, Complexes, float]:
    """Add to the paths at `bins`, refine and prune them, until none that is worth `threshold` is left.

    Returns:
        Their bins, their gains and the misfit.
    """
    if len(bins):
        fit = refine(problem, fit_gains(problem, bins), _PEAK_STEPS, 0.3, threshold)
    else:
        gain = np.empty((0, problem.values.shape[1] // len(problem.window.column_bins)), np.complex128)
        fit = Fit(bins, gain, problem.energy, np.zeros(0), np.zeros(0), np.zeros((0, 0)), np.zeros(0))
    for _ in range(most + 4):
        residual = problem.values.copy()
        if len(fit.bins):
            _subtract(problem, residual, fit.bins, fit.gain)
        grown = _add_peaks(problem, residual, fit.bins, threshold, most)
        if len(grown) == len(fit.bins):
            break
        trial = refine(problem, fit_gains(problem, grown), _STEPS, 0.03, threshold / 10)
        trial = _prune(problem, trial, threshold)
        if fit.misfit - trial.misfit < threshold / 2:
            break
        fit = trial
    if len(fit.bins) and polish:
        fit = _prune(problem, refine(problem, fit, _STEPS, 1e-3, threshold / 1000), threshold)
    return fit.bins, fit.gain, fit.misfit


@kernel()
def resolved(bins: Floats, gain: Complexes, band_size: int, early_bins: float) -> tuple[Floats, Complexes]:
    """The paths, earliest first. Those too close to tell apart are joined: how the fit shares a gain is arbitrary."""
    count, parameters = bins.shape
    weight, delay = np.zeros(count), np.zeros(count)
    for path in range(count):
        delay[path] = (early_bins - bins[path, -1]) % band_size
        for part in range(gain.shape[1]):
            weight[path] += power(gain[path, part]) + 1e-300
    places, gains, weights, kept = (
        np.zeros(bins.shape),
        np.zeros(gain.shape, np.complex128),
        np.zeros(count),
        0,
    )
    for _ in range(count):
        path = int(delay.argmin())
        delay[path], slot = np.inf, kept
        for other in range(kept):
            apart = 0.0
            for axis in range(parameters):
                apart = max(apart, abs(places[other, axis] - bins[path, axis]))
            slot = other if apart < _UNRESOLVED_BINS else slot
        kept, weights[slot] = max(kept, slot + 1), weights[slot] + weight[path]
        for axis in range(parameters):
            places[slot, axis] += (bins[path, axis] - places[slot, axis]) * weight[path] / weights[slot]
        for part in range(gain.shape[1]):
            gains[slot, part] += gain[path, part]
    return places[:kept], gains[:kept]


@inner()
def _prune(problem: Problem, fit: Fit, threshold: float) -> Fit:
    """Drop paths that the others explain: they are ghosts of a fit that had not yet converged."""
    while len(fit.bins) > 1:
        weakest, least = -1, 1.0
        for path in range(len(fit.bins)):
            share = fit.worth[path] / (threshold / 100 + fit.ghost[path] / 4)
            if share < least:
                weakest, least = path, share
        if weakest < 0:
            break
        bins = fit.bins[:-1].copy()
        if weakest < len(bins):
            for axis in range(bins.shape[1]):
                bins[weakest, axis] = fit.bins[-1, axis]
        fit = refine(problem, fit_gains(problem, bins), _PRUNING_STEPS, 0.03, threshold / 10)
    return fit


@inner(fastmath=True)
def _subtract(problem: Problem, residual: Complexes, bins: Floats, gain: Complexes) -> None:
    rows, columns = responses(problem.optics, problem.window, bins)
    width = columns.shape[1]
    # As plain floats, with the values times j beside them, the products vectorise.
    weighted = np.empty((2, residual.shape[1]), np.complex128)
    plain, turned, floats = (
        weighted[0].view(np.float64),
        weighted[1].view(np.float64),
        residual.view(np.float64),
    )
    for path in range(len(bins)):
        for part in range(gain.shape[1]):
            for k in range(width):
                value = gain[path, part] * columns[path, k]
                weighted[0, part * width + k], weighted[1, part * width + k] = value, 1j * value
        for row in range(len(residual)):
            response = rows[path, row]
            for k in range(len(plain)):
                floats[row, k] -= response.real * plain[k] + response.imag * turned[k]


@inner(fastmath=True)
def _add_peaks(problem: Problem, residual: Complexes, bins: Floats, threshold: float, most: int) -> Floats:
    """Extend `bins` by the residual's strongest peak and by others near its strength, taking them out of it."""
    (known, parameters), optics, window = bins.shape, problem.optics, problem.window
    axes = len(window.row_bins)
    grown = np.zeros((most, parameters))
    for path in range(known):
        for axis in range(parameters):
            grown[path, axis] = bins[path, axis]
    count = known
    while count < most:
        if len(optics.beams):
            starts, strongest = brightest_beams(problem, residual, count > 0)
        else:
            starts, strongest = _brightest_bin(problem, residual, parameters, count > 0)
        if not strongest:
            break
        remaining = Problem(
            optics, window, residual, problem.energy, problem.row_ghosts, problem.column_ghosts, 0.0
        )
        peak = refine(remaining, fit_gains(remaining, starts[:1]), _PEAK_STEPS, 0.0, strongest / 10)
        for lobe in range(1, len(starts) if peak.worth[0] > LEAST_SHARE * threshold else 0):
            rival = fit_gains(remaining, starts[lobe : lobe + 1])
            rival = refine(remaining, rival, _PEAK_STEPS, 0.0, strongest / 100)
            own = peak.worth[0] * real_share(optics, peak.bins[0])
            peak = rival if rival.worth[0] * real_share(optics, rival.bins[0]) > own else peak
        if peak.worth[0] < threshold:
            break
        # What is left beside a path of this round may be only its unrefined remainder.
        for path in range(known, count):
            apart = abs(grown[path, parameters - 1] - peak.bins[0, parameters - 1])
            blur = 1 + grown[path, axes] * (optics.curvature_unit > 0)
            # Free positions may have high side lobes at any angle.
            for axis in range(0 if len(optics.beams) else axes):
                apart = max(apart, abs(grown[path, axis] - peak.bins[0, axis]) / max(blur, 1))
            if apart < 2:
                return grown[:count].copy()
        for axis in range(parameters):
            grown[count, axis] = peak.bins[0, axis]
        _subtract(problem, residual, peak.bins, peak.gain)
        threshold = max(threshold, peak.worth[0] / 300)
        count += 1
    return grown[:count].copy()


@inner(fastmath=True)
def _brightest_bin(
    problem: Problem, residual: Complexes, parameters: int, wary: bool
) -> tuple[Floats, float]:
    """As `brightest_beams`, for a line or a grid."""
    strongest, row, column, width = 0.0, 0, 0, len(problem.window.column_bins)
    for r in range(len(residual)):
        for c in range(width):
            cell = power(residual[r, c])
            if residual.shape[1] > width:
                cell += power(residual[r, width + c])
            if cell > strongest and (not wary or cell > problem.row_ghosts[r] + problem.column_ghosts[c]):
                strongest, row, column = cell, r, c
    start = np.zeros((1, parameters))
    start[0, parameters - 1] = problem.window.column_bins[column]
    _aim(problem, start, row)
    if strongest and problem.optics.curvature_unit:
        _focus(problem, residual, start, row, column)
    return start, strongest


@inner()
def _aim(problem: Problem, start: Floats, row: int) -> None:
    """Point the one path of `start` at a row. Angles are signed, since a curved wave is not periodic in them."""
    for axis in range(len(problem.window.row_bins)):
        size = problem.optics.sizes[axis]
        start[0, axis] = (problem.window.row_bins[axis, row] + size // 2) % size - size // 2


@inner(fastmath=True)
def _focus(problem: Problem, residual: Complexes, start: Floats, row: int, column: int) -> None:
    """A curved wave is a blur over many rows. Find the curvature that sharpens it most, and the row that it meets in."""
    basis, axes, width = problem.window.basis, len(problem.window.row_bins), len(problem.window.column_bins)
    if residual.shape[1] > width and power(residual[row, width + column]) > power(residual[row, column]):
        column += width
    tries = int(problem.optics.most_curvature) + 1
    trials = np.empty((tries, start.shape[1]))
    for trial in range(tries):
        for axis in range(start.shape[1]):
            trials[trial, axis] = trial if axis == axes else start[0, axis]
    waves = steering(problem.optics, trials)
    flattened = np.empty((tries, len(basis)), np.complex128)
    for antenna in range(len(basis)):
        heard = 0j
        for r in range(len(residual)):
            heard += basis[antenna, r].conjugate() * residual[r, column]
        for trial in range(tries):
            flattened[trial, antenna] = heard * waves[0, antenna] * waves[trial, antenna].conjugate()
    sharpened, strongest = np.dot(flattened, basis), 0.0
    for trial in range(tries):
        for r in range(len(residual)):
            if power(sharpened[trial, r]) > strongest:
                strongest, start[0, axes] = power(sharpened[trial, r]), trial
                _aim(problem, start, r)
