"""The user region and its LoS and NLoS parts (the paper's R, R_LoS and R_NLoS)."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from unilocpro.arrays import Bools, Metres
from unilocpro.errors import UserError
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.floor_plans import FloorPlan
from unilocpro.maps.shadows import footprints, polygons_of, shadows
from unilocpro.maps.terrain import hidden_from_stations
from unilocpro.radio.stations import can_fix
from unilocpro.settings.site import Site

# Seams narrower than this are rounding between two computed outlines, not places.
_SLIVER_M = 0.02
_STREET_M = 100.0


@dataclass(frozen=True)
class Regions:
    """Polygons in metres, in the users' plane. `area` is all that was mapped, behind the array too.

    At a joint site, `los` is where enough stations are in sight for geometry, and `in_sight` has each one's region.
    """

    los: shapely.Geometry
    nlos: shapely.Geometry
    buildings: shapely.Geometry
    area: shapely.Geometry
    in_sight: shapely.Geometry = field(default_factory=shapely.GeometryCollection)

    def __post_init__(self) -> None:
        if self.los.area + self.nlos.area < _SLIVER_M:
            raise UserError(
                "the user region is empty: no part of area_m is outdoors or in a room, on the map and on the side that "
                "base_station.facing points to"
            )
        shapely.prepare([self.los, self.nlos])

    @classmethod
    def from_buildings(cls, buildings: Buildings, area: shapely.Geometry, site: Site) -> Self:
        if site.ground is not None:
            return cls._on_terrain(buildings, area, site)
        standing = buildings.standing(site.user_height_m)
        solid, overhead = buildings.triangles(standing), buildings.triangles(~standing)
        return cls.from_mesh(solid, area, site, overhead, buildings.plan)

    @classmethod
    def from_mesh(
        cls,
        triangles: Metres,
        area: shapely.Geometry,
        site: Site,
        overhead: Metres | None = None,
        plan: FloorPlan | None = None,
    ) -> Self:
        """Split the outdoor part of `area` by what `triangles` [count, 3, 3] hide from the base station.

        Args:
            overhead: More triangles, which cast shadows but have room for users below them.
        """
        if (ahead := _fronts(area, site)[1]).is_empty:
            return cls(ahead, ahead, ahead, area)
        bounds = ahead.buffer(1).bounds
        buildings = footprints(triangles, site.user_height_m, bounds)
        blocking = triangles if overhead is None else np.concatenate([triangles, overhead])
        if plan and len(plan.partitions):
            buildings = buildings.union(plan.in_the_way(site.user_height_m))
            blocking = np.concatenate([blocking, plan.triangles(), plan.ceilings])
        each = (own.base_station.position for own in site.stations)
        hidden = [shadows(blocking, position, site.user_height_m, bounds) for position in each]
        return cls._split(area, buildings, hidden, site)

    @classmethod
    def _on_terrain(cls, buildings: Buildings, area: shapely.Geometry, site: Site) -> Self:
        if (ahead := _fronts(area, site)[1]).is_empty:
            return cls(ahead, ahead, ahead, area)
        solid = shapely.union_all(
            [
                *buildings.footprints[buildings.standing(site.user_height_m)],
                buildings.plan.in_the_way(site.user_height_m),
            ]
        )
        return cls._split(area, solid, hidden_from_stations(buildings, site, ahead.buffer(1).bounds), site)

    @classmethod
    def _split(
        cls, area: shapely.Geometry, buildings: shapely.Geometry, shaded: list[shapely.Geometry], site: Site
    ) -> Self:
        """`shaded` is what each station cannot see."""
        fronts, ahead = _fronts(area, site)
        outdoors, in_sight = ahead.difference(buildings), []
        for hidden, front in zip(shaded, fronts, strict=True):
            in_sight.append(
                _without_slivers(
                    (outdoors.intersection(front) if site.joint else outdoors).difference(hidden)
                )
            )
        los = _fixable(in_sight, site) if site.joint else in_sight[0]
        nlos = _without_slivers(outdoors.difference(los))
        return cls(los, nlos, polygons_of(buildings.intersection(ahead)), area, each_in_sight(in_sight, site))

    def shapes(self) -> dict[str, shapely.Geometry]:
        return {shape.name: getattr(self, shape.name) for shape in fields(self)}

    @cached_property
    def outdoors(self) -> shapely.Geometry:
        region = self.los.union(self.nlos).buffer(1e-6, join_style="mitre")
        shapely.prepare(region)
        return region

    @property
    def unfixed(self) -> shapely.Geometry:
        """Where a sample may be that geometry did not fix. Several stations can fail to agree anywhere."""
        return self.outdoors if shapely.get_num_geometries(self.in_sight) else self.nlos

    def in_los(self, positions: Metres) -> Bools:
        """Which of `positions` [samples, 2] lie in the LoS region."""
        return shapely.intersects_xy(self.los, positions)


def _fronts(area: shapely.Geometry, site: Site) -> tuple[list[shapely.Geometry], shapely.Geometry]:
    """The part of `area` before each station, and before any."""
    fronts = [area.intersection(front_half(own, area)) for own in site.stations]
    return fronts, polygons_of(shapely.union_all(fronts) if site.joint else fronts[0])


def each_in_sight(regions: list[shapely.Geometry], site: Site) -> shapely.Geometry:
    """The field `in_sight` of a `Regions`."""
    return shapely.GeometryCollection(regions if site.joint else [])


def _fixable(in_sight: list[shapely.Geometry], site: Site) -> shapely.Geometry:
    outlines = shapely.union_all([region.boundary for region in in_sight if not region.is_empty])
    pieces = shapely.get_parts(shapely.polygonize([outlines]))
    seen = shapely.contains(np.array(in_sight, object), shapely.point_on_surface(pieces)[:, None])
    return _without_slivers(shapely.union_all(pieces[can_fix(seen, site)]))


def size_m(area: shapely.Geometry) -> float:
    """The diagonal of its bounding box."""
    west, south, east, north = area.bounds
    return float(np.hypot(east - west, north - south))


def scale_of(area: shapely.Geometry) -> float:
    """What lengths that suit a street are multiplied by in a smaller place."""
    return min(size_m(area) / _STREET_M, 1.0)


def nearest_inside(region: shapely.Geometry, positions: Metres) -> Metres:
    """Move those of `positions` [samples, 2] that lie outside `region` onto its outline."""
    moved = positions.copy()
    outside = ~shapely.intersects_xy(region, positions) & np.isfinite(positions).all(axis=1)
    if not region.is_empty:
        moved[outside] = shapely.get_coordinates(
            shapely.shortest_line(region, shapely.points(moved[outside]))
        )[::2]
    return moved


def front_half(site: Site, area: shapely.Geometry) -> shapely.Geometry:
    """A polygon that covers the part of `area` on the side of the array that it faces."""
    station = site.base_station
    level = np.array(station.front[:2])
    if area.is_empty or np.hypot(*level) < 1e-6 or not station.is_array:
        return area
    rise = -site.drop_m * station.front[2]
    foot = station.position[:2] - rise * level / (level @ level)
    reach = 2 * shapely.hausdorff_distance(shapely.Point(foot), area.envelope)
    ahead = reach * level / np.hypot(*level)
    side = np.array([ahead[1], -ahead[0]])
    return shapely.Polygon([foot - side, foot + side, foot + side + ahead, foot - side + ahead])


def _without_slivers(region: shapely.Geometry) -> shapely.Geometry:
    opened = region.buffer(-_SLIVER_M, join_style="mitre").buffer(_SLIVER_M, join_style="mitre")
    return polygons_of(opened.intersection(region))
