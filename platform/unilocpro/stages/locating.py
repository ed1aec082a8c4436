"""Locate the samples of a file: in this process, or on Ray Data if it is large."""

import math
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from unilocpro.formats.csi.opening import CsiSource
from unilocpro.formats.models.model_files import pack_arrays, unpack_arrays
from unilocpro.locating.following import can_follow, followed, modes_of
from unilocpro.locating.locator import Each, Locator
from unilocpro.locating.positions import Positions
from unilocpro.motion.estimates import Modes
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
            parts[row["part"]] = unpack_arrays(row["arrays"])
            progress.advance("locate", len(parts), tasks)
    joined = {name: np.concatenate([parts[part][name] for part in range(tasks)]) for name in parts[0]}
    positions = Positions(
        **{field.name: joined[field.name] for field in fields(Positions) if field.name in joined}
    )
    if timeline is None or not follow:
        return positions
    return followed(
        locator, positions, Modes(*(joined[f"mode_{field.name}"] for field in fields(Modes))), timeline
    )


def _locate_part(
    path: Path, options: ImportOptions, locator: Locator, follow: bool, part: int
) -> dict[str, Any]:
    from unilocpro.stages.recording import opened

    source, start = opened(path, locator.site, options), part * _SAMPLES_PER_TASK
    located, measured = locator.measure_and_locate(
        source.read, start, min(start + _SAMPLES_PER_TASK, len(source)), source.side.los
    )
    modes = vars(modes_of(locator, measured, located)) if follow else {}
    arrays = {name: values for name, values in vars(located).items() if values is not None}
    return {
        "part": part,
        "arrays": pack_arrays(arrays | {f"mode_{name}": modes[name] for name in modes}),
    }
