"""What is believed of the world: the user's map, how wrong it may be, and what the samples have shown of that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from unilocpro.arrays import Floats, Metres
from unilocpro.errors import UserError
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.prior import Density, draw_positions
from unilocpro.maps.regions import Regions
from unilocpro.maps.shadows import polygons_of
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.impairments import power_db
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import widened
from unilocpro.settings.site import Site
from unilocpro.twin.atlas import Atlas
from unilocpro.twin.correction import Correction, correct_map

# The fit's own deviations leave out what a twin of prisms cannot model.
_LEAST_DOUBT_SHARE = 0.15
_USERS_MARGIN_M = 2.0


@dataclass(frozen=True)
class Worlds:
    """`doubt_m` is the deviation of each surface of `buildings`, and `regions` are those of the user's map."""

    site: Site
    buildings: Buildings
    regions: Regions
    doubt_m: Metres
    correction: Correction | None = None

    @property
    def moved_m(self) -> Metres:
        return self.correction.moved_m if self.correction else 0 * self.doubt_m

    def draw_world(
        self, users: int, density: Density | None, rng: np.random.Generator
    ) -> tuple[Buildings, Metres, Metres]:
        """One world that the map could be: its buildings, how far their surfaces are moved, and users in it."""
        found = self.correction
        spread_m = np.maximum(found.spread_m, _LEAST_DOUBT_SHARE * self.doubt_m) if found else self.doubt_m
        moved_m = rng.normal(self.moved_m, spread_m)
        world = self.buildings.moved(moved_m)
        standing = shapely.union_all(world.footprints[world.standing(self.site.user_height_m)])
        return (
            world,
            moved_m,
            draw_positions(polygons_of(self._possible().difference(standing)), users, rng, density),
        )

    def corrected(
        self, measured: PathSets, atlas: Atlas, front_ends: Sequence[FrontEnd], rng: np.random.Generator
    ) -> Correction:
        if not atlas.amplitude.any():
            raise UserError("no path reaches any user in the twin of the map; check base_station.position")
        each = zip(front_ends, self.site.stations, strict=True)
        bias_doubt = [widened(radio.bias_doubt(own), atlas.reading.shape[2], 0) for radio, own in each]
        return correct_map(measured, atlas, self.moved_m, self.doubt_m, self.site, rng, np.array(bias_doubt))

    def likeliest_regions(self) -> Regions:
        regions = Regions.from_buildings(self.buildings.moved(self.moved_m), self.regions.area, self.site)
        los, nlos = (polygons_of(part.intersection(self._possible())) for part in (regions.los, regions.nlos))
        return replace(regions, los=los, nlos=nlos)

    def _possible(self) -> shapely.Geometry:
        """Users may be where the map has a wall that is not quite there."""
        outdoors = self.regions.outdoors
        return outdoors.union(outdoors.buffer(_USERS_MARGIN_M).intersection(self.regions.buildings))


def surface_doubts_m(buildings: Buildings, site: Site, wall_m: float, height_m: float) -> Metres:
    """However rough a floor plan is, each station is on the right side of its walls."""
    doubt_m, lines = buildings.per_surface(wall_m, height_m), buildings.plan.lines
    stations = shapely.multipoints([own.base_station.position[:2] for own in site.stations])
    doubt_m[len(doubt_m) - len(lines) :] = np.minimum(wall_m, shapely.distance(lines, stations) / 3)
    return doubt_m


def like_real_snr_db(paths: PathSets, real_snr_db: Floats, rng: np.random.Generator) -> Floats:
    """As noisy as the real samples, with the best ratios going to the strongest users."""
    heard = real_snr_db[~np.isnan(real_snr_db)]
    return np.sort(rng.choice(heard if len(heard) else [np.inf], len(paths)))[
        power_db(paths).argsort().argsort()
    ]
