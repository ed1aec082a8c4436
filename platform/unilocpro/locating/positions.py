"""What locating gives."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from unilocpro.arrays import Floats, Metres

_TRUSTED = ("ok", "interpolated")


@dataclass(frozen=True)
class Positions:
    """One entry for each sample, in order.

    Attributes:
        xy: Metres in the site's frame, or a chart's coordinates. Shape [samples, 2]; NaN without a position.
        branch: What mainly places it: model-based (direct paths), map-based (detours), network, chart or neighbours;
            empty without a position.
        status: ok, or interpolated where it comes from the neighbours. Or, with a position that should not be
            trusted: suspect where a check speaks against it, and unexplained where no few paths fit the sample. Or,
            without one: all-zero, not-finite or no-path.
        radius_m: Should hold the true position nine times in ten. NaN for a chart.
        lon_lat: `xy` in degrees. Only `Model` and its follower give it, and only for a site that is tied to the Earth.
        reason: The first of `checks.CHECKS` that a suspect row fails, the status of a row without paths, or else empty.
        z: The user's height in the stations' frame, for a site with a terrain or with storeys.
        level: The plan's number of the user's storey, for a site with storeys.
    """

    xy: Metres
    branch: np.ndarray
    status: np.ndarray
    radius_m: Metres
    lon_lat: Floats | None = None
    reason: np.ndarray = field(default_factory=lambda: np.zeros(0, str))
    z: Metres | None = None
    level: Floats | None = None

    def __post_init__(self) -> None:
        if len(self.reason) != len(self.status):
            object.__setattr__(self, "reason", np.where(np.isin(self.status, _TRUSTED), "", self.status))

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        names = [name for name in vars(parts[0]) if all(getattr(part, name) is not None for part in parts)]
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})

    def __getitem__(self, samples: slice) -> Self:
        return replace(self, **{name: part[samples] for name, part in vars(self).items() if part is not None})

    def failing(self, reason: np.ndarray | str) -> Self:
        """With `reason`, where it is not empty, for the rows that have paths."""
        failed = np.not_equal(reason, "") & np.isin(self.status, (*_TRUSTED, "suspect"))
        return replace(
            self,
            status=np.where(failed, "suspect", self.status),
            reason=np.where(failed, reason, self.reason),
        )
