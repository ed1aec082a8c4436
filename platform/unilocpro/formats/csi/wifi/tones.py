"""Which subcarriers the standards use, and a stand-in for one that a card has overwritten."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Complexes, Ints

SPACING_HZ, HE_SPACING_HZ = 312_500.0, 78_125.0
# A predictor of this order is exact for as many paths, which is more than 20 MHz resolves indoors.
_ORDER = 4


class TonePlan(NamedTuple):
    """Attributes:
    used: Each subcarrier's distance from the carrier, in units of the spacing and in rising order.
    data: The same without the pilots.
    """

    used: tuple[int, ...]
    data: tuple[int, ...]
    spacing_hz: float


def _plan(above: Iterable[int], pilots: Iterable[int], spacing_hz: float = SPACING_HZ) -> TonePlan:
    def mirrored(indices: set[int]) -> tuple[int, ...]:
        return tuple(sorted(indices | {-index for index in indices}))

    return TonePlan(mirrored(set(above)), mirrored(set(above) - set(pilots)), spacing_hz)


def _doubled(plan: TonePlan, centre: int) -> TonePlan:
    """A band of 160 MHz is one of 80 MHz on each side of the carrier."""
    pilots = set(plan.used) - set(plan.data)
    return _plan([centre + at for at in plan.used], [centre + at for at in pilots], plan.spacing_hz)


LEGACY = _plan(range(1, 27), (7, 21))
# 802.11n and ac, and then 802.11ax, by the bandwidth in MHz.
HT = {
    20: _plan(range(1, 29), (7, 21)),
    40: _plan(range(2, 59), (11, 25, 53)),
    80: _plan(range(2, 123), (11, 39, 75, 103)),
}
HE = {
    20: _plan(range(2, 123), (22, 48, 90, 116), HE_SPACING_HZ),
    40: _plan(range(3, 245), (10, 36, 78, 104, 144, 170, 212, 238), HE_SPACING_HZ),
    80: _plan(range(3, 501), (24, 92, 158, 226, 266, 334, 400, 468), HE_SPACING_HZ),
}
HT[160], HE[160] = _doubled(HT[80], 128), _doubled(HE[80], 512)


def restored(csi: Complexes, indices: tuple[int, ...], spoiled: tuple[int, ...]) -> Complexes:
    """`csi` [antennas, subcarriers], with the `spoiled` subcarriers predicted from their neighbours.

    A sum of a few paths obeys a linear recurrence across the band, which is fitted to the packet itself. Keeping the
    column gives every packet of a chip the same shape, whatever its firmware overwrote.
    """
    csi = csi.astype(complex)
    for column, neighbours, runs in _recurrences(indices, spoiled):
        rows = csi[:, runs].reshape(-1, _ORDER + 1)
        # The same recurrence holds for the conjugate in the other direction.
        rows = np.concatenate([rows, rows[:, ::-1].conj()])
        csi[:, column] = csi[:, neighbours] @ np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0]
    return csi


@cache
def _recurrences(indices: tuple[int, ...], spoiled: tuple[int, ...]) -> list[tuple[int, Ints, Ints]]:
    """For each spoiled subcarrier: its column, its neighbours' columns, and those of each run to learn from."""
    columns, found = {index: column for column, index in enumerate(indices)}, []
    sound = set(indices) - set(spoiled)
    for index in sorted(spoiled, key=abs):
        steps = np.arange(_ORDER + 1)
        steps = steps if sound.issuperset(index + steps[1:]) else -steps
        # A sender may turn the other side of the carrier by a quarter.
        starts = [start for start in sorted(sound) if start * index > 0 and sound.issuperset(start + steps)]
        own, *runs = ([columns[int(at)] for at in start + steps] for start in (index, *starts))
        found.append((own[0], np.array(own[1:]), np.array(runs)))
        sound.add(index)
    return found
