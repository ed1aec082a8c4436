"""A log likelihood near its peak, and which of many errors it is worth correcting.

Each error has a narrow prior, which is what a careful installation leaves, and a wide one. Only those that the recording
moves to the wide prior are corrected (George and McCulloch, 1993).
"""

import itertools
from typing import NamedTuple, Self

import numpy as np
from scipy.special import comb, softmax

from unilocpro.arrays import Bools, Floats, Ints
from unilocpro.survey.sounding import FALSE_FINDINGS, Sounding


class Quadratic(NamedTuple):
    """`pull @ errors - errors @ curvature @ errors / 2`. A prior is the deviation of each error about zero."""

    pull: Floats
    curvature: Floats

    def best(self, prior: Floats, free: Bools) -> Floats:
        """With only the `free` errors."""
        errors = np.zeros(len(prior))
        errors[free] = np.linalg.solve(self.precision(prior)[np.ix_(free, free)], self.pull[free])
        return errors

    def precision(self, prior: Floats) -> Floats:
        return self.curvature + np.diag(prior**-2)

    def at(self, errors: Floats) -> float:
        return float(self.pull @ errors - errors @ self.curvature @ errors / 2)

    def evidence(self, prior: Floats) -> float:
        """The logarithm of the likelihood's mean over the prior."""
        scaled = prior[:, None] * self.precision(prior) * prior
        return (
            float(
                self.pull * prior @ np.linalg.solve(scaled, self.pull * prior) - np.linalg.slogdet(scaled)[1]
            )
            / 2
        )


class Halves(NamedTuple):
    """The log likelihoods of the held-out samples and of the others.

    Attributes:
        worth: What they have been multiplied by, because the samples in one part of a site share their errors.
    """

    one: Quadratic
    other: Quadratic
    worth: float

    @classmethod
    def of(cls, levels: Floats, now: Floats, steps: Floats, sounding: Sounding) -> Self:
        """From each sample's log evidence at `now`, after each row of `steps`, and before each. Shape [trials, samples]."""
        level, (after, before) = levels[0], np.split(levels[1:], 2)
        slopes, drops = (after - before).T / 2, np.sum(2 * level - after - before, axis=1)
        # Along each step the curvature is measured. Across them, it follows from how the samples' slopes go together
        # (Berndt, Hall, Hall and Hausman, 1974).
        squares = np.sum(slopes**2, axis=0) + 1e-12
        drops = np.maximum(drops, squares / 4)
        scaled, back = slopes * np.sqrt(drops / squares), np.linalg.inv(steps)
        left = sounding.by_block(slopes - slopes.mean(axis=0))
        # One over Kish's design effect.
        worth = 1 / max(float(np.mean(np.sum(left**2, axis=0) / drops)), 1.0)
        each = []
        for half in (sounding.held_out, ~sounding.held_out):
            curvature = worth * back @ scaled[half].T @ scaled[half] @ back.T
            each.append(Quadratic(worth * back @ slopes[half].sum(axis=0) + curvature @ now, curvature))
        return cls(each[0], each[1], worth)

    @property
    def whole(self) -> Quadratic:
        return Quadratic(self.one.pull + self.other.pull, self.one.curvature + self.other.curvature)

    def chosen(self, narrow: Floats, wide: Floats, group: Ints) -> Bools:
        """Which errors get the wide prior. Fitted to either half, they must make the other likelier.

        Whoever got one error of a group wrong has probably got others wrong too, and any number of them is as likely as any
        other (Scott and Berger, 2010). Errors that hide each other show only together, so all choices are weighed.
        """
        choices = np.array(list(itertools.product((False, True), repeat=len(wide))))
        members = group[:, None] == np.unique(group)
        counts, sizes = 1 * choices @ members, members.sum(axis=0)
        odds = np.where(counts > 0, FALSE_FINDINGS / (sizes * comb(sizes, counts)), 1)
        whole = self.whole
        weights = np.log(odds).sum(axis=1) + [whole.evidence(np.where(one, wide, narrow)) for one in choices]
        alike = np.all((counts[:, None] > 0) == (counts > 0), axis=2)
        likeliest = alike[np.argmax(alike @ softmax(weights))]
        chosen: Bools = choices[np.where(likeliest, weights, -np.inf).argmax()]
        for own in np.unique(group[chosen]):
            without = chosen & (group != own)
            chosen = chosen if self._held_out(wide, chosen) > self._held_out(wide, without) else without
        return chosen

    def _held_out(self, prior: Floats, free: Bools) -> float:
        return self.one.at(self.other.best(prior, free)) + self.other.at(self.one.best(prior, free))
