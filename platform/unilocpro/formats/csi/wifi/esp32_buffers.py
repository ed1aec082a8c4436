"""Where the subcarriers lie in the buffer of each kind of ESP32. The imaginary part of each value comes first."""

from functools import cache
from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Bools, Complexes
from unilocpro.formats.csi.wifi.packets import EMPTY, Packet
from unilocpro.formats.csi.wifi.tones import HE, HT, LEGACY, TonePlan

# The variance that rounding both parts to integers adds.
_ROUNDING = 1 / 6
# A less usual layout is taken only if it is 20 times as likely.
_LOG_ODDS = np.log(20)
_FIRST_WORD = 2


class _Layout(NamedTuple):
    """Attributes:
    size: The entries of one training field, empty ones included.
    rising: Whether the carrier is the middle entry. Otherwise it is the first.
    """

    plan: TonePlan
    size: int
    rising: bool

    def entries(self, indices: tuple[int, ...]) -> np.ndarray:
        return (np.array(indices) + self.rising * (self.size // 2)) % self.size


def _either_order(*fields: tuple[TonePlan, int]) -> list[_Layout]:
    return [_Layout(plan, size, rising) for rising in (True, False) for plan, size in fields]


# By a buffer's entries. A packet with STBC has two fields. The C5 omits the guards, and the C6 keeps them.
# Espressif's guide gives these in FFT order but its own esp-radar reads them as rising, so both are tried.
_NEWER = {
    53: _either_order((LEGACY, 53)),
    57: _either_order((HT[20], 57)),
    114: _either_order((HT[20], 57)),
    117: _either_order((HT[40], 117)),
    234: _either_order((HT[40], 117)),
    245: _either_order((HE[20], 245)),
    64: _either_order((HT[20], 64)),
    128: _either_order((HT[40], 128), (HT[20], 64)),
    256: _either_order((HE[20], 256), (HT[40], 128)),
}


def from_classic(numbers: list[int], *, has_secondary: bool, first_word_invalid: bool) -> Packet:
    """The ESP32, S2, S3 and C3 begin with the legacy training field, which all kinds of packet have."""
    return _packet(_complex(numbers[:128]), _Layout(LEGACY, 64, has_secondary), first_word_invalid)


def from_newer(numbers: list[int], *, first_word_invalid: bool) -> Packet:
    """The C5 and C6 give one kind of training field and do not say which, but its empty subcarriers show it."""
    if len(numbers) % 2 or not (layouts := _NEWER.get(len(numbers) // 2)):
        return EMPTY
    values, skipped = _complex(numbers), _FIRST_WORD * first_word_invalid
    power = np.abs(values[skipped:]) ** 2
    scores = np.array([_log_likelihood(power, _in_use(own, len(values))[skipped:]) for own in layouts])
    scores[0] += _LOG_ODDS
    return _packet(values, layouts[scores.argmax()], first_word_invalid)


def has_twelve_bits(numbers: list[int]) -> bool:
    """The C5's legacy field in its default precision: as raw bytes, whose every second has four bits, or unpacked."""
    high = numbers[1::2]
    return len(numbers) == 52 or (len(numbers) == 106 and any(high) and 0 <= min(high) <= max(high) < 16)


def _complex(numbers: list[int]) -> Complexes:
    return np.array(numbers, float).reshape(-1, 2) @ (1j, 1)


@cache
def _in_use(layout: _Layout, entries: int) -> Bools:
    return np.isin(np.arange(entries) % layout.size, layout.entries(layout.plan.used))


def _log_likelihood(power: np.ndarray, in_use: Bools) -> float:
    """Of complex Gaussian values with one variance on the subcarriers in use, and no greater one on the others."""
    used, empty = power[in_use], power[~in_use]
    groups = (used, empty) if len(empty) and empty.mean() < used.mean() else (power,)
    return -sum(len(group) * float(np.log(group.mean() + _ROUNDING)) for group in groups)


def _packet(values: Complexes, layout: _Layout, first_word_invalid: bool) -> Packet:
    # Legacy and 802.11n packets of 20 MHz are one kind, with the subcarriers that both have.
    plan = LEGACY if layout.plan == HT[20] else layout.plan
    entries = layout.entries(plan.used)
    spoiled = tuple(plan.used[at] for at in np.flatnonzero(entries < _FIRST_WORD * first_word_invalid))
    return Packet(values[None, entries], plan.used, spacing_hz=plan.spacing_hz, spoiled=spoiled)
