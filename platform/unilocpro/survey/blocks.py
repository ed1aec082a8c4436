"""A map as blocks that can be changed one by one, and which of them matter to a site's users."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.floor_plans import FloorPlan
from unilocpro.survey.findings import Finding, compass_point, measured

_VIEWPOINTS, _RAYS = 60, 48


@dataclass(frozen=True, eq=False)
class Block:
    """A building or an obstacle.

    Attributes:
        drawn: Its footprint before any wall was moved.
        stated_m: The height that the user's map gives it; None if the map lacks it.
        moved_m: How far each wall of `drawn` has been moved outward.
        deviations_m: Of each wall's move, and last of the height.
    """

    drawn: Buildings
    stated_m: float | None
    height_m: float
    moved_m: Metres
    deviations_m: Metres
    gone: bool = False

    @classmethod
    def of(cls, drawn: Buildings, *, stated: bool = True) -> Self:
        height_m, walls = float(drawn.heights_m[0]), len(drawn.corners)
        return cls(drawn, height_m if stated else None, height_m, np.zeros(walls), np.zeros(walls + 1))

    @cached_property
    def outline(self) -> shapely.Polygon:
        return (self.drawn.moved(np.append(self.moved_m, 0)) if self.moved_m.any() else self.drawn).outlines[
            0
        ]

    def findings(self) -> Iterator[Finding]:
        x, y = self.outline.centroid.coords[0]
        called, height = f"at ({x:.0f}, {y:.0f})", measured(self.height_m, self.deviations_m[-1], " m")
        if self.gone:
            yield Finding("building", f"the building {called} is not there", (x, y))
        elif self.stated_m is None:
            size = f"about {self.outline.area:.0f} m² and {height} high"
            yield Finding(
                "building", f"the map lacks something {called}, {size}; its hidden sides are a guess", (x, y)
            )
        else:
            if self.height_m != self.stated_m:
                yield Finding(
                    "building",
                    f"the building {called} is {height} high, and not {self.stated_m:.3g} m",
                    (x, y),
                )
            for wall in np.flatnonzero(self.moved_m):
                side, by = (
                    compass_point(self.drawn.normals[wall]),
                    measured(self.moved_m[wall], self.deviations_m[wall], " m"),
                )
                way = "out" if self.moved_m[wall] > 0 else "in"
                middle = self.drawn.walls()[wall, :, :2].mean(axis=0)
                yield Finding(
                    "building",
                    f"a {side} wall of the building {called} lies {by} further {way}",
                    tuple(middle),
                )


def blocks_of(buildings: Buildings) -> list[Block]:
    blocks = []
    for number in range(len(buildings.heights_m)):
        own = buildings.owner[buildings.ring] == number
        ring = buildings.ring[own] - buildings.ring[own][0]
        levels = buildings.heights_m[[number]], buildings.bases_m[[number]]
        blocks.append(Block.of(Buildings(buildings.corners[own], ring, np.zeros(ring[-1] + 1, int), *levels)))
    return blocks


def buildings_of(blocks: Sequence[Block], plan: FloorPlan) -> Buildings:
    there = [block for block in blocks if not block.gone]
    heights_m, bases_m = [block.height_m for block in there], [block.drawn.bases_m[0] for block in there]
    return Buildings.of([block.outline for block in there], np.array(heights_m), np.array(bases_m), plan)


def views(blocks: Sequence[Block], users: Metres, stations: Metres) -> tuple[Floats, Ints]:
    """The share of the `users`' view that each block fills, and the blocks that can shape their paths.

    Those are the first two in any direction, and all that lie between a user and a station.
    """
    if not blocks:
        return np.zeros(0), np.zeros(0, int)
    walls = np.concatenate([block.drawn.walls()[..., :2] for block in blocks])
    owner = np.repeat(np.arange(len(blocks)), [len(block.moved_m) for block in blocks])
    users, along = users[:: -(-len(users) // _VIEWPOINTS)], walls[:, 1] - walls[:, 0]
    share, matters = np.zeros(len(blocks)), np.zeros(len(blocks), bool)
    for number, user in enumerate(users):
        # Each user looks between the rays of the others.
        angles = 2 * np.pi * (np.arange(_RAYS) + number / len(users)) / _RAYS
        rays, start = (
            np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), stations - user]),
            walls[:, 0] - user,
        )
        with np.errstate(all="ignore"):
            turn = _cross(rays[:, None], along)
            far, across = _cross(start, along) / turn, _cross(start, rays[:, None]) / turn
        far = np.where((turn < 0) & (far > 0) & (across >= 0) & (across <= 1), far, np.inf)
        nearest = np.argsort(far[:_RAYS], axis=1)[:, :2]
        hit = np.isfinite(np.take_along_axis(far[:_RAYS], nearest, axis=1))
        np.add.at(share, owner[nearest[hit[:, 0], 0]], 1 / (_RAYS * len(users)))
        matters[owner[nearest[hit]]] = matters[owner[np.any(far[_RAYS:] < 1, axis=0)]] = True
    return share, np.flatnonzero(matters)


def with_height(block: Block, height_m: float, deviation_m: float) -> Block:
    return replace(block, height_m=height_m, deviations_m=np.append(block.deviations_m[:-1], deviation_m))


def with_wall(block: Block, wall: int, outward_m: float, deviation_m: float) -> Block:
    moved_m, deviations_m = block.moved_m.copy(), block.deviations_m.copy()
    moved_m[wall], deviations_m[wall] = outward_m, deviation_m
    return replace(block, moved_m=moved_m, deviations_m=deviations_m)


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
