"""A recording in blocks that are located apart. A belief is a kilobyte, so no process may hold those of all samples."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Ints
from unilocpro.locating.locator import SAMPLES_AT_ONCE
from unilocpro.locating.positions import Positions
from unilocpro.motion.timeline import Timeline

# A longer walk is cut, and each piece sees so many samples beyond its ends.
_LONGEST_WALK, _MARGIN = 5000, 250


class Block(NamedTuple):
    """Attributes:
    rows: Of the recording.
    timeline: Its samples count within `rows`.
    own: The part of `rows` that no other block answers for.
    """

    rows: Ints
    timeline: Timeline | None = None
    own: slice = slice(None)


def blocks_of(samples: int, timeline: Timeline | None) -> list[Block]:
    untimed = np.setdiff1d(np.arange(samples), timeline.sample) if timeline else np.arange(samples)
    loose = [
        Block(untimed[start : start + SAMPLES_AT_ONCE]) for start in range(0, len(untimed), SAMPLES_AT_ONCE)
    ]
    return [*(_walked(timeline) if timeline else ()), *loose] or [Block(untimed)]


def in_order(blocks: Sequence[Block], parts: Sequence[np.ndarray]) -> np.ndarray:
    """From an array for the rows of each block, one for the recording."""
    rows = np.concatenate([block.rows[block.own] for block in blocks])
    values = np.concatenate([part[block.own] for block, part in zip(blocks, parts, strict=True)])
    return values[np.argsort(rows)]


def positions_in_order(blocks: Sequence[Block], parts: Sequence[Positions]) -> Positions:
    names = [name for name, values in vars(parts[0]).items() if values is not None]
    return replace(
        parts[0], **{name: in_order(blocks, [getattr(part, name) for part in parts]) for name in names}
    )


def _walked(timeline: Timeline) -> Iterator[Block]:
    def block(start: int, stop: int, own: slice = slice(None)) -> Block:
        part = Timeline(*(values[start:stop] for values in vars(timeline).values()))
        return Block(part.sample, part.renumbered(), own)

    ends = np.append(np.flatnonzero(np.diff(timeline.trajectory)) + 1, len(timeline.sample)).tolist()
    gathered = 0
    for start, stop in itertools.pairwise([0, *ends]):
        if stop - start > _LONGEST_WALK:
            yield from [block(gathered, start)] * (gathered < start)
            cuts = np.linspace(start, stop, 1 - (start - stop) // _LONGEST_WALK).astype(int).tolist()
            for first, last in itertools.pairwise(cuts):
                before = max(first - _MARGIN, start)
                yield block(before, min(last + _MARGIN, stop), slice(first - before, last - before))
            gathered = stop
        elif stop - gathered >= SAMPLES_AT_ONCE or gathered < stop == ends[-1]:
            yield block(gathered, stop)
            gathered = stop
