"""Buildings and obstacles as prisms, beside any floor plan. Their walls and roofs can be moved one by one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse import csgraph

from unilocpro.arrays import Bools, Floats, Ints, Metres
from unilocpro.maps.floor_plans import FloorPlan
from unilocpro.maps.shadows import PRECISION_M, extrude, polygons_of

_DETAIL_M = 0.2
# An outline that is shorter than this hides next to nothing, outdoors and indoors.
_SHORTEST_OUTLINE_M = (5.6, 0.4)
_LOWEST_M = 0.5
_TOUCHING_M = 0.01
# Two walls nearly in line would meet far away once moved.
_CORNER_DAMPING = 0.03
_LEAST_TURN = 0.05


@dataclass(frozen=True)
class Buildings:
    """Wall `w` starts at `corners[w]`, with its building on the left. Surfaces are walls, roofs and partitions.

    Attributes:
        corners: Shape [walls, 2], ring after ring.
        ring: Of each wall. A building's first ring is its outline, and the others are courtyards.
        owner: The building of each ring.
        bases_m: Where each building begins: above zero for a bridge or a canopy. Left out, it is zero.
        partitions, ceilings: Those of its `plan`.
    """

    corners: Metres
    ring: Ints
    owner: Ints
    heights_m: Floats
    bases_m: Floats = field(default_factory=lambda: np.zeros(0))
    partitions: Metres = field(default_factory=lambda: FloorPlan().partitions)
    ceilings: Metres = field(default_factory=lambda: FloorPlan().ceilings)

    def __post_init__(self) -> None:
        if not len(self.bases_m):
            object.__setattr__(self, "bases_m", np.zeros(len(self.heights_m)))

    @classmethod
    def of(
        cls,
        outlines: Sequence[shapely.Polygon],
        heights_m: Floats,
        bases_m: Floats | None = None,
        plan: FloorPlan | None = None,
    ) -> Self:
        drawn, plan = np.array(outlines, object), plan or FloorPlan()
        # A thin wall has no detail to spare.
        detail_m = np.minimum(_DETAIL_M, shapely.area(drawn) / np.maximum(shapely.length(drawn), 1e-9))
        tidy = shapely.orient_polygons(shapely.simplify(drawn, detail_m))
        kept = (shapely.length(tidy) >= _SHORTEST_OUTLINE_M[plan.indoors]) & (detail_m > _TOUCHING_M)
        rings, owner = shapely.get_rings(tidy[kept], return_index=True)
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        is_start = np.diff(ring, append=-1) == 0
        bases_m = np.zeros(len(kept)) if bases_m is None else np.asarray(bases_m, float)
        heights_m = np.asarray(heights_m, float)[kept]
        return cls(corners[is_start], ring[is_start], owner, heights_m, bases_m[kept], **vars(plan))

    @classmethod
    def from_mesh(cls, triangles: Metres, above_m: float, plan: FloorPlan | None = None) -> Self:
        """One building for each connected roof of `triangles` [count, 3, 3], at that roof's mean height."""
        sides = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
        cover = np.abs(sides[:, 2])
        is_roof = (cover > 0.05 * np.linalg.norm(sides, axis=1)) & (triangles[:, :, 2].min(axis=1) > above_m)
        roofs, cover = triangles[is_roof], cover[is_roof]
        vertex = np.unique(roofs.reshape(-1, 3).round(2), axis=0, return_inverse=True)[1].reshape(-1, 3)
        links = sparse.coo_array(
            (np.ones(2 * len(roofs)), (vertex[:, :2].ravel(), vertex[:, 1:].ravel())), (3 * len(roofs),) * 2
        )
        part_of = csgraph.connected_components(links, directed=False)[1][vertex[:, 0]]
        outlines, heights_m = [], []
        for part in np.unique(part_of):
            faces = roofs[part_of == part]
            union = shapely.union_all(shapely.polygons(faces[:, :, :2]), grid_size=PRECISION_M)
            closed = union.buffer(_TOUCHING_M, join_style="mitre").buffer(-_TOUCHING_M, join_style="mitre")
            for outline in polygons_of(closed).geoms:
                outlines.append(outline)
                heights_m.append(np.average(faces[:, :, 2].mean(axis=1), weights=cover[part_of == part]))
        return cls.of(outlines, np.array(heights_m), plan=plan)

    @property
    def plan(self) -> FloorPlan:
        return FloorPlan(self.partitions, self.ceilings)

    @property
    def empty(self) -> bool:
        return not len(self.heights_m) + len(self.partitions)

    def per_surface(self, wall: float, roof: float) -> Floats:
        return np.repeat([wall, roof, wall], [len(self.corners), len(self.heights_m), len(self.partitions)])

    @cached_property
    def normals(self) -> Floats:
        """Outward, shape [surfaces, 3]."""
        x, y = (self.corners[self._following] - self.corners).T
        walls = np.column_stack([y, -x, 0 * x]) / np.maximum(np.hypot(x, y), 1e-9)[:, None]
        return np.vstack([walls, np.tile((0, 0, 1), (len(self.heights_m), 1)), self.plan.normals])

    def walls(self) -> Metres:
        """Each wall from its start at the base to its end at the roof, shape [walls, 2, 3]."""
        building = self.owner[self.ring]
        start = np.column_stack([self.corners, self.bases_m[building]])
        return np.stack(
            [start, np.column_stack([self.corners[self._following], self.heights_m[building]])], 1
        )

    def edges(self) -> Metres:
        """The roofs' edges and the corners that stick out, each by its two ends, shape [edges, 2, 3]."""
        roofs, corners = self.walls(), self.walls()
        roofs[:, 0, 2], corners[:, 0, :2] = roofs[:, 1, 2], corners[:, 1, :2]
        before, after = self.normals[: len(roofs)], self.normals[self._following]
        return np.concatenate([roofs, corners[np.cross(before, after)[:, 2] > _LEAST_TURN]])

    def moved(self, outward_m: Metres) -> Self:
        """Move each surface along its normal."""
        walls = len(self.corners)
        meeting = np.column_stack([np.argsort(self._following), np.arange(walls)])
        left, strength, right = np.linalg.svd(self.normals[meeting, :2])
        gain = strength / np.maximum(strength**2, 4 * _CORNER_DAMPING)
        step = np.einsum("wka,wk,wjk,wj->wa", right, gain, left, outward_m[meeting])
        up_m, sideways_m = np.split(outward_m[walls:], [len(self.heights_m)])
        heights_m = np.maximum(self.heights_m + up_m, self.bases_m + _LOWEST_M)
        return replace(
            self, corners=self.corners + step, heights_m=heights_m, **vars(self.plan.moved(sideways_m))
        )

    def placed(self, matrix: Floats, shift_m: Metres) -> Self:
        """With each point `p` of the plan at `matrix @ p + shift_m`."""

        def moved(points: Metres) -> Metres:
            return np.concatenate([points[..., :2] @ matrix.T + shift_m, points[..., 2:]], axis=-1)

        return replace(
            self,
            corners=moved(self.corners),
            partitions=moved(self.partitions),
            ceilings=moved(self.ceilings),
        )

    def only(self, chosen: np.ndarray) -> Self:
        return self.of(
            self.outlines[chosen].tolist(), self.heights_m[chosen], self.bases_m[chosen], self.plan
        )

    @cached_property
    def outlines(self) -> np.ndarray:
        """A polygon for each building. Moved walls may cross."""
        if not len(self.corners):
            return np.zeros(0, object)
        return shapely.polygons(shapely.linearrings(self.corners, indices=self.ring), indices=self.owner)

    @cached_property
    def footprints(self) -> np.ndarray:
        """`outlines`, mended."""
        return shapely.make_valid(self.outlines, method="structure", keep_collapsed=False)

    def triangles(self, chosen: np.ndarray | slice = slice(None)) -> Metres:
        parts, building = shapely.get_parts(self.footprints[chosen], return_index=True)
        solid = shapely.area(parts) > 0
        heights_m, bases_m = (levels[chosen][building[solid]] for levels in (self.heights_m, self.bases_m))
        return extrude(parts[solid].tolist(), heights_m, bases_m)

    def standing(self, user_height_m: float) -> Bools:
        """Which buildings a user cannot walk under."""
        return self.bases_m <= user_height_m

    def surfaces_at(self, points: Metres) -> Ints:
        """Up to two surfaces that each of `points` [points, 3] lies on, shape [points, 2]; -1 for none."""
        flat = shapely.points(points[:, :2])
        lines = shapely.linestrings(np.stack([self.corners, self.corners[self._following]], axis=1))
        on_wall, wall = shapely.STRtree(lines).query(flat, "dwithin", _TOUCHING_M)
        building, z = self.owner[self.ring[wall]], points[on_wall, 2]
        low = (self.bases_m[building] - _TOUCHING_M < z) & (z < self.heights_m[building] + _TOUCHING_M)
        on_roof, roof = shapely.STRtree(self.footprints).query(flat, "dwithin", _TOUCHING_M)
        level = np.abs(points[on_roof, 2] - self.heights_m[roof]) < _TOUCHING_M
        on_partition, partition = shapely.STRtree(self.plan.lines).query(flat, "dwithin", _TOUCHING_M)
        point = np.concatenate([on_wall[low], on_roof[level], on_partition])
        roofs, partitions = len(self.corners), len(self.corners) + len(self.heights_m)
        surface = np.concatenate([wall[low], roofs + roof[level], partitions + partition])
        found = np.full((len(points), 2), -1)
        found[point[::-1], 0] = surface[::-1]
        other = surface != found[point, 0]
        found[point[other], 1] = surface[other]
        return found

    @cached_property
    def _following(self) -> Ints:
        ends_ring = np.diff(self.ring, append=-1) != 0
        return np.where(ends_ring, np.searchsorted(self.ring, self.ring), np.arange(len(self.ring)) + 1)
