"""Which rows of a table without `sample_id` belong together, from the gaps between their times."""

import numpy as np

from unilocpro.arrays import Bools, Floats, Ints

_MOST_RETURNS = 10_000


def samples_by_time(time_s: Floats, walk: Ints, station: Ints) -> Ints:
    """A number for each row, shared by the rows of one sample.

    A sample is one round of the stations. It ends at a pause, or else when a station that it has heard comes round
    again. Rows of one walk that have the same time are never parted.
    """
    order = np.lexsort((station, time_s, walk))
    time_s, walk, station = time_s[order], walk[order], station[order]
    gap_s = np.where(np.diff(walk, prepend=-1) != 0, np.inf, np.diff(time_s, prepend=time_s[0]))
    before, after = _returns(time_s, walk, station)
    paused = gap_s > (_pause_s(gap_s, time_s, before, after) if len(before) else _lone_pause_s(station))
    paused |= np.isinf(gap_s)
    sample = np.empty(len(order), int)
    sample[order] = np.cumsum(_starts(paused, gap_s, before, after)) - 1
    return sample


def _returns(time_s: Floats, walk: Ints, station: Ints) -> tuple[Ints, Ints]:
    """The pairs of rows between which a station gave way to others."""
    by_station = np.argsort(station, kind="stable")
    before, after = by_station[:-1], by_station[1:]
    same = (station[before] == station[after]) & (walk[before] == walk[after])
    returned = same & (after > before + 1) & (time_s[after] > time_s[before])
    return before[returned], after[returned]


def _lone_pause_s(station: Ints) -> float:
    """One station has a sample at each time, and several that never come round again have one sample."""
    return np.inf if np.ptp(station) else 0.0


def _pause_s(gap_s: Floats, time_s: Floats, before: Ints, after: Ints) -> float:
    """Where stations answer in bursts, the longest gap of a round is the pause between two, and half of it will do.

    Otherwise only a gap of a whole round is a pause.
    """
    step = 1 + len(before) // _MOST_RETURNS
    spans = np.column_stack([before[::step], after[::step]])
    spans = spans[np.argsort(spans[:, 0])]
    half_s = float(np.median(np.maximum.reduceat(np.append(gap_s, 0), spans.ravel() + 1)[::2])) / 2
    inner_s = gap_s[gap_s <= half_s]
    # Evenly or randomly spread gaps below the limit would have a mean of about half of it.
    in_bursts = 3 * len(inner_s) >= np.isfinite(gap_s).sum() and inner_s.mean() < half_s / 4
    return half_s if in_bursts else float(np.median(time_s[after] - time_s[before]))


def _starts(paused: Bools, gap_s: Floats, before: Ints, after: Ints) -> Bools:
    rows = np.arange(len(paused))
    first_of_its_time = np.maximum.accumulate(np.where(gap_s > 0, rows, 0))
    ends = np.where(np.append(paused[1:], True), rows + 1, len(rows))
    ends[before] = np.minimum(ends[before], first_of_its_time[after])
    following = np.minimum.accumulate(ends[::-1])[::-1]
    # Each sample starts where the last one ends. That chain is followed in steps that double.
    starts, jump = np.arange(len(rows) + 1) == 0, np.append(following, len(rows))
    while not starts[-1]:
        starts[jump[starts]] = True
        jump = jump[jump]
    return starts[:-1]
