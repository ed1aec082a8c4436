"""The propagation paths of many samples, as padded arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from unilocpro.arrays import Bools, Complexes, Floats, Ints, Metres


@dataclass(frozen=True)
class PathSets:
    """Sample `i` has `count[i]` paths; the slots after them hold zeros.

    Attributes:
        gain: Complex gains, shape [samples, slots].
        cosine: Direction cosines along each of the array's axes, shape [samples, slots, axes].
        length_m: Delay times the speed of light, shape [samples, slots].
        count: Shape [samples].
        station: Which station heard each path, shape [samples, slots]; None where there is only one.
    """

    gain: Complexes
    cosine: Floats
    length_m: Metres
    count: Ints
    station: Ints | None = None

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, samples: slice | Ints | Bools) -> Self:
        return replace(self, **{name: part[samples] for name, part in vars(self).items() if part is not None})

    @property
    def present(self) -> Bools:
        """Which slots hold a path, shape [samples, slots]."""
        return np.arange(self.gain.shape[1]) < self.count[:, None]

    @property
    def heard_by(self) -> Ints:
        """`station`, or zeros where there is only one."""
        return np.zeros(self.gain.shape, int) if self.station is None else self.station

    @property
    def readings(self) -> Floats:
        """Each path's cosines and then its length, shape [samples, slots, axes + 1]."""
        return np.dstack([self.cosine, self.length_m])

    def shifted(self, by: Floats) -> Self:
        """With `by` added to each path's cosines and then to its length."""
        present = self.present
        cosine = self.cosine + by[:-1] * present[..., None]
        return replace(self, cosine=cosine, length_m=self.length_m + by[-1] * present)

    @classmethod
    def from_flat(
        cls, gain: Complexes, cosine: Floats, length_m: Metres, count: Ints, station: Ints | None = None
    ) -> Self:
        """Pad paths listed sample after sample: shapes [paths], [paths, axes], [paths] and [samples]."""
        shape = (len(count), max(1, int(count.max(initial=0))))
        padded = cls(np.zeros(shape, complex), np.zeros((*shape, cosine.shape[1])), np.zeros(shape), count)
        present = padded.present
        padded.gain[present], padded.cosine[present], padded.length_m[present] = gain, cosine, length_m
        if station is None:
            return padded
        heard_by = np.zeros(shape, int)
        heard_by[present] = station
        return replace(padded, station=heard_by)

    def flat(self) -> tuple[Complexes, Floats, Metres, Ints]:
        """The inverse of `from_flat`, but for the stations."""
        present = self.present
        return self.gain[present], self.cosine[present], self.length_m[present], self.count

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        gain, cosine, length_m, count = map(
            np.concatenate, zip(*(part.flat() for part in parts), strict=True)
        )
        stations = [part.station[part.present] for part in parts if part.station is not None]
        return cls.from_flat(gain, cosine, length_m, count, np.concatenate(stations) if stations else None)
