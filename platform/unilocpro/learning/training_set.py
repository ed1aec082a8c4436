"""All that one training is given, as plain arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.learning.methods import Method
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.prior import Density, target_grid
from unilocpro.maps.regions import Regions
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.paths import PathSets
from unilocpro.settings.learning import Recipe
from unilocpro.twin.correction import Correction


@dataclass(frozen=True)
class Batch:
    """Samples that all have paths. The last three are None unless the method needs them.

    Attributes:
        dissimilarity: Of the pairs i < j, row after row as in SciPy's `pdist`.
        true: Positions, which no label-free method is given.
    """

    number: int
    paths: PathSets
    flags: Floats
    time_s: Floats
    trajectory: Ints
    dissimilarity: Floats | None = None
    angle_delay: Floats | None = None
    true: Metres | None = None


@dataclass(frozen=True)
class TwinUsers:
    """Those that a path reaches. `correction` is of the first batch, and None if the map was taken as it is."""

    paths: PathSets
    positions: Metres
    regions: Regions
    correction: Correction | None


@dataclass(frozen=True)
class TrainingSet:
    """What all batches share. The dissimilarity may be `in_metres`. A survey found a `misdescribed` site wrong."""

    method: Method
    recipe: Recipe
    regions: Regions | None = None
    density: Density | None = None
    batches: int = 1
    in_metres: bool = True
    twin: TwinUsers | None = None
    buildings: Buildings | None = None
    misdescribed: bool = False

    @cached_property
    def known_regions(self) -> Regions | None:
        """Those that the model is to use."""
        return self.twin.regions if self.twin else self.regions if self.method.family.unified else None

    @cached_property
    def targets(self) -> tuple[Metres, Floats]:
        """The OT grid's points and masses."""
        if self.known_regions is None:
            return np.zeros((0, 2)), np.zeros(0)
        return target_grid(self.known_regions.nlos, self.recipe.transport.grid_spacing_m, self.density)

    @cached_property
    def known_buildings(self) -> Buildings | None:
        """As a twin corrected them."""
        found = self.twin.correction if self.twin else None
        return self.buildings.moved(found.moved_m) if found and self.buildings else self.buildings

    def timeline(self, batch: Batch) -> Timeline | None:
        """None for a method that may not use times."""
        return Timeline.of(batch.time_s, batch.trajectory) if "times" in self.method.needs else None
