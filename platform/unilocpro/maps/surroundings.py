"""From a map as it was drawn or modelled to the regions and the buildings that matter to a site."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import shapely
from shapely import Geometry, Polygon

from unilocpro.arrays import Bools, Floats, Metres
from unilocpro.errors import UserError
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.floor_plans import FloorPlan, ceiling_faces
from unilocpro.maps.regions import Regions, each_in_sight
from unilocpro.maps.shadows import Bounds, extrude, polygons_of
from unilocpro.settings.simulation import MapError
from unilocpro.settings.site import Site
from unilocpro.settings.storeys import Storey

# Buildings further than this from the base station and the users hardly shape their paths.
_SURROUNDINGS_M = 120.0
# A map with more is a town's, and its bounding box says nothing about where the users are.
_BUILDINGS_OF_A_SITE = 1000


@dataclass(frozen=True)
class MapFile:
    """`los`, `nlos` and `region` (where users are) are None unless the file marks such polygons.

    Each footprint is solid from its entry in `bases_m` up to its entry in `heights_m`.

    Attributes:
        guessed: Which footprints have no height of their own.
        left_out: What the file draws and the model lacks.
        cropped: The file is a town's, and only a part of it was read.
        storeys: Of a plan that has several. Its heights then count from z = 0, and not from each floor.
    """

    footprints: tuple[Polygon, ...]
    heights_m: Floats
    los: Geometry | None
    nlos: Geometry | None
    region: Geometry | None
    notes: tuple[str, ...] = ()
    bases_m: Floats = field(default_factory=lambda: np.zeros(0))
    plan: FloorPlan = field(default_factory=FloorPlan)
    guessed: Bools = field(default_factory=lambda: np.zeros(0, bool))
    left_out: tuple[Geometry, ...] = ()
    cropped: bool = False
    storeys: tuple[Storey, ...] = ()

    def near(self, place: Geometry, distance_m: float) -> Self:
        """Without the footprints that are further from `place`."""
        footprints = np.array(self.footprints, object)
        kept = shapely.dwithin(footprints, place, distance_m)
        return replace(
            self,
            footprints=tuple(footprints[kept]),
            heights_m=self.heights_m[kept],
            bases_m=self.bases_m[kept],
            guessed=self.guessed[kept] if len(self.guessed) else self.guessed,
        )


def surroundings(area: Geometry, site: Site) -> Geometry:
    return _covered(area, site).buffer(_SURROUNDINGS_M)


def drawn_regions(drawn: MapFile, site: Site, area_m: Bounds | None) -> tuple[Regions, tuple[str, ...]]:
    """And what the user should be told of the map."""
    area, area_notes = _user_area(drawn, site, area_m)
    drawn, notes = drawn.near(_covered(area, site), _SURROUNDINGS_M), drawn.notes + area_notes
    footprints, standing = np.array(drawn.footprints, object), drawn.bases_m <= site.user_height_m
    if drawn.los is None and drawn.nlos is None:
        if site.ground is not None:
            built = Buildings.of(drawn.footprints, drawn.heights_m, drawn.bases_m, drawn.plan)
            return Regions.from_buildings(built, area, site), notes
        solid, overhead = (
            extrude(footprints[chosen].tolist(), drawn.heights_m[chosen], drawn.bases_m[chosen])
            for chosen in (standing, ~standing)
        )
        return Regions.from_mesh(solid, area, site, overhead, drawn.plan), notes
    buildings = shapely.union_all([shapely.Polygon(), *footprints[standing]])
    outdoors = area.difference(buildings)
    los = outdoors.difference(drawn.nlos) if drawn.los is None else outdoors.intersection(drawn.los)
    nlos = (outdoors if drawn.nlos is None else outdoors.intersection(drawn.nlos)).difference(los)
    shapes = map(polygons_of, (los, nlos, buildings.intersection(area)))
    return Regions(
        next(shapes), next(shapes), next(shapes), area, each_in_sight([polygons_of(los)], site)
    ), notes


def mesh_regions(triangles: Metres, site: Site, area_m: Bounds | None) -> Regions:
    extent = shapely.multipoints(triangles.reshape(-1, 3)[:, :2]).envelope
    area = extent.intersection(shapely.box(*area_m)) if area_m else extent
    overhead = ceiling_faces(triangles, area, site)
    if not overhead.any():
        return Regions.from_mesh(triangles, area, site)
    plan = mesh_buildings(triangles, area, site).plan
    return Regions.from_mesh(triangles[~overhead], area.intersection(plan.floor), site, plan=plan)


def mesh_buildings(triangles: Metres, area: Geometry, site: Site) -> Buildings:
    """A scene as prisms, and under a ceiling as a floor plan too."""
    overhead = ceiling_faces(triangles, area, site)
    if not overhead.any():
        return Buildings.from_mesh(triangles, site.user_height_m)
    roofed = FloorPlan(ceilings=triangles[overhead])
    obstacles = Buildings.from_mesh(triangles[~overhead], site.user_height_m, roofed)
    solid = shapely.union_all(obstacles.footprints)
    return replace(obstacles, **vars(FloorPlan.from_mesh(triangles, overhead, solid, site)))


def roughly_mapped(
    buildings: Buildings, area: Geometry, site: Site, error: MapError, rng: np.random.Generator
) -> Buildings:
    """Those near `area`, as wrong as `error` makes them."""
    kept = shapely.dwithin(buildings.footprints, _covered(area, site), _SURROUNDINGS_M)
    inside = np.flatnonzero(shapely.intersects(buildings.footprints, area))
    kept[rng.permutation(inside)[: error.missing_buildings]] = False
    buildings = buildings.only(kept)
    return buildings.moved(rng.normal(0, buildings.per_surface(error.wall_m, error.height_m)))


def _covered(area: shapely.Geometry, site: Site) -> shapely.Geometry:
    """Every direct path runs above this."""
    return area.union(
        shapely.multipoints([own.base_station.position[:2] for own in site.stations])
    ).convex_hull


def _user_area(drawn: MapFile, site: Site, area_m: Bounds | None) -> tuple[shapely.Geometry, tuple[str, ...]]:
    limits = [shape for shape in (drawn.region, area_m and shapely.box(*area_m)) if shape is not None]
    if limits:
        return shapely.intersection_all(limits), ()
    shapes = [
        shape for shape in (*drawn.footprints, *drawn.plan.lines, drawn.los, drawn.nlos) if shape is not None
    ]
    if not shapes:
        raise UserError(f"the map {site.map} is empty; give area_m for open ground")
    area, where = shapely.box(*shapely.total_bounds(shapes)), "the map's bounding box"
    if drawn.los is not None and drawn.nlos is not None:
        return area, ()
    reach = shapely.Point(site.base_station.position[:2]).buffer(site.unambiguous_range_m)
    if drawn.cropped or (len(drawn.footprints) > _BUILDINGS_OF_A_SITE and not reach.contains(area)):
        reached = drawn.near(reach, 0).footprints
        area = shapely.box(*shapely.total_bounds(reached)) if reached else reach.envelope
        where = (
            f"the bounding box of the buildings within the radio's range of {site.unambiguous_range_m:.0f} m"
        )
    return area, (f"users are taken to be anywhere outdoors in {where}; area_m says otherwise",)
