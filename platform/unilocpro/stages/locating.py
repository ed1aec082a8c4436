"""Locate the samples of a file: in this process, or on Ray Data if it is large."""

import math
import pickle
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from unilocpro.formats.csi.opening import CsiSource
from unilocpro.locating.examination import Each, measure_range
from unilocpro.locating.locator import Locator
from unilocpro.locating.positioning import Assessment, assess, can_follow, conclude
from unilocpro.locating.positions import Positions
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.fitting.threads import SHARED_VALUES, allowed_cores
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
    samples: int,
    locator: Locator,
    timeline: Timeline | None,
    progress: Progress,
) -> Positions:
    from unilocpro.runtime.fork_server import Preloads
    from unilocpro.runtime.session import ray_session
    from unilocpro.runtime.shards import on_ray_data, this_node
    from unilocpro.settings.pipeline import Resources

    tasks, parts = -(-samples // _SAMPLES_PER_TASK), {}
    follow = timeline is not None and can_follow(locator)
    with ray_session(Resources(), Preloads(("ray.data", __name__, "unilocpro.stages.recording")), progress):
        # Only this machine is known to have the file.
        for row in on_ray_data(
            partial(_locate_part, path.resolve(), options, locator, follow), tasks, label_selector=this_node()
        ):
            parts[row["part"]] = pickle.loads(row["found"])
            progress.advance("locate", len(parts), tasks)
    ordered = [parts[part] for part in range(tasks)]
    if not follow:
        return Positions.concatenate(ordered)
    assessed = Assessment.concatenate(ordered)
    return conclude(locator, locator.inference_for(assessed.observed), assessed, timeline).positions


def _locate_part(
    path: Path, options: ImportOptions, locator: Locator, follow: bool, part: int
) -> dict[str, Any]:
    """Only to `follow` walks does the driver need whole beliefs."""
    from unilocpro.stages.recording import opened

    source, start = opened(path, locator.site, options), part * _SAMPLES_PER_TASK
    stop = min(start + _SAMPLES_PER_TASK, len(source))
    measured = measure_range(locator, source.read, start, stop)
    flags = np.full(stop - start, np.nan) if source.side.los is None else source.side.los[start:stop]
    inference = locator.inference(measured.paths)
    assessed = assess(locator, inference, measured, flags)
    found = assessed if follow else conclude(locator, inference, assessed, None).positions
    return {"part": part, "found": pickle.dumps(found)}
