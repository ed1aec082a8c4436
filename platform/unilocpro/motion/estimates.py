"""A position with its uncertainty, which may have several modes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from unilocpro.arrays import Floats, Ints, Metres

# The radius that holds nine tenths of a round Gaussian, in deviations along one axis.
RADIUS_IN_DEVIATIONS = float(np.sqrt(-2 * np.log(0.1)))


@dataclass(frozen=True)
class Modes:
    """Where each sample may be, the likeliest place first. A mode that a sample lacks has no weight.

    Attributes:
        xy: Shape [samples, modes, 2].
        spread_m: The deviation along one axis, shape [samples, modes]. Smoothing fits a common factor to it.
        weight: Shape [samples, modes].
    """

    xy: Metres
    spread_m: Metres
    weight: Floats

    def __getitem__(self, samples: Ints | slice) -> Self:
        return type(self)(self.xy[samples], self.spread_m[samples], self.weight[samples])

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        return cls(
            *(np.concatenate(field) for field in zip(*(vars(part).values() for part in parts), strict=True))
        )
