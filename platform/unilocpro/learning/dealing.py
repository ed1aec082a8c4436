"""Deal samples to batches in turn, so that each batch covers the whole site, or take an excerpt of them."""

import numpy as np

from unilocpro.arrays import Bools, Floats, Ints
from unilocpro.errors import UserError

FEWEST_SAMPLES = 10
_LONGEST_STRETCH, _FEWEST_STRETCHES = 100, 40
# Samples that are closer in time than this say little more than one of them.
_DISTINCT_S = 0.5


def held_out(samples: int) -> Bools:
    """Every fifth run of four, so that the held-out samples cover the site and still have neighbours in time."""
    return np.arange(samples) // 4 % 5 == 4


def kept_back(samples: int) -> Bools:
    """One training sample in six, on which a network's errors are measured."""
    return np.arange(samples) % 6 == 0


def dealing_order(usable: Bools, trajectory: Ints | None, *, hold_out: bool) -> Ints:
    """Trajectory after trajectory: where a file's rows alternate between users, a batch could get only one of them."""
    rows = np.flatnonzero(usable & ~(hold_out & held_out(len(usable))))
    return rows if trajectory is None else rows[np.argsort(trajectory[rows], kind="stable")]


def dealt_batch(order: Ints, batch: int, batches: int) -> Ints:
    rows = np.sort(order[batch::batches])
    if len(rows) < FEWEST_SAMPLES:
        raise UserError(
            f"only {len(order)} training samples have a path, and training needs {FEWEST_SAMPLES * batches}"
        )
    return rows


def stretch_length(most: int) -> int:
    """A few long stretches would leave much of the site out."""
    return min(_LONGEST_STRETCH, most // _FEWEST_STRETCHES)


def excerpt(order: Ints, time_s: Floats, most: int) -> Ints:
    """At most `most` of `order`, as stretches from all over it. Its walks can still be followed."""
    if len(order) <= most:
        return dealt_batch(order, 0, 1)
    length = stretch_length(most)
    stretches = most // length
    section, seconds = len(order) // stretches, np.diff(time_s[order])
    wanted = np.ceil(_DISTINCT_S / np.median(seconds[seconds > 0])) if (seconds > 0).any() else np.inf
    stride = int(min(wanted, section // length))
    # At even steps, the stretches could all fall on one part of a route that is walked again and again.
    starts = section * np.arange(stretches) + np.random.default_rng(0).integers(
        section - stride * (length - 1), size=stretches
    )
    return order[(starts[:, None] + stride * np.arange(length)).ravel()]
