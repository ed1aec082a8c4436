"""The map's buildings: their heights, walls that lie elsewhere, those that are gone and those that it lacks.

Each change is searched for by itself, on half of the samples. It is kept if it makes the other half likelier too.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Floats
from unilocpro.survey.blocks import Block, buildings_of, views, with_height, with_wall
from unilocpro.survey.missing import missing_blocks
from unilocpro.survey.sounding import FALSE_FINDINGS, Each, Sounding, climbed

_MOST_HEIGHTS, _MOST_WALLS = 36, 12
# The first step in a height, as the logarithm of a factor, and in a wall, in the map's cells.
_HEIGHT_STEP, _WALL_STEP = 0.4, 1.5

# From a block as it now is to what it may really be.
_Change = Callable[[Block], Block]


class _Proposal(NamedTuple):
    number: int
    change: _Change
    gain: float


@dataclass(frozen=True)
class _Scene:
    """The blocks that matter, by their numbers."""

    sounding: Sounding
    blocks: dict[int, Block]

    def evidence(self, changed: dict[int, Block]) -> Floats:
        places = self.sounding.places
        assert places.buildings is not None
        buildings = buildings_of(list((self.blocks | changed).values()), places.buildings.plan)
        return self.sounding.evidence(replace(places, buildings=buildings))


def mended_blocks(blocks: list[Block], sounding: Sounding, each: Each) -> list[Block]:
    """`sounding` is of a map that has the `blocks` which matter. Those that it lacks are added at the end."""
    stations = np.array([own.base_station.position[:2] for own in sounding.places.site.stations])
    shares, matter = views(blocks, sounding.peak[:, :2], stations)
    now = {int(number): blocks[number] for number in matter}
    choosing = _Scene(sounding.at(~sounding.held_out), now)
    level, cell_m = choosing.evidence({}).sum(), sounding.places.ground.cell_m
    lacking = dict(enumerate(missing_blocks(sounding), len(blocks)))

    def gain(number: int, change: _Change) -> float:
        return float(choosing.evidence({number: change((now | lacking)[number])}).sum() - level)

    def searched(number: int, change: Callable[[float, float], _Change], step: float) -> _Proposal:
        start = gain(number, change(0, 0)) if number in lacking else 0.0
        by, deviation, best = climbed(lambda by: gain(number, change(by, 0)), start, step)
        return _Proposal(number, change(by, deviation), best)

    def height(number: int) -> _Proposal:
        found = searched(number, partial(_scaled, (now | lacking)[number].height_m), _HEIGHT_STEP)
        # Only what would be better for being lower may be gone altogether.
        if number in lacking or found.change(now[number]).height_m < now[number].height_m:
            gone = partial(replace, gone=True)
            return max(found, _Proposal(number, gone, gain(number, gone)), key=lambda one: one.gain)
        return found

    def wall(number: int, wall: int) -> _Proposal:
        return searched(number, partial(_pushed, wall, now[number].moved_m[wall]), _WALL_STEP * cell_m)

    there = [number for number in now if not now[number].gone]
    largest = sorted(there, key=lambda number: -shares[number].sum())[:_MOST_HEIGHTS]
    walls = sorted(
        ((number, at) for number in there for at in range(len(shares[number]))),
        key=lambda one: -shares[one[0]][one[1]],
    )
    searches = [
        *(partial(height, number) for number in (*lacking, *largest)),
        *(partial(wall, *one) for one in walls[:_MOST_WALLS]),
    ]
    proposals = sorted(each(lambda search: search(), searches), key=lambda one: -one.gain)
    kept = dict(_checked(proposals, _Scene(sounding, now), lacking))
    added = [kept[number] for number in lacking if number in kept]
    return [*(kept.get(number, block) for number, block in enumerate(blocks)), *added]


def _checked(
    proposals: list[_Proposal], scene: _Scene, lacking: dict[int, Block]
) -> Iterator[tuple[int, Block]]:
    """Each on top of those before it."""
    cost, held_out = np.log(max(len(proposals), 1) / FALSE_FINDINGS), scene.sounding.held_out
    kept: dict[int, Block] = {}
    level = scene.evidence(kept)
    for number, change, _ in (one for one in proposals if one.gain > cost):
        trial = kept | {number: change((scene.blocks | lacking | kept)[number])}
        gain = scene.evidence(trial) - level
        # What was chosen on a half should gain about as much on the other.
        if gain[~held_out].sum() > cost and gain[held_out].sum() > cost / 2:
            kept, level = trial, level + gain
            yield number, kept[number]


def _scaled(height_m: float, by: float, deviation: float) -> _Change:
    def change(block: Block) -> Block:
        new_m = max(height_m * np.exp(by), 1.1 * block.drawn.bases_m[0])
        return with_height(block, new_m, new_m * deviation)

    return change


def _pushed(wall: int, outward_m: float, by_m: float, deviation_m: float) -> _Change:
    return lambda block: with_wall(block, wall, outward_m + by_m, deviation_m)
