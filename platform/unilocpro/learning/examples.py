"""One batch: all that training is given. Only a supervised method's `labels` are true positions."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from unilocpro.arrays import Bools, Floats, Ints, Metres
from unilocpro.learning.teaching import Taught
from unilocpro.motion.timeline import Speed, Timeline

# A large set is trained on one batch at a time, for this many steps.
STEPS_PER_VISIT = 10


@dataclass(frozen=True)
class Examples:
    """Attributes:
    features: Shape [samples, features]; a twin's users follow in further rows.
    labels: Shape [samples, 2]. Those of LoS samples are their model-based positions.
    los: The samples identified as LoS.
    dissimilarity: Of the pairs i < j, row after row as in SciPy's `pdist`.
    targets, target_mass: The OT grid, shapes [points, 2] and [points].
    thinned: It is one of several batches, so its walk skips samples.
    evidence: How well each of `targets` explains each NLoS sample; None where geometry cannot say.
    placed_rows, placed: The rows of `features` to which a twin gives a position, and those positions.
    believed: Where geometry alone puts each sample.
    taught: The same, or a twin's fit where that is better.
    unseen: The samples that teach the network nothing, so that its errors on them are like those on new ones.
    """

    features: Floats
    labels: Metres
    los: Bools
    timeline: Timeline
    dissimilarity: Floats | None
    targets: Metres
    target_mass: Floats
    thinned: bool = False
    evidence: Floats | None = None
    placed_rows: Ints = field(default_factory=lambda: np.zeros(0, int))
    placed: Metres = field(default_factory=lambda: np.zeros((0, 2)))
    believed: Taught | None = None
    taught: Taught | None = None
    unseen: Ints = field(default_factory=lambda: np.zeros(0, int))

    @cached_property
    def speed(self) -> Speed | None:
        return self.timeline.speed(self.labels, self.los)

    @cached_property
    def speeds(self) -> Floats | None:
        """Low, typical and high for each sample, by its own trajectory."""
        return self.timeline.speeds(self.labels, self.los)

    @property
    def lacks(self) -> set[str]:
        """The `NEEDS` of a term that this batch cannot meet."""
        return {"whole walks" if self.thinned else "thinned walks"} | (
            {"dissimilarity"} if self.dissimilarity is None else set()
        )

    def seen_from(self, origin: Metres) -> Self:
        return replace(
            self, labels=self.labels - origin, targets=self.targets - origin, placed=self.placed - origin
        )
