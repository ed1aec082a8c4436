"""What settles a change that one station cannot see alone: the map, the other stations, and the walk."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from unilocpro.arrays import Floats
from unilocpro.belief.fitting import FEWEST_TO_FIT
from unilocpro.belief.places import OFF_LIMITS
from unilocpro.locating.checks import FALSE_ALARMS

# Users crowd, so a place speaks against a choice only by what it is over ten times less likely than another's.
_CROWDING = 10.0
NEIGHBOURS = 4
# A pause of over so many usual intervals could hide any move.
_PAUSE = 3.0


def support(likelihood: Floats) -> Floats:
    """The log likelihood of each choice, from that of some samples' places under it, shape [samples, choices]."""
    best = likelihood.max(axis=1, keepdims=True)
    share = np.minimum(_CROWDING * likelihood / np.maximum(best, 1e-300), 1)[best[:, 0] > 0]
    # Even the right choice fails on some samples, at least as often as the best one does.
    failing = max(float(np.mean(share < 1, axis=0).min()) if len(share) else 0, OFF_LIMITS)
    return np.log(np.maximum(share, failing)).sum(axis=0)


def is_settled(log_posterior: Floats) -> np.ndarray:
    """Whether the likeliest of the choices along the last axis is beyond doubt."""
    odds = np.exp(log_posterior - log_posterior.max(axis=-1, keepdims=True))
    return odds.sum(axis=-1) * (1 - FALSE_ALARMS) <= 1


def is_crowd(cycles: Floats) -> bool:
    """Whether bearings, in their periods, fill over half of a period and follow each other in no order."""
    if len(cycles) < FEWEST_TO_FIT or widest_gap(cycles)[1] > 0.5:
        return False
    step, across = (
        np.median(np.abs((cycles - np.roll(cycles, lag) + 0.5) % 1 - 0.5)) for lag in (1, len(cycles) // 3)
    )
    return bool(2 * step > across)


def widest_gap(cycles: Floats) -> tuple[float, float]:
    """Where it starts and how wide it is, on a circle of length one."""
    ordered = np.sort(cycles % 1)
    widths = np.diff(ordered, append=ordered[0] + 1)
    return float(ordered[widths.argmax()]), float(widths.max())


def jumps(moves: Floats, step_s: Floats) -> tuple[Floats, Floats]:
    """What each of a walk's `moves` [steps, parts] has beyond the pace of its neighbours, and the deviation of that.

    The deviation is infinite across a pause, and where there are too few neighbours.
    """
    step_s = np.where(step_s > 0, step_s, np.nan)[:, None]
    padded = np.pad(moves / step_s, [(NEIGHBOURS, NEIGHBOURS), (0, 0)], constant_values=np.nan)
    around = np.delete(sliding_window_view(padded, 2 * NEIGHBOURS + 1, axis=0), NEIGHBOURS, axis=2)
    pace = _quantile(around, 0.5)
    # One neighbour may be a jump itself, so the spread is read below the largest. For a Gaussian that is 1.15 deviations.
    deviation = _quantile(np.abs(around - pace[..., None]), 0.75) * step_s
    usual_s = _quantile(step_s.T, 0.5)
    known = (np.isfinite(around).sum(axis=2) >= NEIGHBOURS) & (step_s <= _PAUSE * usual_s)
    return moves - pace * step_s, np.where(known, deviation, np.inf)


def _quantile(values: Floats, share: float) -> Floats:
    """Along the last axis, without NaN. NumPy's own does that one row at a time."""
    place = np.maximum(np.isfinite(values).sum(axis=-1, keepdims=True) - 1, 0) * share
    ordered = np.sort(values, axis=-1)
    low, high = (
        np.take_along_axis(ordered, at.astype(int), axis=-1) for at in (np.floor(place), np.ceil(place))
    )
    return (low + (high - low) * (place % 1))[..., 0]
