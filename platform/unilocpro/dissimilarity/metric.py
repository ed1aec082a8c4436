"""How a dissimilarity declares what it needs, and the part of the pairs that it is asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from unilocpro.arrays import Floats, Ints
from unilocpro.dissimilarity.point_sets import upper_pairs

Reading = Literal["site", "paths", "responses", "seconds"]


@dataclass(frozen=True)
class Block:
    """The pairs (i, j) with start <= i < stop and i < j < count. Joined, a batch's blocks are in `pdist` order."""

    start: int
    stop: int
    count: int

    @classmethod
    def numbered(cls, block: int, blocks: int, count: int) -> Self:
        """Later rows hold fewer pairs, so later blocks take more of them."""
        start, stop = (round(count * (1 - np.sqrt(1 - edge / blocks))) for edge in (block, block + 1))
        return cls(start, stop, count)

    def pairs(self) -> Ints:
        return upper_pairs(self.start, self.stop, self.count)

    def of_all(self, condensed: Floats) -> Floats:
        """Its share of the values of all pairs."""
        first, end = (row * (2 * self.count - row - 1) // 2 for row in (self.start, self.stop))
        return condensed[first:end]

    def of_rows(self, matrix: Floats) -> Floats:
        """From its own rows against the last columns, or against all of them."""
        return matrix[
            np.arange(self.start, self.stop)[:, None] < np.arange(self.count - matrix.shape[1], self.count)
        ]


@dataclass(frozen=True)
class Metric:
    """Attributes:
    compute: Takes a `Block`, then what it `reads`, then what it is `built_on`, and then its `settings`.
    reads: The site, or of the batch its paths, its impulse responses, or the seconds between all of its pairs.
    built_on: Other dissimilarities, each given for all pairs.
    settings: Fields of `settings.Dissimilarity`. Only these enter its key, so a sweep recomputes little.
    in_metres: Otherwise it is scaled for training, and needs the whole set in one batch.
    """

    compute: Callable[..., Floats]
    reads: tuple[Reading, ...] = ()
    built_on: tuple[str, ...] = ()
    settings: tuple[str, ...] = ()
    in_metres: bool = False
