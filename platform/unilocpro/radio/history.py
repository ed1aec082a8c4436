"""How a radio changed during a recording. Once that is undone, all rows share one front end."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Bools, Complexes, Floats, Ints, Metres
from unilocpro.radio.layout import subcarrier_offsets_hz
from unilocpro.radio.stations import spare_readings
from unilocpro.settings.site import SPEED_OF_LIGHT, Site

Read = Callable[[int, int], Complexes]


class Stretches(NamedTuple):
    """Runs of rows in each of which one station's radio stays the same. The first starts at row 0.

    Attributes:
        turn: What the radio adds to each antenna's phase, in cycles. Shape [stretches, antennas].
        delay_m: What it adds to every path's length.
        unknown: The recording does not settle these, so they are only the best guess.
    """

    starts: Ints
    turn: Floats
    delay_m: Metres
    unknown: Bools

    def of_rows(self, rows: Ints) -> Ints:
        return np.searchsorted(self.starts, rows, "right") - 1


@dataclass(frozen=True, eq=False)
class History:
    """Attributes:
    stations: The stretches of each station that has any, by its number.
    reason: The check that a row fails if it rests on an `unknown` stretch.
    findings: When and what, in words.
    """

    site: Site
    stations: dict[int, Stretches]
    reason: str
    findings: tuple[str, ...]

    def undone(self, csi: Complexes, rows: Ints) -> Complexes:
        """A station whose stretch is unknown is left out, if the others can do without it."""
        csi, left_out = csi.copy(), self._unknown(rows) & ~self.doubted(rows)[:, None]
        for number, stretches in self.stations.items():
            at, own = stretches.of_rows(rows), csi[:, self.site.antenna_rows[number]]
            apply(own, self.site, -stretches.turn[at], -stretches.delay_m[at])
            own[left_out[:, number]] = 0
        return csi

    def touches(self, rows: Ints) -> bool:
        each = ((own, np.unique(own.of_rows(rows))) for own in self.stations.values())
        return any(own.turn[at].any() or own.delay_m[at].any() or own.unknown[at].any() for own, at in each)

    def doubted(self, rows: Ints) -> Bools:
        unknown = self._unknown(rows)
        return unknown.any(axis=1) & (spare_readings(~unknown, self.site) <= 0)

    def _unknown(self, rows: Ints) -> Bools:
        unknown = np.zeros((len(rows), len(self.site.stations)), bool)
        for number, stretches in self.stations.items():
            unknown[:, number] = stretches.unknown[stretches.of_rows(rows)]
        return unknown


def undone(read: Read, histories: Iterable[History | None]) -> Read:
    """A reader of the recording as an unchanging radio would have made it."""
    found = list(filter(None, histories))

    def mended(start: int, stop: int) -> Complexes:
        csi = read(start, stop)
        for history in found:
            csi = history.undone(csi, start + np.arange(len(csi)))
        return csi

    return mended if found else read


def apply(csi: Complexes, site: Site, turn: Floats, delay_m: Metres) -> None:
    """In place, with `turn` [samples, antennas] in cycles and `delay_m` [samples]."""
    with np.errstate(invalid="ignore"):
        if turn.any():
            csi *= np.exp(2j * np.pi * turn[..., None].astype(float)).astype(csi.dtype)
        if delay_m.any():
            cycles = np.outer(delay_m, subcarrier_offsets_hz(site)) / SPEED_OF_LIGHT
            csi *= np.exp(-2j * np.pi * cycles[:, None]).astype(csi.dtype)


def run_starts(values: np.ndarray) -> Ints:
    """The rows that differ from the one before, and the first."""
    flat = values.reshape(len(values), -1)
    return np.flatnonzero(np.append(True, np.any(flat[1:] != flat[:-1], axis=1)))
