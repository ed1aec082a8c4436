"""Locate the samples of a file: in this process, or on Ray Data if it is large."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from unilocpro.formats.csi.opening import CsiSource
from unilocpro.locating.locator import Locator, Positions
from unilocpro.runtime.progress import Progress
from unilocpro.settings.importing import ImportOptions

# About half a minute's work for one core; below that, starting Ray costs more than it saves.
_LARGE_VALUES, _LARGE_SAMPLES = 2**30, 30_000
_SAMPLES_PER_TASK = 500


def is_large(source: CsiSource, locator: Locator) -> bool:
    return len(source) > _LARGE_SAMPLES or len(source) * math.prod(locator.site.csi_shape) > _LARGE_VALUES


def locate_on_ray(
    path: Path, options: ImportOptions, samples: int, locator: Locator, progress: Progress
) -> Positions:
    from unilocpro.runtime.session import ray_session
    from unilocpro.runtime.shards import on_ray_data, this_node
    from unilocpro.settings.pipeline import Resources

    tasks, parts = -(-samples // _SAMPLES_PER_TASK), {}
    with ray_session(Resources()):
        # Only this machine is known to have the file.
        for row in on_ray_data(
            partial(_locate_part, path.resolve(), options, locator), tasks, label_selector=this_node()
        ):
            xy = np.frombuffer(row["xy"]).reshape(-1, 2)
            parts[row["part"]] = Positions(
                xy,
                np.array(row["branch"].split(",")),
                np.array(row["status"].split(",")),
                np.frombuffer(row["radius_m"]),
            )
            progress.advance("locate", len(parts), tasks)
    return Positions.concatenate([parts[part] for part in range(tasks)])


def _locate_part(path: Path, options: ImportOptions, locator: Locator, part: int) -> dict[str, Any]:
    from unilocpro.stages.recording import opened

    source, start = opened(path, locator.site, options), part * _SAMPLES_PER_TASK
    located, _ = locator.locate_range(
        source.read, start, min(start + _SAMPLES_PER_TASK, len(source)), source.side.los
    )
    return {
        "part": part,
        "xy": located.xy.tobytes(),
        "radius_m": located.radius_m.tobytes(),
        "branch": ",".join(located.branch),
        "status": ",".join(located.status),
    }
