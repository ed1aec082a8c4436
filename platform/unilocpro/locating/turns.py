"""Find where antennas' phases turn during a recording, as after a restart or from packet to packet.

Only the probe is looked at unless it shows such a change. Then all rows are read once more, a few at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from unilocpro.arrays import Bools, Complexes, Floats, Ints
from unilocpro.locating.locator import Locator
from unilocpro.locating.radios import examine_radios
from unilocpro.locating.receiver import Receiver
from unilocpro.locating.slopes import Draft, history_of, settle_slopes
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.calibration import FEWEST_PLACES, distinct_rows, probe_rows
from unilocpro.radio.findings import counted, listed, of_station, when
from unilocpro.radio.fitting.threads import one_thread
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.history import History, Read, Stretches, run_starts
from unilocpro.radio.layout import chunks
from unilocpro.radio.patterns import (
    CHANCE,
    USUAL_MISFIT,
    found_patterns,
    likeliest_states,
    mostly_unchanged,
    scores,
    turns_by_packet,
    whole_turns,
)
from unilocpro.radio.silence import find_live
from unilocpro.radio.wavefronts import Beams, strongest_waves, unit

_SAMPLES_FOR_SILENCE, _MOST_TOLD = 24, 3
_DEVIATIONS = 3.0
# The misfit of phases that are 30° off, three times as far as a calibrated array's.
_WILD_MISFIT = 1 - np.exp(-(np.radians(30) ** 2))
_PART_NAMES = {2: "halves", 4: "quarters"}


@dataclass(frozen=True)
class _Scan:
    """How to read one station's rows: by the `patterns` that last, or each by its own `parts` of a cycle."""

    receiver: Receiver
    front_end: FrontEnd
    beams: Beams
    patterns: Complexes
    parts: int | None
    trusted: bool

    def read(self, csi: Complexes) -> Floats:
        waves = strongest_waves(csi, self.receiver.site, self.front_end)
        if self.parts:
            return np.column_stack(
                self.beams.rounded(waves[:, 0] * self.patterns[0].conj(), self.parts)
            ).astype(np.float32)
        each = [np.nansum(scores(waves, pattern, self.beams), axis=1) for pattern in self.patterns]
        return np.column_stack(each).astype(np.float32)


@one_thread()
def turn_history(
    locator: Locator,
    read: Read,
    samples: int,
    timeline: Timeline | None,
    probe: Complexes,
    *,
    lasting: bool = True,
) -> History | None:
    """None if the phases stay as they are. `probe` holds the `probe_rows`.

    Unless `lasting`, only turns from packet to packet are sought.
    """
    site, rows = locator.site, probe_rows(samples, locator.site)
    if site.readings or samples < FEWEST_PLACES:
        return None
    scans = {
        number: scan
        for number, (receiver, antennas) in enumerate(zip(locator.receivers, site.antenna_rows, strict=True))
        if (scan := _scan(receiver, probe[:, antennas], rows, lasting))
    }
    if not scans:
        return None
    tables: dict[int, list[Floats]] = {number: [] for number in scans}
    for piece in chunks(0, samples, site):
        csi = read(*piece)
        for number, scan in scans.items():
            tables[number].append(scan.read(csi[:, site.antenna_rows[number]]))
    drafts = {
        number: draft
        for number, scan in scans.items()
        if (draft := (_by_packet if scan.parts else _by_stretch)(scan, np.concatenate(tables.pop(number))))
    }
    if not drafts:
        return None
    usable = any(draft.open.any() for draft in drafts.values())
    if usable and not any(receiver.experience for receiver in locator.receivers):
        # Uncalibrated stations learn their slopes from each other, which only the rows of one slope can teach.
        even = history_of(site, drafts).undone(probe, rows)
        for number, draft in drafts.items() if not site.calibrated else ():
            even[draft.open[draft.stretches.of_rows(rows)], site.antenna_rows[number]] = 0
        radios = examine_radios(even, locator) if even.any() else None
        locator, usable = (radios.fitted(locator), not radios.faults) if radios else (locator, False)
    if usable:
        settle_slopes(drafts, locator, read, samples, timeline, probe)
    for draft in drafts.values():
        draft.stretches.unknown[draft.open] = True
    findings = [
        line
        for number, draft in drafts.items()
        for line in of_station(site, number, list(_findings(draft, scans[number].parts, samples, timeline)))
    ]
    return replace(history_of(site, drafts), findings=tuple(findings)) if findings else None


def _scan(receiver: Receiver, csi: Complexes, rows: Ints, lasting: bool) -> _Scan | None:
    site, trusted = receiver.site, receiver.site.calibrated or receiver.front_end is not None
    if site.base_station.ignored or not site.base_station.is_array:
        return None
    live = find_live(csi[:: 1 + len(csi) // _SAMPLES_FOR_SILENCE])
    front_end = receiver.radio.only(live.antennas, live.subcarriers)
    beams = Beams(site.base_station, front_end.live_antennas)
    if beams.spare < 1 or not beams.can_fit():
        return None
    waves, pairs = strongest_waves(csi, site, front_end), np.flatnonzero(np.diff(rows) == 1)
    if parts := turns_by_packet(waves[pairs, 0], waves[pairs + 1, 0], beams):
        turn, misfit = beams.rounded(waves[:, 0], parts)
        static = unit(
            np.nan_to_num(1 / (misfit + USUAL_MISFIT))
            @ beams.fit(waves[:, 0] * np.exp(-2j * np.pi * turn)).left
        )
        return _Scan(receiver, front_end, beams, static[None], parts, trusted)
    if not lasting:
        return None
    patterns = found_patterns(waves, beams, lambda own: own[distinct_rows(csi[own], front_end, site)])
    scan = _Scan(receiver, front_end, beams, patterns, None, trusted)
    if len(patterns) == 1:
        return None
    table = np.column_stack([np.nansum(scores(waves, pattern, beams), axis=1) for pattern in patterns])
    return scan if _by_stretch(scan, table) else None


def _by_packet(scan: _Scan, table: Floats) -> Draft:
    assert scan.parts
    turn, misfit, count = table[:, :-1].astype(np.float16), table[:, -1], len(table)
    # Phases that are a quarter of a part off, at the root of their mean square, may have been rounded wrongly.
    unknown = (misfit > (np.pi / 2 / scan.parts) ** 2) | (not (scan.trusted and scan.beams.on_grid))
    stretches = Stretches(np.arange(count), turn, np.zeros(count, np.float16), unknown)
    return Draft(stretches, scan.beams, scan.parts, np.ones(count, bool), np.isfinite(misfit) | unknown)


def _by_stretch(scan: _Scan, table: Floats) -> Draft | None:
    """None for one pattern that is near the known one. That is left to the calibration."""
    beams, patterns, state = scan.beams, scan.patterns, likeliest_states(table)
    starts, used = run_starts(state), np.argsort(-np.bincount(state), kind="stable")[: len(np.unique(state))]
    misfit, anchor = beams.fit(patterns).misfit, used[0]
    whole = {
        at: turn for at in used if scan.trusted and (turn := _bending_turns(patterns[at], beams)) is not None
    }
    if plain := [at for at in used if at not in whole]:
        anchor = min(plain, key=lambda at: misfit[at]) if scan.trusted else anchor
        if (
            scan.receiver.site.calibrated
            and misfit[anchor] > _WILD_MISFIT
            and beams.chance(misfit[anchor], 1) >= CHANCE
        ):
            # No stretch is as the site says, so there is nothing to bring the others back to.
            none = np.zeros(1, bool)
            return Draft(
                Stretches(starts[:1], np.zeros((1, len(beams.live))), np.zeros(1), ~none),
                beams,
                4,
                none,
                none.copy(),
            )
        if len(starts) == 1:
            return None
    static = beams.fit(patterns[anchor] * np.exp(-2j * np.pi * whole.get(anchor, 0))).left
    changes = {at: _change(patterns[at] * static.conj(), beams) for at in used}
    turn, is_whole, is_open = map(np.array, zip(*(changes[at] for at in state[starts]), strict=True))
    if plain:
        first = np.argmax(state[starts] == anchor)
        turn[first], is_open[first] = 0, False
    stretches = Stretches(starts, turn, np.zeros(len(starts)), np.zeros(len(starts), bool))
    return Draft(stretches, beams, 4, is_whole, is_open)


def _bending_turns(pattern: Complexes, beams: Beams) -> Floats | None:
    """Whole turns that are no plane wave by themselves."""
    turn = whole_turns(pattern, beams)
    flat = turn is None or np.isclose(beams.fit(np.exp(2j * np.pi * turn) * beams.live).misfit, 0, atol=1e-4)
    return None if flat else turn


def _change(change: Complexes, beams: Beams) -> tuple[Floats, bool, bool]:
    """Each antenna's turn, whether those are whole parts of a cycle, and whether their slope is still open."""
    turn, kept = whole_turns(change, beams), mostly_unchanged(change, beams)
    if turn is not None:
        plane = beams.fit(change * np.exp(-2j * np.pi * turn))
        # What whole turns leave must not be far more than the errors of the antennas that kept their phases.
        if kept is None or plane.misfit < _DEVIATIONS**2 * kept[1] + 1e-4:
            return turn + np.angle(plane.left) / (2 * np.pi), True, True
    if kept is not None:
        return np.angle(kept[0]) / (2 * np.pi), False, False
    # Small errors have no slope to speak of, as those of a calibrated array have none.
    plane = beams.fit(change)
    return np.angle(plane.left) / (2 * np.pi), False, bool(beams.chance(plane.misfit, 1) >= CHANCE)


def _findings(draft: Draft, parts: int | None, samples: int, timeline: Timeline | None) -> Iterator[str]:
    starts, turn, _, unknown = draft.stretches
    remedy = "A map of the users' region, a walk across the change or another station would settle it"
    if unknown.all() and not (parts or draft.whole.any()):
        yield (
            "the antennas' phases are far from a calibrated array's, so every bearing may be wrong. Check the antenna "
            "order, give the measured phases in the site's front_end table, or set its calibrated to false"
        )
        return
    if parts:
        yield (
            f"the antennas' phases turn by {_PART_NAMES[parts]} of a cycle from packet to packet, as some oscillators "
            "make them. "
            + (
                f"That is undone in {counted(int(np.sum(~unknown)), 'row')}, and leaves"
                if not unknown.all()
                else "That leaves"
            )
            + f" the bearings of {counted(int(unknown.sum()), 'row')} open"
            + ", which more stations in sight would settle" * bool(unknown.any())
        )
        return
    phasors, time_s = (
        np.exp(2j * np.pi * turn),
        timeline.by_row(samples) if timeline else np.full(samples, np.nan),
    )
    moved = _moved(phasors, draft.beams)
    changed = np.flatnonzero(unknown | moved.any(axis=1))
    for at in changed[:_MOST_TOLD]:
        rows = when(starts[at], np.append(starts, samples)[at + 1], time_s)
        which = (
            "the antennas" if unknown[at] else f"antenna{'s' * int(moved[at].sum() > 1)} {listed(moved[at])}"
        )
        by = " by quarters or halves of a cycle" * bool(draft.whole[at])
        outcome = f"That leaves their bearings open. {remedy}" if unknown[at] else "That is undone"
        yield f"{rows} the phases of {which} are turned{by}, as after a restart of the radio. {outcome}"
    if len(more := changed[_MOST_TOLD:]):
        yield f"the phases are turned in {len(more):,} more stretches, of which {np.sum(~unknown[more]):,} are undone"


def _moved(phasors: Complexes, beams: Beams) -> Bools:
    """Against the phase that most antennas have. Less than the errors of a calibrated array does not count."""
    near = np.abs(phasors[..., None] - phasors[..., None, :]) < np.sqrt(USUAL_MISFIT)
    usual = np.sum(near * beams.live, axis=-1).argmax(axis=-1)
    return ~np.take_along_axis(near, usual[..., None, None], axis=-1)[..., 0] & beams.live
