"""Rooms as thin walls under flat ceilings, from a drawing or from a scene's mesh."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import shapely

from unilocpro.arrays import Bools, Floats, Metres
from unilocpro.maps.shadows import PRECISION_M, polygons_of
from unilocpro.settings.site import Site

# Outlines that are closer than twice this were drawn to the two faces of one wall.
_SEAM_M = 0.2
# A station on a wall or a ceiling is taken to stand this far off it.
_CLEARANCE_M = 0.05
_STEEP, _UNDER_ROOF = 0.05, 0.5


@dataclass(frozen=True)
class FloorPlan:
    """Attributes:
    partitions: Walls without thickness, each from its start at the base to its end at the top. Shape [walls, 2, 3].
    ceilings: Triangles, shape [triangles, 3, 3]. There are none outdoors.
    """

    partitions: Metres = field(default_factory=lambda: np.zeros((0, 2, 3)))
    ceilings: Metres = field(default_factory=lambda: np.zeros((0, 3, 3)))

    @classmethod
    def drawn(
        cls,
        rooms: Sequence[tuple[shapely.Polygon, float]],
        walls: Sequence[tuple[shapely.LineString, float, float]],
        site: Site,
        *,
        walled: bool = True,
    ) -> Self:
        """`rooms` come with their ceilings, and a wall all round if `walled`. Further `walls` have a base and a top."""
        partitions = np.zeros((0, 2, 3))
        ceilings: list[Metres] = [np.zeros((0, 3, 3))]
        highest_m = max(own.base_station.position[2] for own in site.stations)
        rooms = [(room, _above(height_m, highest_m)) for room, height_m in rooms]
        # The tallest come first, so that a wall that two share reaches the higher ceiling.
        courses = [
            (room.boundary, 0.0, height_m) for room, height_m in sorted(rooms, key=lambda room: -room[1])
        ]
        for line, base_m, top_m in [*courses * walled, *walls]:
            own = _upright(line, base_m, top_m)
            partitions = np.concatenate([partitions, *(_beside(wall, partitions) for wall in own)])
        covered = shapely.Polygon()
        for room, height_m in sorted(rooms, key=lambda room: room[1]):
            triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(room.difference(covered)))
            corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
            ceilings.append(np.pad(corners, [(0, 0), (0, 0), (0, 1)], constant_values=height_m))
            covered = covered.union(room)
        return cls(partitions, np.concatenate(ceilings))._clear_of(site)

    @classmethod
    def from_mesh(cls, triangles: Metres, overhead: Bools, solid: shapely.Geometry, site: Site) -> Self:
        """Whatever else than `solid` stands at the users' height, up to the `overhead` triangles."""
        height_m, heights = site.user_height_m + PRECISION_M, triangles[..., 2]
        cut = triangles[(heights.min(axis=1) < height_m) & (heights.max(axis=1) > height_m) & ~overhead]
        following = np.roll(cut, 1, axis=1)
        crosses = (cut[..., 2] > height_m) != (following[..., 2] > height_m)
        share = (height_m - cut[crosses][:, 2:]) / (following - cut)[crosses][:, 2:]
        ends = (cut[crosses] + share * (following - cut)[crosses])[:, :2].reshape(-1, 2, 2)
        lines = shapely.difference(shapely.linestrings(ends), solid.buffer(_CLEARANCE_M, join_style="mitre"))
        tops_m = cut[..., 2].max(axis=1).round(2)
        partitions = [
            _upright(shapely.union_all(lines[tops_m == top_m], grid_size=PRECISION_M), 0.0, top_m)
            for top_m in np.unique(tops_m)
        ]
        ceilings = triangles[overhead]
        # Of a slab, only the underside counts.
        middles = ceilings.mean(axis=1)
        under, over = shapely.STRtree(shapely.points(middles[:, :2])).query(_flat(ceilings), "intersects")
        hidden = over[ceilings[under, :, 2].max(axis=1) < middles[over, 2] - PRECISION_M]
        return cls(
            np.concatenate([np.zeros((0, 2, 3)), *partitions]), np.delete(ceilings, hidden, 0)
        )._clear_of(site)

    @property
    def indoors(self) -> bool:
        return bool(len(self.ceilings))

    @property
    def floor(self) -> shapely.Geometry:
        """What lies under the ceilings."""
        return shapely.union_all(_flat(self.ceilings), grid_size=PRECISION_M).simplify(PRECISION_M)

    @property
    def lines(self) -> np.ndarray:
        return shapely.linestrings(self.partitions[..., :2])

    @property
    def normals(self) -> Floats:
        """To the right of each partition, shape [walls, 3]."""
        x, y, _ = (self.partitions[:, 1] - self.partitions[:, 0]).T
        return np.column_stack([y, -x, 0 * x]) / np.hypot(x, y)[:, None]

    def moved(self, along_normals_m: Metres) -> Self:
        return replace(self, partitions=self.partitions + (along_normals_m[:, None] * self.normals)[:, None])

    def triangles(self) -> Metres:
        """Of the partitions."""
        start, end = self.partitions[:, 0], self.partitions[:, 1]
        below_end, above_start = (
            np.column_stack([a[:, :2], b[:, 2]]) for a, b in ((end, start), (start, end))
        )
        return np.stack([start, below_end, end, start, end, above_start], axis=1).reshape(-1, 3, 3)

    def in_the_way(self, user_height_m: float) -> shapely.Geometry:
        """Where partitions leave no room for a user: in them, and between the two faces of a thick wall."""
        lines = shapely.multilinestrings(self.lines[self.partitions[:, 0, 2] < user_height_m])
        wide = lines.buffer(_SEAM_M, cap_style="square", join_style="mitre")
        return polygons_of(wide.buffer(_CLEARANCE_M / 2 - _SEAM_M, join_style="mitre"))

    def _clear_of(self, site: Site) -> Self:
        """A panel that was surveyed a little into its wall is still in the room that it faces."""
        moves_m, floor = np.zeros(len(self.partitions)), self.floor
        for station in (own.base_station for own in site.stations):
            place = np.array(station.position)
            for wall in np.flatnonzero(
                shapely.dwithin(self.lines, shapely.Point(place[:2]), 2 * _CLEARANCE_M)
            ):
                normal = self.normals[wall]
                off_m, facing = normal @ (place - self.partitions[wall, 0]), normal @ station.front
                sides = [
                    floor.contains(shapely.Point((place + side * _SEAM_M * normal)[:2])) for side in (1, -1)
                ]
                hints = facing * (station.is_array and abs(facing) > 0.5), sides[0] - sides[1], off_m, 1
                side = next(np.sign(hint) for hint in hints if hint)
                moves_m[wall] = side * min(side * off_m - _CLEARANCE_M, 0)
        return self.moved(moves_m)


def ceiling_faces(triangles: Metres, area: shapely.Geometry, site: Site) -> Bools:
    """Which of a scene's triangles are its ceiling. None are, unless it covers a station and most of `area`."""
    sides = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    level = np.flatnonzero(np.abs(sides[:, 2]) > _STEEP * np.linalg.norm(sides, axis=1))
    stations, tops_m = (
        np.array([own.base_station.position for own in site.stations]),
        triangles[..., 2].max(axis=1),
    )
    level = level[tops_m[level] > max(site.user_height_m, stations[:, 2].min() - _CLEARANCE_M)]
    station, face = shapely.STRtree(_flat(triangles[level])).query(
        shapely.points(stations[:, :2]), "intersects"
    )
    above = tops_m[level[face]] > stations[station, 2] - _CLEARANCE_M
    chosen = np.zeros(len(triangles), bool)
    if above.any():
        chosen[level] = tops_m[level] > tops_m[level[face[above]]].min() - _SEAM_M
        cover = shapely.union_all(_flat(triangles[chosen]), grid_size=PRECISION_M)
        near = shapely.dwithin(shapely.get_parts(cover)[:, None], shapely.points(stations[:, :2]), 0).any(
            axis=1
        )
        chosen &= (
            shapely.area(shapely.intersection(shapely.get_parts(cover)[near], area)).sum()
            > _UNDER_ROOF * area.area
        )
    return chosen


def _flat(triangles: Metres) -> np.ndarray:
    return shapely.polygons(triangles[..., :2]) if len(triangles) else np.zeros(0, object)


def _above(ceiling_m: float, station_m: float) -> float:
    return station_m + _CLEARANCE_M if abs(ceiling_m - station_m) < _CLEARANCE_M else ceiling_m


def _beside(wall: Metres, others: Metres) -> Metres:
    """The parts of `wall` along which none of the `others` runs at the same height."""
    course = wall[1, :2] - wall[0, :2]
    courses = others[:, 1, :2] - others[:, 0, :2]
    alongside = np.abs(courses @ course) > 0.99 * np.linalg.norm(courses, axis=1) * np.linalg.norm(course)
    alongside &= (others[:, 0, 2] <= wall[0, 2]) & (others[:, 1, 2] >= wall[1, 2])
    ends, (low, high) = others[..., :2], np.sort(wall[:, :2], axis=0)
    alongside &= ((ends.max(axis=1) >= low - 2 * _SEAM_M) & (ends.min(axis=1) <= high + 2 * _SEAM_M)).all(
        axis=1
    )
    if not alongside.any():
        return wall[None]
    taken = shapely.buffer(shapely.linestrings(others[alongside, :, :2]), 2 * _SEAM_M, cap_style="flat")
    return _upright(shapely.LineString(wall[:, :2]).difference(shapely.union_all(taken)), *wall[:, 2])


def _upright(lines: shapely.Geometry, base_m: float, top_m: float) -> Metres:
    straight = shapely.get_parts(shapely.line_merge(lines).simplify(10 * PRECISION_M))
    points, line = shapely.get_coordinates(straight, return_index=True)
    ends = np.stack([points[:-1], points[1:]], axis=1)[np.diff(line) == 0]
    ends = ends[np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) > _CLEARANCE_M]
    return np.dstack([ends, np.tile((base_m, top_m), (len(ends), 1))])
