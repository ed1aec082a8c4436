"""The antennas and subcarriers that one sample has. What a radio did not measure, it writes as zeros or as NaN."""

import numpy as np

from unilocpro.arrays import Bools, Complexes, Ints

# A narrower packet lacks at least so much of the band. Fewer NaN are damage, and fewer zeros are a weak signal.
LEAST_GAP = 1 / 8


def are_whole(csi: Complexes, antennas: Bools, subcarriers: Bools) -> bool:
    """A quick test of `csi` [samples, antennas, subcarriers]. A missing line crosses the few that it looks at."""
    rows, columns = np.flatnonzero(antennas), np.flatnonzero(subcarriers)
    if not (len(rows) and len(columns)):
        return False
    lines = csi[:, rows[0], columns], csi[:, rows[:, None], columns[[0, -1]]]
    return all(np.abs(line).min(initial=1) > 0 for line in lines)


def present(csi: Complexes, antennas: Bools, subcarriers: Bools) -> tuple[Bools, Bools]:
    """Those of the given ones that one sample [antennas, subcarriers] has."""
    there = np.isfinite(csi) & (csi != 0) & antennas[:, None] & subcarriers
    antennas, subcarriers = np.asarray(there.any(axis=1)), np.asarray(there.any(axis=0))
    if not antennas.any():
        return antennas, subcarriers
    # Where some antennas have a narrower band than others, either they or the rest of the band must go.
    kept = there[:, subcarriers]
    first, last = kept.argmax(axis=1), kept.shape[1] - kept[:, ::-1].argmax(axis=1)
    narrow = antennas & (last - first < (1 - LEAST_GAP) * kept.shape[1]) & (kept.sum(axis=1) == last - first)
    if narrow.any():
        shared = there[narrow].all(axis=0)
        if shared.sum() * antennas.sum() > subcarriers.sum() * np.sum(antennas & ~narrow):
            return antennas, shared
    return antennas & ~narrow, subcarriers


def widest_piece(places: Ints, there: Bools, live: Bools) -> Bools:
    """Of the subcarriers that are `there`. Across a wide gap, a delay has side lobes nearly as high as its peak."""
    order = np.flatnonzero(live)[np.argsort(places[live])]
    rank = np.flatnonzero(there[order])
    if len(rank) < 2:
        return there
    steps = np.diff(rank)
    pieces = np.split(rank, 1 + np.flatnonzero(steps - steps.min() >= LEAST_GAP * len(rank) + 2))
    return np.isin(np.arange(len(there)), order[max(pieces, key=len)])


def one_band(places: Ints, live: Bools) -> Bools:
    """The `live` subcarriers, or the widest of a few bands of them that lie further apart than any is wide."""
    order = np.flatnonzero(live)[np.argsort(places[live])]
    if len(order) < 2:
        return live
    steps = np.diff(places[order])
    widest = max(np.split(order, 1 + np.flatnonzero(steps > 2 * np.median(steps) + len(order) / 4)), key=len)
    # Scattered pilots have gaps of all sizes, and no part of them is a band.
    apart = steps.max() > np.ptp(places[widest]) and len(widest) >= max(len(order) / 4, 1 / LEAST_GAP)
    return np.isin(np.arange(len(live)), widest) if apart else live


def with_zeros(csi: Complexes, antennas: Bools, subcarriers: Bools) -> Complexes:
    """One sample with zeros for all but what is `present`. One that has nothing stays as it is, and says why."""
    lines = antennas, subcarriers
    there = np.outer(*(lines if are_whole(csi[None], *lines) else present(csi, *lines)))
    return np.where(there if there.any() else np.outer(antennas, subcarriers), csi, 0)
