"""Locate the samples of a file: in this process, or on Ray Data if it is large."""

import math
import pickle
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from unilocpro.arrays import Floats, Ints
from unilocpro.formats.csi.opening import CsiSource
from unilocpro.locating.blocks import Block, blocks_of, in_order, positions_in_order
from unilocpro.locating.examination import Each, Verdict, examine, measure_range, turns_of
from unilocpro.locating.locator import Locator
from unilocpro.locating.positioning import assess, can_follow, conclude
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
    timeline, histories = walks if smoothing else None, [turns_of(locator, source.read, samples, walks)]
    blocks = blocks_of(samples, timeline if can_follow(locator) else None)

    def examined() -> Verdict:
        read = undone(source.read, histories)
        return examine(locator, read, samples, source.side.los, timeline).with_histories(histories)

    def located(verdict: Verdict) -> tuple[Positions, Floats]:
        work, parts = partial(_locate_block, path.resolve(), options, verdict, blocks), {}
        # Only this machine is known to have the file.
        for row in on_ray_data(work, len(blocks), label_selector=this_node()):
            parts[row["part"]] = pickle.loads(row["found"])
            progress.advance("locate", len(parts), len(blocks))
        positions, readings = zip(*(parts[part] for part in range(len(blocks))), strict=True)
        return positions_in_order(blocks, positions), in_order(blocks, readings)

    def paths_at(rows: Ints) -> PathSets:
        return verdict.locator.measure(read_rows(undone(source.read, histories), rows)).paths

    verdict = examined()
    with ray_session(Resources(), Preloads(("ray.data", __name__, "unilocpro.stages.recording")), progress):
        positions, readings = located(verdict)
        if walks and (steps := step_history(verdict.locator, readings, paths_at, walks)):
            histories.append(steps)
            positions, _ = located(verdict := examined())
    return verdict.marked(positions), verdict


def _locate_block(
    path: Path, options: ImportOptions, verdict: Verdict, blocks: list[Block], part: int
) -> dict[str, Any]:
    """Its positions, and its first arrivals, in which the driver looks for steps."""
    from unilocpro.stages.recording import opened

    locator, (rows, walks, _) = verdict.locator, blocks[part]
    source, ordered = opened(path, locator.site, options), np.sort(rows)
    read = undone(source.read, verdict.histories)
    measured = measure_range(locator, lambda start, stop: read_rows(read, ordered[start:stop]), 0, len(rows))
    measured = measured[np.searchsorted(ordered, rows)]
    flags = np.full(len(rows), np.nan) if source.side.los is None else source.side.los[rows]
    inference = locator.inference(measured.paths)
    positions = conclude(locator, inference, assess(locator, inference, measured, flags), walks).positions
    readings = first_readings(measured.paths, locator.site, locator.estimation)
    return {"part": part, "found": pickle.dumps((positions, readings))}
