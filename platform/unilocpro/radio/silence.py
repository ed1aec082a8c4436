"""Find the antennas and subcarriers that carry no signal. Nothing here needs a site or a calibrated radio.

What carries signal agrees with the rest of its sample: a subcarrier shows the same pattern across the antennas as
most others do, and an antenna the same pattern across the band. Zeros, noise, constants and interferers do not,
however strong or weak they are.
"""

from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Bools, Complexes, Floats, Ints
from unilocpro.radio.gaps import are_whole, present
from unilocpro.radio.scaling import unit_scale

_AGREEMENT, _DEVIATIONS = 0.3, 4.0
_ITERATIONS = 3
_LINKED = 0.8


class Liveness(NamedTuple):
    """Attributes:
    clarity: The share of each sample that is one pattern: 1 for a single path without noise, 0 if unusable.
    """

    antennas: Bools
    subcarriers: Bools
    clarity: Floats


def find_live(csi: Complexes) -> Liveness:
    """Of `csi` [samples, antennas, subcarriers]. Where the samples cannot tell, everything counts as live."""
    antennas, subcarriers = _present(csi)
    clarity, whole = np.zeros(len(csi)), are_whole(csi, antennas, subcarriers)
    # For each sample and line, its agreement and its coherence with the next; NaN where the sample lacks it.
    found = [np.full((2, len(csi), live.sum()), np.nan) for live in (antennas, subcarriers)]
    for number, sample in enumerate(csi):
        rows, columns = (antennas, subcarriers) if whole else present(sample, antennas, subcarriers)
        values = unit_scale(sample[rows][:, columns])[0] if rows.any() else None
        if values is not None:
            shares = _agreement(values)
            clarity[number] = shares[1].mean()
            for own, there, share, lines in zip(
                found, (rows[antennas], columns[subcarriers]), shares, (values, values.T), strict=True
            ):
                places = np.flatnonzero(there)
                own[0, number, places] = share
                own[1, number, places[:-1]] = np.where(np.diff(places) == 1, _coherence(lines), np.nan)
    used = np.isfinite(found[0][0]).any(axis=1)
    if used.any():
        for live, (shares, links), other in zip((antennas, subcarriers), found, found[::-1], strict=True):
            agreeing = _agree(shares[used], np.isfinite(other[0, used]).sum(axis=1))
            coherence = np.nansum(links, axis=0) / np.maximum(np.isfinite(links).sum(axis=0), 1)
            live[live] = _with_linked(agreeing, coherence[:-1])
    return Liveness(antennas, subcarriers, clarity)


def _present(csi: Complexes) -> tuple[Bools, Bools]:
    """Leave out what no sample has, and what is stuck at one value while the rest changes."""
    there = np.isfinite(csi) & (csi != 0)
    heard = there.any(axis=(1, 2))
    found = [np.asarray(there.any(axis=(0, across))) | ~heard.any() for across in (2, 1)]
    if heard.sum() > 1:
        first, *others = np.flatnonzero(heard)
        same = np.all(csi[others[:8]] == csi[first], axis=0) | ~np.outer(*found)
        for live, across in zip(found, (1, 0), strict=True):
            stuck = same.all(axis=across) & there[first].any(axis=across)
            live &= ~stuck if np.sum(live & ~stuck) > 1 and not same.all() else True
    return found[0], found[1]


def _agreement(values: Complexes) -> tuple[Floats, Floats]:
    """The share of each row's and of each column's power that lies in the sample's strongest pattern."""
    power = values.real**2 + values.imag**2
    # Levelled, strong junk cannot make itself the pattern.
    by_row: Floats = np.ones(len(values), np.float32)
    for _ in range(_ITERATIONS + 1):
        by_row = 1 / np.maximum(power @ (1 / np.maximum(by_row @ power, 1e-30)), 1e-30)
    by_column = 1 / np.maximum(by_row @ power, 1e-30)
    levelled = values * np.sqrt(by_row)[:, None] * np.sqrt(by_column)
    rows = levelled[:: max(1, len(levelled) // 8)]
    across = levelled @ rows.conj().T
    across = across[:, np.linalg.norm(across, axis=0).argmax()]
    for _ in range(_ITERATIONS):
        along = across.conj() @ levelled
        along /= np.linalg.norm(along)
        across = levelled @ along.conj()
    row_power = np.maximum(by_row * (power @ by_column), 1e-30)
    return np.abs(across) ** 2 / row_power, np.abs(across.conj() @ levelled) ** 2 / np.vdot(
        across, across
    ).real


def _coherence(lines: Complexes) -> Floats:
    """Of each line with the next."""
    power = np.sum(lines.real**2 + lines.imag**2, axis=1)
    return np.abs(np.sum(lines[1:] * lines[:-1].conj(), axis=1)) ** 2 / np.maximum(
        power[1:] * power[:-1], 1e-30
    )


def _with_linked(live: Bools, coherence: Floats) -> Bools:
    """Where a user stands still, a fade gives some lines another pattern. Unlike junk, it sets in gradually."""
    chain = np.append(0, np.cumsum(coherence < _LINKED))
    return np.isin(chain, chain[live])


def _agree(shares: Floats, length: Ints) -> Bools:
    """`shares` [samples, lines] are of lines of `length` [samples] values, of which noise would reach 1 / length."""
    excess, there = shares - 1 / length[:, None], np.isfinite(shares)
    quantile = np.quantile if there.all() else np.nanquantile
    typical = np.maximum(quantile(excess, 0.9, axis=1), 0)[:, None] * there
    weights = typical / np.maximum(np.sum(typical**2, axis=0), 1e-30)
    chance = np.sqrt((length - 1) / (length + 1) / length**2 @ weights**2)
    telling = (chance > 0) & (_DEVIATIONS * chance < 1)
    return ~telling | (np.nansum(weights * excess, axis=0) >= _AGREEMENT)
