"""Find where all of a station's paths step together during a walk, as a timing advance or a restart makes them.

A user who moves changes each path in its own way, and one who goes out of sight keeps the later paths. Only a radio
moves all of them alike. Paths are at hand for every row, so nothing is read again.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Bools, Floats, Ints
from unilocpro.locating.choices import NEIGHBOURS, is_settled, jumps, support
from unilocpro.locating.locator import Locator
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.findings import counted, of_station, when
from unilocpro.radio.geometry import reading_bins, reading_precision
from unilocpro.radio.history import History, Stretches, run_starts
from unilocpro.radio.layout import antenna_offsets
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import first_readings, joined, separated
from unilocpro.settings.site import SPEED_OF_LIGHT, Site

# A command's steps are 16·64·Tc / 2^μ (3GPP TS 38.213, 4.2). This is half of that for μ = 3, as one way sees it.
ADVANCE_M = SPEED_OF_LIGHT * 16 * 64 / (480e3 * 4096) / 16
_DEVIATIONS, _WALKING_M_PER_S = 6.0, 2.0
_COMPARED_PATHS, _COMPARED_RANGE, _ALIKE, _WITNESSES = 5, 0.1, 2.0, 3
_ROWS_TO_CHOOSE, _MOST_CHOICES, _MOST_TOLD = 64, 8, 3
_ODDS = 1000.0


class Step(NamedTuple):
    """Attributes:
    before, row: The samples between which it happens.
    by: What it adds to each path's cosines and length.
    advance: It has the size of a timing advance.
    opposed: The length steps against the way that it was moving, as an advance does.
    sure: All paths are seen to step. Otherwise it is only known that none stays.
    """

    before: int
    row: int
    by: Floats
    advance: bool
    opposed: bool
    sure: bool


def step_history(
    locator: Locator, readings: Floats, paths_at: Callable[[Ints], PathSets], timeline: Timeline
) -> History | None:
    """None if nothing steps.

    Args:
        readings: The `first_readings` of all rows.
        paths_at: Gives the paths of a few sorted rows.
    """
    site = locator.site
    if site.readings:
        return None
    steps: dict[int, list[Step]] = {}
    for walk in timeline.walks():
        for number, step in _steps(locator, readings[walk.sample], walk, paths_at):
            steps.setdefault(number, []).append(step)
    steps = {number: kept for number, own in steps.items() if (kept := _believed(own))}
    if not steps:
        return None
    shifts = {number: _shifts(own, timeline, len(readings)) for number, own in steps.items()}
    presumed: dict[int, Floats] = {
        number: shift - _presumed(steps[number], shift, group) for number, (shift, group) in shifts.items()
    }
    stations, findings = {}, []
    for number, own in steps.items():
        shift, group = shifts[number]
        unknown = group < 0
        for one in np.unique(group[~unknown]):
            rows = np.flatnonzero(group == one)
            inside = [step for step in own if group[step.row] == one]
            level, settled = _level(locator, number, inside, rows, shift, presumed, paths_at)
            presumed[number][rows], unknown[rows] = shift[rows] - level, not settled
        shift, station = presumed[number], site.stations[number].base_station
        starts, offsets = run_starts(np.column_stack([shift, unknown])), antenna_offsets(station)
        turn = np.tile(shift[starts, : offsets.shape[1]] @ offsets.T, station.polarisations)
        stations[number] = Stretches(starts, turn, shift[starts, -1], unknown[starts])
        findings += of_station(site, number, list(_findings(own, shift, unknown, group, timeline)))
    return History(site, stations, "stepped-paths", tuple(findings))


def _steps(
    locator: Locator, readings: Floats, walk: Timeline, paths_at: Callable[[Ints], PathSets]
) -> Iterator[tuple[int, Step]]:
    site = locator.site
    for number, own in enumerate(site.stations):
        heard = np.flatnonzero(np.isfinite(readings[:, number, -1]))
        if len(heard) < 2 * NEIGHBOURS:
            continue
        axes, rows, step_s = len(own.base_station.axes), walk.sample[heard], np.diff(walk.time_s[heard])
        moved = np.diff(readings[heard], axis=0)
        raw = np.nan_to_num(moved[:, number, [*range(axes), -1]])
        moves = _wrapped(raw - np.outer(_clock_m(locator, moved[..., -1], number), np.eye(axes + 1)[-1]), own)
        jump, deviation = jumps(moves, step_s)
        least = _DEVIATIONS * (deviation + reading_precision(own))
        least[:, -1] += _WALKING_M_PER_S * step_s
        edges = np.concatenate([[0], np.flatnonzero(np.any(np.abs(jump) > least, axis=1)) + 1, [len(rows)]])
        for start, after, stop in zip(edges, edges[1:-1], edges[2:], strict=False):
            at, near = after - 1, np.arange(max(start, after - _WITNESSES), min(stop, after + _WITNESSES))
            by = np.where(np.abs(jump[at]) > least[at], jump[at], 0)
            steps, slack_m = np.round(by[-1] / ADVANCE_M), least[at, -1] / _DEVIATIONS
            advance = site.clock == "absolute" and steps != 0 and not by[:-1].any()
            advance &= abs(by[-1] - steps * ADVANCE_M) < slack_m < ADVANCE_M / 8
            paths = separated(paths_at(np.sort(rows[near])), site)[number][np.argsort(np.argsort(rows[near]))]
            first = np.nan_to_num(readings[heard[near], number][:, [*range(axes), -1]])
            gone, sure = _all_paths_step(paths, first, near < after, by, advance, own)
            if gone:
                by[-1] = steps * ADVANCE_M if advance else by[-1]
                wide = np.insert(by, [axes] * (readings.shape[2] - axes - 1), 0)
                opposed = bool(by[-1] * (moves - jump)[at, -1] < 0)
                yield number, Step(int(rows[at]), int(rows[after]), wide, bool(advance), opposed, sure)


def _believed(steps: list[Step]) -> list[Step]:
    """The sure ones. Once an advance is among those, any jump by that much after which no path stays is one too."""
    sizes = [abs(step.by[-1]) for step in steps if step.sure and step.advance]
    if not sizes:
        return [step for step in steps if step.sure]
    kept, size_m = [], Counter(sizes).most_common(1)[0][0]
    for step in steps:
        # The first arrival may change its path at the same moment, so a tenth is allowed for.
        if abs(abs(step.by[-1]) / size_m - 1) < 0.1:
            by = np.append(0 * step.by[:-1], np.sign(step.by[-1]) * size_m)
            kept.append(step._replace(by=by, advance=True))
        elif step.sure:
            kept.append(step)
    return kept


def _clock_m(locator: Locator, moved_m: Floats, number: int) -> Floats:
    """What an unknown clock adds to each move of a station's length. Fewer than three stations cannot outvote it."""
    if locator.site.clock == "absolute" and locator.absolute_delays:
        return np.zeros(len(moved_m))
    clock_m, outvoted = moved_m[:, number].copy(), np.isfinite(moved_m).sum(axis=1) > 2
    if locator.site.clock == "shared" and outvoted.any():
        clock_m[outvoted] = np.nanmedian(moved_m[outvoted], axis=1)
    return clock_m


def _wrapped(miss: Floats, site: Site) -> Floats:
    periods = np.array([*1 / np.array(site.base_station.spacings), site.unambiguous_range_m])
    return miss - periods * np.round(miss / periods)


def _all_paths_step(
    paths: PathSets, first: Floats, before: Bools, by: Floats, advance: bool, site: Site
) -> tuple[bool, bool]:
    """Whether no path stays, and whether all step, in a few samples around a jump `by` of their `first` arrivals.

    Each one `before` it is held against each one after. Among many echoes a single pair matches by chance about once in a
    hundred jumps, so most pairs must.
    """
    amplitude, bins = np.abs(paths.gain) / np.abs(paths.gain).max(axis=1, keepdims=True), reading_bins(site)
    slots = [np.argsort(-own)[: min(_COMPARED_PATHS, np.sum(own > _COMPARED_RANGE))] for own in amplitude]
    readings, levels = (
        [own[at] for own, at in zip(part, slots, strict=True)] for part in (paths.readings, amplitude)
    )
    together = []
    for one, other in product(np.flatnonzero(before), np.flatnonzero(~before)):
        moved = _wrapped(first[other] - first[one], site)
        reach = np.where(by != 0, np.minimum(np.abs(by) / 3, bins / 2), bins / 2)
        reach[-1] += min(abs(moved[-1] - by[-1]), abs(by[-1]) / 6)
        ratio = levels[other] / levels[one][:, None]
        stayed, stepped = (
            np.all(np.abs(_wrapped(readings[other] - readings[one][:, None] - shift, site)) < reach, axis=2)
            & (np.maximum(ratio, 1 / ratio) < _ALIKE)
            for shift in (moved - by, moved)
        )
        found = readings[one][stepped.any(axis=1)]
        # Paths that the station cannot resolve, such as one and its echo from the ground, count as one.
        resolved = len(found) > 2 - site.base_station.is_array and np.any(np.ptp(found, axis=0) > bins)
        most = 2 * min(len(found), stepped.any(axis=0).sum()) > max(ratio.shape)
        together.append((not stayed.any(), resolved and most))
    gone, alike = np.array(together, bool).T
    if len(together) > _WITNESSES and np.mean(gone & alike) > 2 / 3:
        return True, True
    # Without lasting echoes, a path that leads all others at a steady power and steps by just an advance is enough.
    strongest = np.array([own[0] for own in readings])
    level = np.abs(paths.gain).max(axis=1)
    steady = np.allclose(strongest, first) and level.max() < np.sqrt(_ALIKE) * level.min()
    sure = (
        advance
        and site.base_station.is_array
        and steady
        and len(together) >= _WITNESSES
        and gone.mean() > 2 / 3
    )
    return bool(gone.mean() > 0.5), bool(sure)


def _shifts(steps: list[Step], timeline: Timeline, samples: int) -> tuple[Floats, Ints]:
    """What the steps add up to in each row, and the groups of rows that share what was there before the first.

    An advance is its user's own, so walks that show none are in no group (-1). Any other step is the station's.
    """
    shift, time_s, walk = (
        np.zeros((samples, len(steps[0].by))),
        timeline.by_row(samples),
        np.full(samples, -1),
    )
    walk[timeline.sample] = np.unique(timeline.trajectory, return_inverse=True)[1]
    if all(step.advance for step in steps):
        for step in steps:
            shift[(walk == walk[step.row]) & (time_s >= time_s[step.row])] += step.by
        return shift, np.where(np.isin(walk, [walk[step.row] for step in steps]), walk, -1)
    # Each walk may count its time from zero, so the rows' order is taken wherever it is that of the times.
    order = np.arange(samples) if np.all(np.diff(timeline.steps()[0]) > 0) else time_s
    latest = -np.inf
    for step in sorted(steps, key=lambda step: order[step.row]):
        # Users who walk at the same time all show the one step.
        if order[step.before] >= latest:
            latest = order[step.row]
            shift[order >= latest] += step.by
    return shift, np.zeros(samples, int)


def _presumed(steps: list[Step], shift: Floats, group: Ints) -> Floats:
    """The shift of the rows that the site describes. An advance only shortens, and otherwise a recording begins right."""
    level = np.zeros_like(shift)
    for one in np.unique(group) if all(step.advance for step in steps) else ():
        level[group == one, -1] = shift[group == one, -1].max()
    return level


def _level(
    locator: Locator,
    number: int,
    steps: list[Step],
    rows: Ints,
    shift: Floats,
    presumed: dict[int, Floats],
    paths_at: Callable[[Ints], PathSets],
) -> tuple[Floats, bool]:
    """Which of the shifts of some `rows` is none at all, and whether that is beyond doubt."""
    level = (shift - presumed[number])[rows[0]]
    levels = np.unique(shift[rows], axis=0)
    levels = levels[np.argsort(np.abs(levels - level).sum(axis=1))][:_MOST_CHOICES]
    if not locator.absolute_delays or locator.relative:
        return level, True
    posterior = np.log(_ODDS) * (np.arange(len(levels)) == 0)
    if all(step.opposed for step in steps):
        # It may be an advance of another size.
        posterior[levels[:, -1].argmax()] = np.log(_ODDS)
    few = rows[:: -(-len(rows) // _ROWS_TO_CHOOSE)]
    parts, evidence, inference = separated(paths_at(few), locator.site), [], None
    for own in levels:
        by = {other: moved[few] for other, moved in presumed.items()} | {number: shift[few] - own}
        each = enumerate(zip(parts, locator.site.stations, strict=True))
        paths = joined([_without(part, by[at], site) if at in by else part for at, (part, site) in each])
        inference = inference or locator.inference(paths)
        evidence.append(inference.search(locator.observe(inference, paths, np.full(len(few), np.nan)))[1])
    found = np.nan_to_num(np.transpose(evidence))
    posterior += support(np.exp(found - found.max(axis=1, keepdims=True)))
    return levels[posterior.argmax()], bool(is_settled(posterior))


def _without(paths: PathSets, shift: Floats, site: Site) -> PathSets:
    by = np.column_stack([shift[:, : paths.cosine.shape[2]], shift[:, -1]])[:, None]
    readings = paths.readings - by
    cosine, length_m = _wrapped(readings, site)[..., :-1], readings[..., -1] % site.unambiguous_range_m
    return replace(paths, cosine=cosine * paths.present[..., None], length_m=length_m * paths.present)


def _findings(
    steps: list[Step], shift: Floats, unknown: Bools, group: Ints, timeline: Timeline
) -> Iterator[str]:
    told = [
        f"{when(step.row, None, timeline.by_row(len(shift)))} all paths "
        + " and ".join(
            [f"get {abs(step.by[-1]):.1f} m {'longer' if step.by[-1] > 0 else 'shorter'}"] * bool(step.by[-1])
            + ["turn alike"] * bool(step.by[:-1].any())
        )
        for step in steps[:_MOST_TOLD]
    ]
    more = f", and there are {len(steps) - _MOST_TOLD:,} more such steps" * (len(steps) > _MOST_TOLD)
    if all(step.advance for step in steps):
        cause = "a timing advance changes the delays"
    else:
        cause = "a restart of the radio, or of its clock, changes the delays or the phases"
    right = np.flatnonzero(~shift.any(axis=1) & ~unknown)
    outcome = (
        f". That is undone, taking row {right[0]:,} to be as the site describes it" if len(right) else ""
    )
    yield f"{'; '.join(told)}{more}, as when {cause}{outcome}"
    if (undecided := unknown & (group >= 0)).any():
        yield (
            f"for {counted(int(undecided.sum()), 'row')} nothing shows on which side of a step the paths are right. A map "
            "of the users' region or another station would"
        )
    if (group < 0).any():
        yield (
            f"the timing advance of {counted(int(np.sum(group < 0)), 'row')} is unknown, because their walks show no step. "
            "Add the advance that the station commanded to the delays, or set the site's clock to shared"
        )


def steps_of(locator: Locator, paths: PathSets, timeline: Timeline) -> History | None:
    """`step_history` of paths that are all in memory."""
    return step_history(
        locator, first_readings(paths, locator.site, locator.estimation), paths.__getitem__, timeline
    )
