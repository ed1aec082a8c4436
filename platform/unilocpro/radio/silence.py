"""Find the antennas and subcarriers that carry no signal. Nothing here needs a site or a calibrated radio.

What carries signal agrees with the rest of its sample: a subcarrier shows the same pattern across the antennas as
most others do, and an antenna the same pattern across the band. Zeros, noise, constants and interferers do not,
however strong or weak they are.
"""

from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Bools, Complexes, Floats
from unilocpro.radio.scaling import unit_scale

# The share of the samples in which a value must be there at all.
_PRESENT = 0.75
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
    clarity, agreements, links = np.zeros(len(csi)), [], []
    for number, sample in enumerate(csi):
        values = unit_scale(sample[antennas][:, subcarriers])[0]
        if values is not None:
            agreements.append(_agreement(values))
            links.append([_coherence(lines) for lines in (values, values.T)])
            clarity[number] = agreements[-1][1].mean()
    if agreements:
        by_antenna, by_subcarrier = (np.array(part) for part in zip(*agreements, strict=True))
        across, along = (np.mean(part, axis=0) for part in zip(*links, strict=True))
        antennas[antennas] = _with_linked(_agree(by_antenna, by_subcarrier.shape[1]), across)
        subcarriers[subcarriers] = _with_linked(_agree(by_subcarrier, by_antenna.shape[1]), along)
    return Liveness(antennas, subcarriers, clarity)


def _present(csi: Complexes) -> tuple[Bools, Bools]:
    """Leave out what is missing, or stuck at one value while the rest changes."""
    finite = np.isfinite(csi)
    there = finite & (csi != 0)
    heard = there.any(axis=(1, 2))
    found = []
    for across in (2, 1):
        # Coarse integers are often zero in a weak sample, but not in every one.
        whole = np.sum(np.asarray(finite.any(axis=across))[heard], axis=0) >= _PRESENT * heard.sum()
        found.append(
            whole & there.any(axis=(0, across)) if heard.any() else np.ones(csi.shape[3 - across], bool)
        )
    if not all(live.any() for live in found):
        return np.ones_like(found[0]), np.ones_like(found[1])
    if heard.sum() > 1:
        first, *others = np.flatnonzero(heard)
        same = np.all(csi[others[:8]] == csi[first], axis=0) | ~np.outer(*found)
        for live, stuck in zip(found, (same.all(axis=1), same.all(axis=0)), strict=True):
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


def _agree(shares: Floats, length: int) -> Bools:
    """`shares` [samples, lines] are of lines of `length` values, of which noise would reach 1 / length."""
    excess = shares - 1 / length
    typical = np.maximum(np.quantile(excess, 0.9, axis=1), 0)
    weights = typical / max(typical @ typical, 1e-30)
    chance = np.linalg.norm(weights) * np.sqrt((length - 1) / (length + 1)) / length
    return weights @ excess >= _AGREEMENT if 0 < _DEVIATIONS * chance < 1 else np.ones(shares.shape[1], bool)
