"""Orthogonal matching pursuit with off-grid refinement: from CSI alone to paths (the paper's f_ce)."""

import numba
import numpy as np

from unilocpro.arrays import Complexes, Floats
from unilocpro.radio.paths import PathSets
from unilocpro.radio.refinement import Fit, Problem, bin_table, refine, responses
from unilocpro.radio.spectrum import occupied_spectrum
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

# Noise alone passes log(values) + this many times its power in about one sample of a thousand.
_NOISE_MARGIN = 10.0
# A first arrival at zero delay may be estimated just below it, and must not wrap to the longest range.
_EARLY_BINS = 2.0
_UNRESOLVED_BINS = 0.1


def estimate_paths(csi: Complexes, site: Site, settings: Estimation | None = None) -> PathSets:
    """Estimate each sample's paths, earliest first.

    The search stops at the noise, which is estimated from the sample itself. A sample that is all zeros, is
    not finite or holds only noise gets no paths.

    Args:
        csi: Shape [samples, antennas, subcarriers], at any scale.
    """
    settings = settings or Estimation()
    axes = len(site.base_station.shape)
    found: list[tuple[Complexes, Floats, Floats]] = [(np.zeros(0, complex), np.zeros((0, axes)), np.zeros(0))]
    found += [_estimate_sample(sample, site, settings) for sample in csi]
    gain, cosine, length_m = (np.concatenate(field) for field in zip(*found, strict=True))
    return PathSets.from_flat(gain, cosine, length_m, np.array([len(paths[0]) for paths in found[1:]], int))


def _estimate_sample(csi: Complexes, site: Site, settings: Estimation) -> tuple[Complexes, Floats, Floats]:
    antennas = site.base_station.shape
    sizes = np.array([*antennas, site.subcarriers])
    parts = np.ascontiguousarray(csi, np.result_type(csi, np.complex64)).view(csi.real.dtype)
    largest = max(parts.max(), -parts.min())
    if not 0 < largest < np.inf:
        return np.zeros(0, complex), np.zeros((0, len(antennas))), np.zeros(0)
    # Scaling by a power of two is exact, so single and double precision copies give the same paths.
    exponent = int(np.frexp(largest)[1])
    scaled = parts * parts.dtype.type(2.0**-exponent) if abs(exponent) < 100 else np.ldexp(parts, -exponent)
    floor = 10 ** (-settings.dynamic_range_db / 10)
    spectrum = occupied_spectrum(scaled.astype(np.float32, copy=False).view(np.complex64), antennas, floor)

    values = np.hstack([spectrum.values.real, spectrum.values.imag])
    problem = Problem(
        values,
        np.array([bin_table(bins, size) for bins, size in zip(spectrum.row_bins, antennas, strict=True)]),
        bin_table(spectrum.column_bins, site.subcarriers),
        sizes,
        float(np.vdot(values, values)),
    )
    threshold = max(spectrum.noise_power * (np.log(csi.size) + _NOISE_MARGIN), problem.energy * floor)
    most = max(1, min(settings.max_paths, spectrum.values.size // 8))
    row_bins, column_bins = spectrum.row_bins.astype(float), spectrum.column_bins.astype(float)
    bins, gain = _pursue(problem, np.ascontiguousarray(row_bins), column_bins, threshold, most)

    bins, gain = _merge_unresolved(bins, gain[:, 0] + 1j * gain[:, 1])
    cycles = bins / sizes
    gain = gain * np.exp(-1j * np.pi * cycles @ (sizes - 1))
    cosine = ((cycles[:, :-1] + 0.5) % 1 - 0.5) / site.base_station.spacing_wavelengths
    early = min(_EARLY_BINS / site.subcarriers, 1 / 32)
    length_m = ((early - cycles[:, -1]) % 1 - early) * site.unambiguous_range_m
    order = np.argsort(length_m)
    return gain[order] * 2.0 ** (exponent - 1) * 2, cosine[order], length_m[order]


def _merge_unresolved(bins: Floats, gain: Complexes) -> tuple[Floats, Complexes]:
    """Join paths too close to tell apart. How the fit shares a gain between them is arbitrary."""
    if not len(bins):
        return bins, gain
    order = np.argsort(-np.abs(gain))
    bins, gain = bins[order], gain[order]
    leader = (np.abs(bins[:, None] - bins).max(axis=2) < _UNRESOLVED_BINS).argmax(axis=1)
    member = np.unique(leader)[:, None] == leader
    weight = member * np.abs(gain) ** 2
    return weight @ bins / weight.sum(axis=1, keepdims=True), member @ gain


@numba.njit(cache=True)
def _pursue(
    problem: Problem, row_bins: Floats, column_bins: Floats, threshold: float, most: int
) -> tuple[Floats, Floats]:
    """Add, refine and prune paths until none that is worth `threshold` is left. Returns bins and gains."""
    bins, gain = np.empty((0, len(problem.sizes))), np.empty((0, 2))
    residual, misfit = problem.values.copy(), problem.energy
    for _ in range(most + 4):
        grown = _add_peaks(problem, residual, bins, row_bins, column_bins, threshold, most)
        if len(grown) == len(bins):
            break
        fit = _prune(problem, refine(problem, grown, 12, 0.03, threshold / 10), threshold)
        if misfit - fit.misfit < threshold / 2:
            break
        bins, gain, misfit = fit.bins, fit.gain, fit.misfit
        residual = problem.values.copy()
        _subtract(problem, residual, bins, gain)
    if len(bins):
        fit = _prune(problem, refine(problem, bins, 12, 1e-3, threshold / 1000), threshold)
        bins, gain = fit.bins, fit.gain
    return bins, gain


@numba.njit(cache=True)
def _prune(problem: Problem, fit: Fit, threshold: float) -> Fit:
    """Drop paths that the others explain: they are ghosts of a fit that had not yet converged."""
    while len(fit.bins) > 1 and fit.worth.min() < threshold / 100:
        bins = fit.bins[:-1].copy()
        weakest = fit.worth.argmin()
        if weakest < len(bins):
            for axis in range(bins.shape[1]):
                bins[weakest, axis] = fit.bins[-1, axis]
        fit = refine(problem, bins, 4, 0.03, threshold / 10)
    return fit


@numba.njit(cache=True, fastmath=True)
def _subtract(problem: Problem, residual: Floats, bins: Floats, gain: Floats) -> None:
    rows, columns = responses(problem, bins)
    width = columns.shape[1]
    weighted = np.empty(2 * width)
    for path in range(len(bins)):
        for k in range(width):
            weighted[k], weighted[width + k] = (
                gain[path, 0] * columns[path, k],
                gain[path, 1] * columns[path, k],
            )
        for row in range(len(residual)):
            response = rows[path, row]
            for k in range(2 * width):
                residual[row, k] -= response * weighted[k]


@numba.njit(cache=True, fastmath=True)
def _add_peaks(
    problem: Problem,
    residual: Floats,
    bins: Floats,
    row_bins: Floats,
    column_bins: Floats,
    threshold: float,
    most: int,
) -> Floats:
    """Extend `bins` by the residual's strongest peak and by others near its strength, taking them out of it."""
    known, axes = bins.shape
    grown = np.empty((most, axes))
    for path in range(known):
        for axis in range(axes):
            grown[path, axis] = bins[path, axis]
    count, width = known, len(column_bins)
    while count < most:
        strongest, row, column = -1.0, 0, 0
        for r in range(len(residual)):
            for c in range(width):
                power = residual[r, c] ** 2 + residual[r, width + c] ** 2
                if power > strongest:
                    strongest, row, column = power, r, c
        for axis in range(axes - 1):
            grown[count, axis] = row_bins[axis, row]
        grown[count, axes - 1] = column_bins[column]
        remaining = Problem(residual, problem.row_tables, problem.column_table, problem.sizes, problem.energy)
        peak = refine(remaining, grown[count : count + 1].copy(), 2, 0.0, strongest / 10)
        if peak.worth[0] < threshold:
            break
        # What is left beside a path of this round may be only its unrefined remainder.
        for path in range(known, count):
            apart = 0.0
            for axis in range(axes):
                apart = max(apart, abs(grown[path, axis] - peak.bins[0, axis]))
            if apart < 2:
                return grown[:count].copy()
        for axis in range(axes):
            grown[count, axis] = peak.bins[0, axis]
        _subtract(problem, residual, peak.bins, peak.gain)
        threshold = max(threshold, peak.worth[0] / 300)
        count += 1
    return grown[:count].copy()
