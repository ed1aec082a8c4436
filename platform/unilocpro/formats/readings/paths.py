"""A table's readings as one list of paths, whichever form it has."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from unilocpro.arrays import Bools, Complexes, Floats, Ints
from unilocpro.errors import UserError
from unilocpro.formats.readings.headers import Layout, Measure
from unilocpro.formats.tables.frame import Frame
from unilocpro.radio.readings import AMPLITUDE, AZIMUTH, ELEVATION, RANGE
from unilocpro.settings.site import READING_PATHS, READING_VALUES, Site

# Beyond these, a value is a marker or in another unit.
_LIMITS = {
    "azimuth": (2 * np.pi, "is no azimuth, which lies within a full turn of north"),
    "elevation": (np.pi / 2, "is no elevation, which lies within 90° of level"),
    "power": (300.0, "is no power in dB"),
}


@dataclass(frozen=True)
class PathList:
    """`values` [paths, 4] are those of `radio.readings`."""

    sample: Ints
    station: Ints
    values: Floats

    def __len__(self) -> int:
        return len(self.sample)

    def __getitem__(self, paths: slice | Ints | Bools) -> Self:
        return replace(
            self, sample=self.sample[paths], station=self.station[paths], values=self.values[paths]
        )

    @property
    def range_m(self) -> Floats:
        return self.values[:, RANGE]

    @property
    def has_bearing(self) -> Bools:
        return np.asarray(np.isfinite(self.values[:, [AZIMUTH, ELEVATION]]).any(axis=1))

    def ordered(self) -> Self:
        """Those that hold a range or a bearing, by sample, station and range."""
        held = self[np.isfinite(self.range_m) | self.has_bearing]
        return held[np.lexsort((*held.values.T[::-1], held.station, held.sample))]

    @property
    def rank(self) -> Ints:
        """How many paths of the same sample and station come before each of these `ordered` ones."""
        places = np.arange(len(self))
        first = (np.diff(self.sample, prepend=-1) != 0) | (np.diff(self.station, prepend=-1) != 0)
        return places - np.maximum.accumulate(np.where(first, places, 0))

    def read(self, site: Site, start: int, stop: int) -> Complexes:
        """The samples `start` to `stop` of these `ordered` paths."""
        own = self[slice(*np.searchsorted(self.sample, [start, stop]))]
        values = np.zeros((stop - start, site.csi_shape[0], READING_PATHS, READING_VALUES), complex)
        values[own.sample - start, own.station, own.rank] = own.values
        return values.reshape(-1, *site.csi_shape)


def listed_paths(frame: Frame, layout: Layout, sample: Ints, station: Ints) -> PathList:
    """`sample` is each row's. So is `station`, except in a wide table, where it is that of each of its measures."""
    if not layout.wide:
        return PathList(sample, station, _values(frame, layout.measures))
    parts = []
    for number in np.unique(station):
        values = _values(frame, [layout.measures[column] for column in np.flatnonzero(station == number)])
        heard = np.isfinite(values[:, :AMPLITUDE]).any(axis=1)
        parts.append((sample[heard], np.full(heard.sum(), number), values[heard]))
    return PathList(*map(np.concatenate, zip(*parts, strict=True)))


def _values(frame: Frame, measures: list[Measure]) -> Floats:
    given: dict[str, Floats] = {}
    headers: dict[str, str] = {}
    for header, quantity, factor, _ in measures:
        if quantity in given:
            raise UserError(
                f"{frame.path}: both '{headers[quantity]}' and '{header}' could be the {quantity}; rename one"
            )
        given[quantity], headers[quantity] = frame.numbers(header) * factor, header
        if quantity in _LIMITS:
            most, problem = _LIMITS[quantity]
            frame.refuse(
                header,
                np.abs(given[quantity]) > most * (1 + 1e-4),
                f"{problem}; correct it or leave it empty",
            )
    range_m, delay_m, azimuth, elevation, power_db = (
        given.get(quantity, np.full(len(frame), np.nan))
        for quantity in ("range", "delay", "azimuth", "elevation", "power")
    )
    values = np.empty((len(frame), READING_VALUES))
    values[:, RANGE] = np.where(np.isnan(range_m), delay_m, range_m)
    values[:, AZIMUTH], values[:, ELEVATION] = azimuth, np.sin(elevation)
    values[:, AMPLITUDE] = 10 ** (np.nan_to_num(power_db) / 20)
    return values
