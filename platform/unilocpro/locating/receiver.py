"""From CSI to paths, station by station."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from unilocpro.arrays import Complexes, Floats, Ints
from unilocpro.locating.experience import Experience
from unilocpro.radio.echoes import echoes
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.omp import Estimates, Estimator
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import joined
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

# A sample is as good as its best station.
_BEST_FIRST = np.array(["ok", "ambiguous", "unexplained", "no-path", "not-finite", "all-zero"])


@dataclass(frozen=True)
class Receiver:
    """One station. Without `experience` it has met no samples, and its `front_end` is at most what a user measured.

    Attributes:
        bias: What the front end leaves in every path's cosines and length, where a twin has measured that.
    """

    site: Site
    estimation: Estimation
    front_end: FrontEnd | None = None
    bias: Floats | None = None
    experience: Experience | None = None

    @cached_property
    def estimator(self) -> Callable[[Complexes], Estimates]:
        if self.site.base_station.is_array:
            return Estimator(self.site, self.estimation, self.radio)
        return partial(echoes, site=self.site, settings=self.estimation, front_end=self.radio)

    def __getstate__(self) -> dict[str, object]:
        # Ray would deliver the estimator's tables read-only, for which its kernels are not compiled.
        return {name: value for name, value in vars(self).items() if name != "estimator"}

    @property
    def radio(self) -> FrontEnd:
        return self.front_end or FrontEnd.ideal(self.site)

    def unbiased(self, paths: PathSets) -> PathSets:
        return paths if self.bias is None else paths.shifted(-self.bias)


@dataclass(frozen=True)
class Measured(Estimates):
    """What is kept of the CSI. At a joint site, `snr_db` and `leftover` have shape [samples, stations].

    Attributes:
        angle_delay: Shape [samples, features]. It is there only for a network that reads it.
        guess: What that network makes of those, where they are no longer kept.
    """

    angle_delay: Floats | None = None
    guess: Floats | None = None

    def __getitem__(self, samples: Ints | slice) -> Self:
        return replace(self, **{name: part[samples] for name, part in vars(self).items() if part is not None})

    @classmethod
    def of_paths(cls, paths: PathSets) -> Self:
        return cls(paths, np.where(paths.count > 0, "ok", "all-zero"))

    @classmethod
    def of_stations(cls, each: list[Estimates]) -> Self:
        rank = np.min([np.argmax(own.status[:, None] == _BEST_FIRST, axis=1) for own in each], axis=0)
        return cls(
            joined([own.paths for own in each]),
            _BEST_FIRST[rank],
            snr_db=np.column_stack([own.snr_db for own in each]),
            leftover=np.column_stack([own.leftover for own in each]),
        )

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        names = [name for name, values in vars(parts[0]).items() if values is not None and name != "paths"]
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(PathSets.concatenate([part.paths for part in parts]), **arrays)
