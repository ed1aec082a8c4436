"""Locate the samples of a file: in this process, or on Ray Data if it is large."""

import math
import pickle
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from unilocpro.arrays import Floats, Ints
from unilocpro.formats.csi.opening import CsiSource
from unilocpro.locating.examination import Each, Verdict, examine, measure_range, turns_of
from unilocpro.locating.locator import Locator
from unilocpro.locating.positioning import Assessment, assess, can_follow, conclude
from unilocpro.locating.positions import Positions
from unilocpro.locating.steps import step_history
from unilocpro.radio.fitting.threads import SHARED_VALUES, allowed_cores
from unilocpro.radio.history import undone
from unilocpro.radio.layout import read_rows
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import first_readings
from unilocpro.runtime.cores import forked_map
from unilocpro.runtime.progress import Progress
from unilocpro.settings.importing import ImportOptions

# About half a minute's work for one core; below that, starting Ray costs more than it saves.
_LARGE_VALUES, _LARGE_SAMPLES = 2**30, 30_000
_SAMPLES_PER_TASK = 500


def is_large(source: CsiSource, locator: Locator) -> bool:
    return len(source) > _LARGE_SAMPLES or len(source) * math.prod(locator.site.csi_shape) > _LARGE_VALUES


def on_spare_cores(source: CsiSource, locator: Locator) -> Each:
    """Threads share only large samples well, and sending those to a process costs as much as fitting them."""
    small = (
        max(rows.stop - rows.start for rows in locator.site.antenna_rows) * locator.site.subcarriers
        < SHARED_VALUES
    )
    return (
        partial(forked_map, cores=allowed_cores()) if small and len(source) > 2 * _SAMPLES_PER_TASK else map
    )


def locate_on_ray(
    path: Path,
    options: ImportOptions,
    source: CsiSource,
    locator: Locator,
    progress: Progress,
    *,
    smoothing: bool,
) -> tuple[Positions, Verdict]:
    """As `locate_recording`. The workers open `source` themselves, by its `path` and `options`."""
    from unilocpro.runtime.fork_server import Preloads
    from unilocpro.runtime.session import ray_session
    from unilocpro.runtime.shards import on_ray_data, this_node
    from unilocpro.settings.pipeline import Resources

    samples, walks = len(source), source.side.timeline()
    tasks, timeline = -(-samples // _SAMPLES_PER_TASK), walks if smoothing else None
    follow, histories = (
        timeline is not None and can_follow(locator),
        [turns_of(locator, source.read, samples, walks)],
    )

    def examined() -> Verdict:
        read = undone(source.read, histories)
        return examine(locator, read, samples, source.side.los, timeline).with_histories(histories)

    def located(verdict: Verdict) -> tuple[list[Any], Floats]:
        work, parts = partial(_locate_part, path.resolve(), options, verdict, follow), {}
        # Only this machine is known to have the file.
        for row in on_ray_data(work, tasks, label_selector=this_node()):
            parts[row["part"]] = pickle.loads(row["found"])
            progress.advance("locate", len(parts), tasks)
        return [parts[part][0] for part in range(tasks)], np.concatenate(
            [parts[part][1] for part in range(tasks)]
        )

    def paths_at(rows: Ints) -> PathSets:
        return verdict.locator.measure(read_rows(undone(source.read, histories), rows)).paths

    verdict = examined()
    with ray_session(Resources(), Preloads(("ray.data", __name__, "unilocpro.stages.recording")), progress):
        parts, readings = located(verdict)
        if walks and (steps := step_history(verdict.locator, readings, paths_at, walks)):
            histories.append(steps)
            parts, _ = located(verdict := examined())
    if follow:
        assessed, locator = Assessment.concatenate(parts), verdict.locator
        parts = [conclude(locator, locator.inference_for(assessed.observed), assessed, timeline).positions]
    return verdict.marked(Positions.concatenate(parts)), verdict


def _locate_part(
    path: Path, options: ImportOptions, verdict: Verdict, follow: bool, part: int
) -> dict[str, Any]:
    """Only to `follow` walks does the driver need whole beliefs."""
    from unilocpro.stages.recording import opened

    locator = verdict.locator
    source, start = opened(path, locator.site, options), part * _SAMPLES_PER_TASK
    stop = min(start + _SAMPLES_PER_TASK, len(source))
    measured = measure_range(locator, undone(source.read, verdict.histories), start, stop)
    flags = np.full(stop - start, np.nan) if source.side.los is None else source.side.los[start:stop]
    inference = locator.inference(measured.paths)
    assessed = assess(locator, inference, measured, flags)
    found = assessed if follow else conclude(locator, inference, assessed, None).positions
    readings = first_readings(measured.paths, locator.site, locator.estimation)
    return {"part": part, "found": pickle.dumps((found, readings))}
