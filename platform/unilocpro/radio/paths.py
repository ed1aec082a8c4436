"""The propagation paths of many samples, as padded arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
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
    """

    gain: Complexes
    cosine: Floats
    length_m: Metres
    count: Ints

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, samples: slice | Ints | Bools) -> Self:
        return type(self)(
            self.gain[samples], self.cosine[samples], self.length_m[samples], self.count[samples]
        )

    @property
    def present(self) -> Bools:
        """Which slots hold a path, shape [samples, slots]."""
        return np.arange(self.gain.shape[1]) < self.count[:, None]

    @property
    def readings(self) -> Floats:
        """Each path's cosines and then its length, shape [samples, slots, axes + 1]."""
        return np.dstack([self.cosine, self.length_m])

    def shifted(self, by: Floats) -> Self:
        """With `by` added to each path's cosines and then to its length."""
        present = self.present
        return type(self)(
            self.gain,
            self.cosine + by[:-1] * present[..., None],
            self.length_m + by[-1] * present,
            self.count,
        )

    @classmethod
    def from_flat(cls, gain: Complexes, cosine: Floats, length_m: Metres, count: Ints) -> Self:
        """Pad paths listed sample after sample: shapes [paths], [paths, axes], [paths] and [samples]."""
        shape = (len(count), max(1, int(count.max(initial=0))))
        padded = cls(np.zeros(shape, complex), np.zeros((*shape, cosine.shape[1])), np.zeros(shape), count)
        present = padded.present
        padded.gain[present], padded.cosine[present], padded.length_m[present] = gain, cosine, length_m
        return padded

    def flat(self) -> tuple[Complexes, Floats, Metres, Ints]:
        """The inverse of `from_flat`."""
        present = self.present
        return self.gain[present], self.cosine[present], self.length_m[present], self.count

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls.from_flat(
            *(np.concatenate(field) for field in zip(*(p.flat() for p in parts), strict=True))
        )
