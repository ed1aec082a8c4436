"""What timestamps say about distances. Nothing here links two trajectories."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from typing import Self

import numpy as np

from unilocpro.arrays import Bools, Floats, Ints, Metres

_FEWEST_STEPS, _FEWEST_FOR_OWN_SPEED = 5, 20
_SPEED_QUANTILES, _MOVING = (0.1, 0.9), 0.7
# Over twice the time a straight walk goes twice as far, a winding one about 1.6 times, and noise no further.
_WINDING_GROWTH, _STRAIGHT_GROWTH = 1.45, 1.85
_STANDING, _GAP = 0.2, 10.0
# Neighbouring packets may be logged in the wrong order, which steps back by up to so many intervals.
_FEWEST_IN_A_RUN, _SWAPPED = 8, 2.5


def setbacks(time_s: Floats) -> Ints:
    """The rows of one log at which its clock was set back into times that it had already shown.

    Rows that are merely out of order have no long runs on both sides of a step back.
    """
    timed = np.flatnonzero(np.isfinite(time_s))
    steps = np.diff(time_s := time_s[timed])
    edges = np.concatenate([[0], np.flatnonzero(steps < 0) + 1, [len(timed)]])
    if len(edges) < 3 or np.median(np.diff(edges)) < _FEWEST_IN_A_RUN:
        return np.zeros(0, int)
    before, at, after = edges[:-2], edges[1:-1], edges[2:]
    overlapping = time_s[after - 1] >= time_s[before]
    return timed[at[overlapping & (-steps[at - 1] > _SWAPPED * np.median(steps))]]


@dataclass(frozen=True)
class Speed:
    """In metres a second: the slow end of what was seen, the middle while moving, and the fast end."""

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

    def by_row(self, samples: int) -> Floats:
        """Each sample's time; NaN without one."""
        time_s = np.full(samples, np.nan)
        time_s[self.sample] = self.time_s
        return time_s

    def walks(self) -> Iterator[Self]:
        """Each trajectory by itself."""
        edges = np.flatnonzero(np.diff(self.trajectory)) + 1
        for parts in zip(*(np.split(field, edges) for field in vars(self).values()), strict=True):
            yield type(self)(*parts)

    def renumbered(self) -> Self:
        """For arrays that are already in this timeline's order."""
        return replace(self, sample=np.arange(len(self.sample)))

    def steps(self, lag: int = 1) -> tuple[Ints, Floats]:
        """Samples of one trajectory that are `lag` apart, shape [steps, 2], and the seconds between them."""
        seconds = self.time_s[lag:] - self.time_s[:-lag]
        joined = (self.trajectory[lag:] == self.trajectory[:-lag]) & (seconds > 0)
        return np.column_stack([self.sample[:-lag], self.sample[lag:]])[joined], seconds[joined]

    def speed(self, positions: Metres, trusted: Bools) -> Speed | None:
        """Measured between `trusted` positions; None if there are too few, or nothing moves.

        At a high rate, noise is most of the distance between successive samples. That shows because the distance does
        not grow with the time between them, so samples are then compared that lie far enough apart.
        """
        moves: list[tuple[Metres, Floats]] = []
        while len((move := self._moves(positions, trusted, 2 ** len(moves)))[0]) >= _FEWEST_STEPS:
            moves.append(move)
        if not moves:
            return None
        reach = np.array([np.quantile(metres, _MOVING) for metres, _ in moves])
        straight, winding = (
            reach[1:] >= growth * reach[:-1] for growth in (_STRAIGHT_GROWTH, _WINDING_GROWTH)
        )
        # A walk that winds from the first step on, or is never straight, is measured step by step.
        by_step = not straight.any() or (winding[0] and not straight[:3].any())
        metres, seconds = moves[0 if by_step else straight.argmax()]
        rates = metres / seconds
        low, high = np.quantile(rates, _SPEED_QUANTILES)
        typical = np.median(rates[rates >= _STANDING * high])
        return Speed(float(low), float(typical), float(high)) if typical > 0 else None

    def speeds(self, positions: Metres, trusted: Bools) -> Floats | None:
        """The fields of each sample's `Speed`, shape [samples, 3]: its own trajectory's, or failing that all of theirs."""
        if (pooled := self.speed(positions, trusted)) is None:
            return None
        speeds = np.tile(astuple(pooled), (len(positions), 1))
        for walk in self.walks():
            if trusted[walk.sample].sum() >= _FEWEST_FOR_OWN_SPEED and (
                own := walk.speed(positions, trusted)
            ):
                speeds[walk.sample] = astuple(own)
        return speeds

    def _moves(self, positions: Metres, trusted: Bools, lag: int) -> tuple[Metres, Floats]:
        """Without those across a gap in the recording, in which the user may have gone anywhere and come back."""
        pairs, seconds = self.steps(lag)
        kept = trusted[pairs].all(axis=1)
        if kept.any():
            kept &= seconds <= _GAP * np.median(seconds[kept])
        return np.linalg.norm(positions[pairs[kept, 0]] - positions[pairs[kept, 1]], axis=1), seconds[kept]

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
