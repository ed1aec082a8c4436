"""All that one training is given, as plain arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from unilocpro.arrays import Bools, Floats, Ints, Metres
from unilocpro.learning.methods import Method
from unilocpro.locating.locator import Locator
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.evidence import Retracer
from unilocpro.maps.prior import Density, target_grid
from unilocpro.maps.regions import Regions
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.paths import PathSets
from unilocpro.settings.learning import Recipe
from unilocpro.twin.correction import Correction
from unilocpro.twin.teaching import taught_positions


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
    direct: Bools
    regions: Regions
    correction: Correction | None


@dataclass(frozen=True)
class Course:
    """What all batches share. `in_metres` says whether the dissimilarity is."""

    method: Method
    recipe: Recipe
    regions: Regions | None = None
    density: Density | None = None
    batches: int = 1
    in_metres: bool = True
    twin: TwinUsers | None = None
    buildings: Buildings | None = None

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

    def retracer(self, locator: Locator) -> Retracer | None:
        """To a grid like that of `targets`, among the buildings as a twin corrected them. `locator` is `prepared`."""
        if self.buildings is None or self.known_regions is None:
            return None
        found = self.twin.correction if self.twin else None
        buildings = self.buildings.moved(found.moved_m) if found else self.buildings
        spacing_m = self.recipe.transport.grid_spacing_m
        grid = target_grid(self.known_regions.unfixed, spacing_m, self.density)
        return Retracer.of(grid, spacing_m, buildings, locator.site, locator.estimation)

    def taught(self, timeline: Timeline) -> tuple[Metres, Bools] | None:
        """The first batch's `taught_positions`; None unless a twin has fitted them."""
        if self.twin is None or self.twin.correction is None:
            return None
        return taught_positions(self.twin.correction, timeline if "times" in self.method.needs else None)
