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
from unilocpro.survey.reflectors import reflectors
from unilocpro.survey.sounding import Each, Sounding, climbed

_MOST_HEIGHTS = 24
# The first step in a height, as the logarithm of a factor, and in a wall, in the map's cells.
_HEIGHT_STEP, _WALL_STEP = 0.4, 0.4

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


def mended_blocks(blocks: list[Block], sounding: Sounding, everyone: Sounding, each: Each) -> list[Block]:
    """`sounding` is of a map that has the `blocks` which matter. Those that it lacks are added at the end.

    Args:
        everyone: With more samples, which have no vote. Those in sight propose walls too.
    """
    stations = np.array([own.base_station.position[:2] for own in sounding.places.site.stations])
    shares, matter = views(blocks, everyone.peak[:, :2], stations)
    now = {int(number): blocks[number] for number in matter}
    choosing = _Scene(sounding.at(~sounding.held_out), now)
    level, cell_m = choosing.evidence({}).sum(), sounding.places.ground.cell_m
    seen = everyone.in_sight()
    hidden = sounding.direct().max(axis=1) <= 0.5
    # Hidden samples may be misplaced, and their many false echoes would crowd out the true ones of those in sight.
    walls = [*reflectors(seen), *(reflectors(sounding.at(hidden)) if hidden.any() else ())]
    lacking = dict(enumerate(filter(None, (wall.block_behind(seen) for wall in walls)), len(blocks)))

    def gain(number: int, change: _Change) -> float:
        return float(choosing.evidence({number: change((now | lacking)[number])}).sum() - level)

    def searched(
        number: int, change: Callable[[float, float], _Change], step: float, *, new: bool
    ) -> _Proposal:
        """What is `new` changes the map even at the start, and is refined only if that helps."""
        start = gain(number, change(0, step)) if new else 0.0
        if start < 0:
            return _Proposal(number, change(0, step), start)
        by, deviation, best = climbed(lambda by: gain(number, change(by, 0)), start, step)
        return _Proposal(number, change(by, deviation), best)

    def height(number: int) -> _Proposal:
        found = searched(
            number, partial(_scaled, (now | lacking)[number].height_m), _HEIGHT_STEP, new=number in lacking
        )
        # Only what would be better for being lower may be gone altogether.
        if number in now and found.change(now[number]).height_m < (now[number].stated_m or 0):
            gone = partial(replace, gone=True)
            without, lower = gain(number, gone), found.change(now[number])
            # What hardly reaches above the users' heads is no building.
            is_gone = (
                without > found.gain
                or lower.height_m - lower.deviations_m[-1] < sounding.places.site.user_height_m
            )
            return _Proposal(number, gone, without) if is_gone and without > 0 else found
        return found

    def moved(number: int, wall: int, outward_m: float) -> _Proposal:
        return searched(number, partial(_pushed, wall, outward_m), _WALL_STEP * cell_m, new=True)

    there = {number: block for number, block in now.items() if not block.gone}
    largest = sorted(there, key=lambda number: -shares[number])[:_MOST_HEIGHTS]
    searches = [partial(height, number) for number in (*lacking, *largest)]
    for number, wall, outward_m in (one for own in walls for one in own.drawn_as(there, cell_m)):
        # The law of errors already allows for a wall that is a third of a cell off.
        if abs(outward_m - there[number].moved_m[wall]) > 2 * cell_m / 3:
            searches.append(partial(moved, number, wall, outward_m))
    proposals = sorted(each(lambda search: search(), searches), key=lambda one: -one.gain)
    kept = dict(_checked(proposals, _Scene(sounding, now), lacking))
    added = [kept[number] for number in lacking if number in kept]
    return [*(kept.get(number, block) for number, block in enumerate(blocks)), *added]


def _checked(
    proposals: list[_Proposal], scene: _Scene, lacking: dict[int, Block]
) -> Iterator[tuple[int, Block]]:
    """Each on top of those before it."""
    cost, held_out = np.log(max(len(proposals), 1)), scene.sounding.held_out
    kept: dict[int, Block] = {}
    level = scene.evidence(kept)
    for number, change, _ in (one for one in proposals if one.gain > cost):
        trial = kept | {number: change((scene.blocks | lacking | kept)[number])}
        gain = scene.evidence(trial) - level
        if gain[~held_out].sum() > cost and gain[held_out].sum() > 0:
            kept, level = trial, level + gain
            yield number, kept[number]


def _scaled(height_m: float, by: float, deviation: float) -> _Change:
    def change(block: Block) -> Block:
        new_m = max(height_m * np.exp(by), 1.1 * block.drawn.bases_m[0])
        return with_height(block, new_m, new_m * deviation)

    return change


def _pushed(wall: int, outward_m: float, by_m: float, deviation_m: float) -> _Change:
    return lambda block: with_wall(block, wall, outward_m + by_m, deviation_m)
