"""Locate a recording with care: learn its radio and its errors, and check it against all that the model knows."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np

from unilocpro.arrays import Floats, Ints
from unilocpro.belief.fitting import FEWEST_TO_FIT, fitting_rows
from unilocpro.locating.blocks import blocks_of, positions_in_order
from unilocpro.locating.faults import faults_of
from unilocpro.locating.locator import SAMPLES_AT_ONCE, Locator
from unilocpro.locating.positioning import assess, conclude
from unilocpro.locating.positions import Positions
from unilocpro.locating.radios import examine_radios
from unilocpro.locating.recalibration import recalibrated
from unilocpro.locating.receiver import Measured
from unilocpro.locating.spacing import wrong_spacing
from unilocpro.locating.steps import steps_of
from unilocpro.locating.surveys import without_mixups
from unilocpro.locating.turns import turn_history
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.calibration import probe_rows
from unilocpro.radio.history import History, Read, undone
from unilocpro.radio.layout import chunks, read_rows

# A `map`, which may share the parts among processes.
Each = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@dataclass(frozen=True)
class Verdict:
    """Attributes:
    locator: With the front ends and the law that suit the recording.
    site_fault: A fault is known that makes every position wrong.
    histories: How the radio changed during the recording. The `locator` suits samples in which that is undone.
    """

    locator: Locator
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    site_fault: bool = False
    histories: tuple[History, ...] = ()

    def with_histories(self, histories: Iterable[History | None]) -> "Verdict":
        found = tuple(filter(None, histories))
        told = (line for history in found for line in history.findings)
        return replace(self, histories=found, warnings=(*told, *self.warnings))

    def marked(self, positions: Positions) -> Positions:
        """Of all the recording's rows."""
        for history in self.histories:
            doubted = history.doubted(np.arange(len(positions.xy)))
            positions = positions.failing(np.where(doubted, history.reason, ""))
        return positions.failing("site-fault") if self.site_fault else positions


def locate_recording(
    locator: Locator,
    read: Read,
    samples: int,
    flags: Floats | None,
    timeline: Timeline | None = None,
    each: Each = map,
    *,
    smoothing: bool = True,
) -> tuple[Positions, Measured, Verdict]:
    """With a `timeline` and `smoothing`, the samples are joined into walks."""
    measured, verdict = measure_recording(locator, read, samples, flags, timeline, each, smoothing=smoothing)
    timeline = timeline if smoothing else None
    locator, known = verdict.locator, np.full(samples, np.nan) if flags is None else flags
    inference = locator.inference(measured.paths)

    blocks = blocks_of(samples, timeline)

    def located(number: int) -> Positions:
        rows, walks, _ = blocks[number]
        return conclude(
            locator, inference, assess(locator, inference, measured[rows], known[rows]), walks
        ).positions

    positions = positions_in_order(blocks, list(each(located, range(len(blocks)))))
    return verdict.marked(positions), measured, verdict


def measure_recording(
    locator: Locator,
    read: Read,
    samples: int,
    flags: Floats | None,
    timeline: Timeline | None = None,
    each: Each = map,
    *,
    smoothing: bool = True,
) -> tuple[Measured, Verdict]:
    """Each sample is measured once, or again if the radio has changed."""
    histories = [turns_of(locator, read, samples, timeline)]
    examined = partial(_measured, locator, samples, flags, timeline if smoothing else None, each)
    measured, verdict = examined(undone(read, histories))
    if timeline and (steps := steps_of(verdict.locator, measured.paths, timeline)):
        histories.append(steps)
        measured, verdict = examined(undone(read, histories))
    return measured, verdict.with_histories(histories)


def turns_of(locator: Locator, read: Read, samples: int, timeline: Timeline | None) -> History | None:
    return turn_history(locator, read, samples, timeline, read_rows(read, probe_rows(samples, locator.site)))


def _measured(
    locator: Locator, samples: int, flags: Floats | None, timeline: Timeline | None, each: Each, read: Read
) -> tuple[Measured, Verdict]:
    kept: list[Any] = [None, None]

    def measure(locator: Locator, rows: Ints | slice) -> Measured:
        if kept[0] is not locator.receivers:
            kept[:] = locator.receivers, measure_range(locator, read, 0, samples, each)
        return kept[1][rows]

    verdict = examine(locator, read, samples, flags, timeline, measure)
    return measure(verdict.locator, slice(None)), verdict


def measure_range(locator: Locator, read: Read, start: int, stop: int, each: Each = map) -> Measured:
    """The paper's features are large, so only what the network makes of them is kept."""
    pieces = [
        chunks(first, min(first + SAMPLES_AT_ONCE, stop), locator.site)
        for first in range(start, stop, SAMPLES_AT_ONCE)
    ]
    heard, parts = each(locator.measure, (read(*piece) for part in pieces for piece in part)), []
    for part in pieces:
        own = Measured.concatenate(list(islice(heard, len(part))))
        parts.append(
            own if own.angle_delay is None else replace(own, angle_delay=None, guess=locator.guesses(own))
        )
    return Measured.concatenate(parts)


def examine(
    locator: Locator,
    read: Read,
    samples: int,
    flags: Floats | None,
    timeline: Timeline | None,
    measure: Callable[[Locator, Ints], Measured] | None = None,
) -> Verdict:
    """Only a few hundred rows decide the verdict, so it is the same however the other samples are divided."""
    measure = measure or (lambda locator, rows: locator.measure(read_rows(read, rows)))
    warnings: list[str] = []
    rows, notes, faults = probe_rows(samples, locator.site), [], []
    probe = cache(partial(read_rows, read, rows))
    if not any(receiver.experience for receiver in locator.receivers):
        radios = examine_radios(probe(), locator)
        locator, notes, faults = radios.fitted(locator), radios.findings, radios.faults
        if (
            not (faults or locator.network)
            and (wrong := wrong_spacing(locator, measure(locator, rows).paths))
            and wrong[1]
        ):
            locator = locator.with_site(locator.site.with_station(spacing_wavelengths=wrong[1]))
            warnings.append(f"{wrong[0]}. That is corrected for these positions; write it into the site file")
        if not (faults or locator.network or _is_lone_and_off_its_map(locator, measure(locator, rows))):
            locator, corrected, faults = without_mixups(locator, measure(locator, rows).paths)
            warnings += corrected
    if changed := recalibrated(locator, measure(locator, rows), probe):
        locator, notes, warnings, faults = changed
    if locator.law is None and samples >= FEWEST_TO_FIT and not (locator.relative or locator.network_alone):
        chosen, stretches = fitting_rows(np.ones(samples, bool), timeline)
        known = np.full(len(chosen), np.nan) if flags is None else flags[chosen]
        locator = locator.with_law(measure(locator, chosen).paths, known, stretches)
    verdict = judge(locator, measure(locator, rows), "; ".join(faults))
    return replace(verdict, notes=tuple(notes), warnings=(*warnings, *verdict.warnings))


def _is_lone_and_off_its_map(locator: Locator, probe: Measured) -> bool:
    """Such faults as a wrong unit are named by `judge`, and no turn of the array should be made to stand in for them."""
    return not locator.site.joint and judge(locator, probe, None).site_fault


def judge(locator: Locator, probe: Measured, order_fault: str | None) -> Verdict:
    """Check the paths of a recording's `probe_rows` against the map, and any training samples."""
    if order_fault:
        return Verdict(locator, warnings=(order_fault,), site_fault=True)
    faults = faults_of(locator, probe)
    return Verdict(
        locator, (), tuple(fault.message for fault in faults), any(fault.certain for fault in faults)
    )
