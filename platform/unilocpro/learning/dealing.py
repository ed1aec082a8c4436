"""Deal samples to batches in turn, so that each batch covers the whole site."""

import numpy as np

from unilocpro.arrays import Bools, Ints
from unilocpro.errors import UserError

FEWEST_SAMPLES = 10


def held_out(samples: int) -> Bools:
    """Every fifth run of four, so that the held-out samples cover the site and still have neighbours in time."""
    return np.arange(samples) // 4 % 5 == 4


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
