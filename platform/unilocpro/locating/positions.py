"""What locating gives."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from unilocpro.arrays import Bools, Floats, Metres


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
        lon_lat: `xy` in degrees. Only `Model` and its follower give it, and only for a site that is tied to the Earth.
    """

    xy: Metres
    branch: np.ndarray
    status: np.ndarray
    radius_m: Metres
    lon_lat: Floats | None = None

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        names = [name for name in vars(parts[0]) if all(getattr(part, name) is not None for part in parts)]
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})

    def __getitem__(self, samples: slice) -> Self:
        return replace(self, **{name: part[samples] for name, part in vars(self).items() if part is not None})

    def suspected(self, chosen: Bools) -> Self:
        return replace(
            self,
            status=np.where(chosen & np.isin(self.status, ("ok", "interpolated")), "suspect", self.status),
        )
