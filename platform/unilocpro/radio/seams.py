"""Subbands that were sounded one after another and put side by side. Each has a phase and a gain of its own in each sample.

A channel is a sum of delays, so its statistics are the same all along the band. The covariance R of short windows
within the subbands therefore holds across a seam too, and the likeliest jump is the one that minimises xᴴR⁻¹x of the
window x that lies across it. That needs no paths, no geometry and no calibrated antennas.
"""

from functools import lru_cache

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import bdtrc, chdtri

from unilocpro.arrays import Bools, Complexes, Floats, Ints
from unilocpro.radio.gaps import present
from unilocpro.radio.layout import subcarrier_places
from unilocpro.radio.scaling import unit_scale
from unilocpro.settings.site import Site

# Subcarriers on each side of a seam. Short windows find seams, since few of them then lie across any.
_FINDING, _JOINING = 2, 8
# A covariance is good from so many windows for each of its rows, and gains little from more than the most.
_WINDOWS_PER_ROW, _MOST_WINDOWS = 4, 2048
_MOST_SAMPLES = 48
# Where there is no seam, what a jump gains is chi-squared with one degree. A seam shows either as an unusual gain in
# most samples, or as a striking one in some. Each level is a sample's chance of passing, and the share that must.
_LEVELS = ((0.05, 0.5), (1e-9, 0.15))
_FALSE_ALARMS = 1e-3
# Calibration learns smaller steps, as it does any ripple of a filter.
_LEAST_JUMP_RAD = 0.3
# As shares of the power: the noise of the cleanest radio, and the errors of a filter before it is calibrated.
_CLEANEST, _UNCALIBRATED = 1e-7, 1e-2


def find_seams(csi: Complexes, site: Site, antennas: Bools, subcarriers: Bools) -> tuple[int, ...]:
    """The places in the band at which a subband begins, from `csi` [samples, antennas, subcarriers].

    One counts if the samples that cover it jump there far more clearly than they do elsewhere.
    """
    places, gains, jumps, samples = subcarrier_places(site), [], [], []
    for sample in csi[:: 1 + len(csi) // _MOST_SAMPLES]:
        rows, columns = present(sample, antennas, subcarriers)
        order = np.flatnonzero(columns)[np.argsort(places[columns])]
        if len(order) < 8 * _FINDING or (values := unit_scale(sample[rows][:, order])[0]) is None:
            continue
        cross, misfit = _crosses(values, places[order])
        if (known := np.isfinite(cross)).any():
            gain, jump = np.full((2, site.subcarrier_span), np.nan)
            at = places[order][known]
            gain[at], jump[at] = _relative_gains(cross[known], misfit[known]), np.abs(np.angle(cross[known]))
            gains.append(gain)
            jumps.append(jump)
            samples.append((values, places[order]))
    if not gains:
        return ()
    covered, found = np.isfinite(gains).sum(axis=0), np.zeros(site.subcarrier_span, bool)
    for by_chance, share in _LEVELS:
        unusual = chdtri(1, by_chance) / chdtri(1, 0.5)
        jumped = np.sum((np.array(gains) > unusual) & (np.array(jumps) > _LEAST_JUMP_RAD), axis=0)
        found |= (jumped > share * covered) & (
            bdtrc(jumped - 1, covered, by_chance) * len(places) < _FALSE_ALARMS
        )
    # A seam also disturbs the other windows that hold it, but less.
    seams: list[int] = []
    rank, strength = np.cumsum(covered > 0), np.nansum(np.log1p(gains), axis=0)
    for place in np.flatnonzero(found)[np.argsort(-strength[found])].tolist():
        seams += [place] * all(abs(rank[place] - rank[other]) >= 2 * _FINDING for other in seams)
    return _steps_among(tuple(sorted(seams)), samples) if seams else ()


def _steps_among(seams: tuple[int, ...], samples: list[tuple[Complexes, Ints]]) -> tuple[int, ...]:
    """Those where a factor on all that follows explains more than one on a single subcarrier, as at a notch."""
    lead = dict.fromkeys(seams, 0.0)
    for values, places in samples:
        for seam, across, within in _windows(tuple(places.tolist()), seams, len(values)):
            window, half = values[:, across], len(across) // 2
            terms = _precision(values[:, within], _UNCALIBRATED) * (window.conj().T @ window)
            # Scaling some columns takes |aᴴR⁻¹x|² / aᴴR⁻¹a off the misfit, where a is x with zeros in the others.
            step = abs(terms[half:].sum()) ** 2 / terms[half:, half:].sum().real
            lone = np.abs(terms.sum(axis=1)) ** 2 / np.maximum(terms.diagonal().real, 1e-30)
            if seam in lead:
                lead[seam] += step - lone.max()
    return tuple(seam for seam in seams if lead[seam] > 0)


def jumps_undone(values: Complexes, places: Ints, seams: tuple[int, ...]) -> tuple[Complexes, float]:
    """What joins one sample's finite `values` [antennas, columns], whose columns lie at `places` in the band.

    Returns:
        A factor for each column, and the variance of the jumps' errors together.
    """
    factor, variance = np.ones(len(places), np.complex64), 0.0
    if (scaled := unit_scale(values)[0]) is None:
        return factor, variance
    for seam, across, within in _windows(tuple(places.tolist()), seams, len(values)):
        precision, half = _precision(scaled[:, within], _CLEANEST), len(across) // 2
        cross, after = _cross(scaled[:, across[None]], precision)[0], scaled[:, across[half:]]
        own = np.vdot(after, after @ precision[half:, half:].T).real
        # A gain control may have moved too. The likelihood of a gain g has the factor |g|² for each value it scales.
        gain = (abs(cross) + np.sqrt(abs(cross) ** 2 + 4 * own * after.size)) / (2 * own)
        factor[places >= seam] *= gain * np.exp(-1j * np.angle(cross))
        variance += 1 / max(abs(cross) * gain, 1.0)
    return factor / np.sqrt(np.mean(np.abs(factor) ** 2)), variance


def _crosses(values: Complexes, places: Ints) -> tuple[Complexes, Floats]:
    """`_cross` and `_misfits` before each column; NaN at the band's ends, and at a gap that no other window has."""
    windows = np.arange(len(places) - 2 * _FINDING + 1)[:, None] + np.arange(2 * _FINDING)
    patterns, kind = np.unique(places[windows] - places[windows[:, :1]], axis=0, return_inverse=True)
    cross, misfit = np.full(len(places), np.nan, complex), np.full(len(places), np.nan)
    for number, pattern in enumerate(patterns):
        if len(within := _shifted(pattern, places, 0 * places)) >= _WINDOWS_PER_ROW * len(pattern):
            # Some of the windows may hold seams, so those that fit worst are left out.
            like, across = values[:, within], windows[kind.ravel() == number]
            rough = _misfits(like, _precision(like, _UNCALIBRATED))
            precision = _precision(like[:, rough <= np.quantile(rough, 0.75)], _UNCALIBRATED)
            own, at = values[:, across], across[:, _FINDING]
            cross[at], misfit[at] = _cross(own, precision), _misfits(own, precision)
    return cross, misfit


def _relative_gains(cross: Complexes, misfit: Floats) -> Floats:
    """What a jump gains at each window, against what it usually does.

    A fade, a notch or a stronger part of the band also fits badly, but a jump does not mend that. So the usual gain
    grows with what the jump leaves, in that window and about it.
    """
    gain = 2 * (np.abs(cross) - cross.real)
    left = misfit - gain
    rough = np.maximum(left, median_filter(left, 2 * _JOINING + 1)) / max(float(np.median(left)), 1e-30)
    gain /= np.maximum(rough, 1)
    return gain / max(float(np.median(gain)), 1e-30)


def _misfits(windows: Complexes, precision: Complexes) -> Floats:
    """xᴴR⁻¹x of each of `windows` [antennas, windows, columns], over all antennas."""
    return np.sum((windows.conj() @ precision) * windows, axis=(0, 2)).real


def _cross(across: Complexes, precision: Complexes) -> Complexes:
    """For each of the windows `across` [antennas, windows, columns], a number whose angle is the jump in its middle.

    Twice its size is one over that angle's variance.
    """
    half = across.shape[2] // 2
    return -np.sum((across[..., :half].conj() @ precision[:half, half:]) * across[..., half:], axis=(0, 2))


def _precision(windows: Complexes, floor: float) -> Complexes:
    """R⁻¹ of `windows` [antennas, windows, columns], with noise of at least `floor` times their power."""
    size = windows.shape[2]
    flat = windows.reshape(-1, size).astype(complex)
    covariance = flat.T @ flat.conj() / len(flat)
    return np.linalg.inv(covariance + (floor * covariance.trace().real / size + 1e-30) * np.eye(size))


@lru_cache(maxsize=64)
def _windows(own: tuple[int, ...], seams: tuple[int, ...], antennas: int) -> list[tuple[int, Ints, Ints]]:
    """For each seam that can be joined: its place, the columns across it, and those of like windows within subbands."""
    order = np.argsort(own)
    places = np.array(own)[order]
    found: list[tuple[int, Ints, Ints]] = []
    subband = np.searchsorted(seams, places, "right")
    for start in np.flatnonzero(np.diff(subband)) + 1:
        shorter = min(np.sum(subband == subband[at]) for at in (start - 1, start))
        for half in range(min(_JOINING, max(shorter // 4, min(shorter, _FINDING))), 0, -1):
            across = np.arange(start - half, start + half)
            within = _shifted(places[across] - places[across[0]], places, subband)
            if len(within) * antennas >= _WINDOWS_PER_ROW * len(across) and len(within) >= len(across):
                within = within[:: 1 + len(within) // max(_MOST_WINDOWS // antennas, 2 * len(across))]
                found.append((int(places[start]), order[across], order[within]))
                break
    return found


def _shifted(pattern: Ints, places: Ints, subband: Ints) -> Ints:
    """The columns [windows, pattern] of all windows that have this pattern and lie in one subband."""
    wanted = places[:, None] + pattern
    columns = np.minimum(np.searchsorted(places, wanted), len(places) - 1)
    return columns[(places[columns] == wanted).all(axis=1) & (subband[columns[:, -1]] == subband)]
