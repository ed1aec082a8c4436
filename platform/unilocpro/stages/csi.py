"""What all sources of CSI share: their shards, and what the stages may ask of them."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Protocol

import pyarrow as pa

from unilocpro.arrays import Complexes
from unilocpro.storage.outputs import Output


class Csi(Protocol):
    """A frozen dataclass, whose fields decide its key and the stages that it waits for."""

    @property
    def samples(self) -> int: ...

    def read(self, shard: int) -> Iterator[Complexes]:
        """One shard's CSI, a few samples at a time."""


class Recording(Csi, Protocol):
    def read_range(self, start: int, stop: int) -> Complexes:
        """A few samples from anywhere."""

    def probe(self) -> Complexes:
        """The `probe_rows`, from which the front end is learned."""


def shard_ranges(samples: int) -> list[range]:
    """They depend on nothing but the count, so that any number of workers makes the same data."""
    size = 100 if samples <= 4000 else 500
    return [range(start, min(start + size, samples)) for start in range(0, samples, size)]


def shards_of(samples: Csi | int, *other_arguments: object) -> int:
    """For a stage whose first argument is its samples, or their number."""
    return len(shard_ranges(samples if isinstance(samples, int) else samples.samples))


@lru_cache(maxsize=4)
def kept_table(output: Output) -> pa.Table:
    """For a worker that needs a few rows of the same output in task after task."""
    return output.read().combine_chunks()
