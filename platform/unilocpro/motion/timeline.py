"""What timestamps say about distances. Nothing here links two trajectories."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from unilocpro.arrays import Bools, Floats, Ints, Metres

_FEWEST_STEPS = 5
_SPEED_QUANTILES = (0.1, 0.5, 0.9)


@dataclass(frozen=True)
class Speed:
    """In metres a second: the slow end, the middle and the fast end of what was seen."""

    low: float
    typical: float
    high: float


@dataclass(frozen=True)
class Timeline:
    """The timed samples, sorted by trajectory and then by time."""

    sample: Ints
    time_s: Floats
    trajectory: Ints

    @classmethod
    def of(cls, time_s: Floats, trajectory: Ints) -> Self:
        """Both have shape [samples]. A sample whose time is NaN is left out."""
        timed = np.flatnonzero(np.isfinite(time_s))
        order = timed[np.lexsort((time_s[timed], trajectory[timed]))]
        return cls(order, time_s[order], trajectory[order])

    def steps(self) -> tuple[Ints, Floats]:
        """Samples that follow each other, shape [steps, 2], and the seconds between them."""
        seconds = np.diff(self.time_s)
        joined = (np.diff(self.trajectory) == 0) & (seconds > 0)
        return np.column_stack([self.sample[:-1], self.sample[1:]])[joined], seconds[joined]

    def speed(self, positions: Metres, trusted: Bools) -> Speed | None:
        """Measured between successive `trusted` positions; None if there are too few, or nothing moves."""
        pairs, seconds = self.steps()
        both = trusted[pairs].all(axis=1)
        if both.sum() < _FEWEST_STEPS:
            return None
        metres = np.linalg.norm(positions[pairs[both, 0]] - positions[pairs[both, 1]], axis=1)
        speed = Speed(*np.quantile(metres / seconds[both], _SPEED_QUANTILES).tolist())
        return speed if speed.typical > 0 else None

    def triplets(
        self, near_s: float, far_s: float, count: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """Draw up to `count` rows (reference, positive, negative) with |Δt⁺| <= near < |Δt⁻| <= far.

        Returns:
            The triplets, and the seconds between each reference and its positive.
        """
        # One clock for all, on which a gap or a new trajectory is just too long for any triplet to span.
        gaps = np.where(np.diff(self.trajectory) == 0, np.diff(self.time_s), np.inf)
        clock = np.concatenate([[0], np.cumsum(np.minimum(gaps, 2 * far_s))])
        reference = rng.integers(len(clock), size=count)
        first_far, first_near = (np.searchsorted(clock, clock - s)[reference] for s in (far_s, near_s))
        end_near, end_far = (np.searchsorted(clock, clock + s, "right")[reference] for s in (near_s, far_s))
        near, far = end_near - first_near, end_far - first_far
        positive = first_near + (rng.random(count) * (near - 1)).astype(int)
        positive += positive >= reference
        negative = first_far + (rng.random(count) * (far - near)).astype(int)
        negative += near * (negative >= first_near)
        drawn = np.column_stack([reference, positive, negative])[(near > 1) & (far > near)]
        return self.sample[drawn], np.abs(clock[drawn[:, 0]] - clock[drawn[:, 1]])
