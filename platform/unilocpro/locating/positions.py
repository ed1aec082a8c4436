"""What locating gives."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from unilocpro.arrays import Bools, Metres


@dataclass(frozen=True)
class Positions:
    """One entry for each sample, in order.

    Attributes:
        xy: Metres in the site's frame, or a chart's coordinates. Shape [samples, 2]; NaN without a position.
        branch: model-based, network, chart, or neighbours where only smoothing gives it; empty without a position.
        status: ok, or interpolated where it comes from the neighbours. Or, with a position that should not be
            trusted: suspect where a check speaks against it, and unexplained where no few paths fit the sample. Or,
            without one: all-zero, not-finite or no-path.
        radius_m: Should hold the true position nine times in ten. NaN for models that cannot tell.
    """

    xy: Metres
    branch: np.ndarray
    status: np.ndarray
    radius_m: Metres

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __getitem__(self, samples: slice) -> Self:
        return type(self)(*(getattr(self, field.name)[samples] for field in fields(self)))

    def suspected(self, chosen: Bools) -> Self:
        return replace(
            self,
            status=np.where(chosen & np.isin(self.status, ("ok", "interpolated")), "suspect", self.status),
        )
