"""Timing, and the inputs that the benchmarks share."""

import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np

from unilocpro.arrays import Complexes, Metres
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.maps.prior import draw_positions
from unilocpro.maps.regions import Regions
from unilocpro.radio.channel import synthesise_csi
from unilocpro.raytracing.scene_files import scene_files
from unilocpro.raytracing.tracer import Traced, Tracer
from unilocpro.runtime.stages import Graph
from unilocpro.stages.graph import Wiring
from unilocpro.storage.folder import Folder

PIPELINE = read_pipeline("street-canyon", {})
SITE = PIPELINE.site

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Result:
    """Times are for one `unit`."""

    work: str
    unit: str
    ours_s: float
    baseline_s: float
    target: float | None
    agrees: bool
    answers: str

    def row(self) -> str:
        ratio = self.baseline_s / self.ours_s
        target = "" if self.target is None else f"{self.target:g}" + " (missed)" * bool(ratio < self.target)
        times = [_duration(seconds) for seconds in (self.ours_s, self.baseline_s)]
        cells = [
            f"{self.work}, {self.unit}",
            *times,
            f"{ratio:.3g}",
            target,
            "DISAGREE: " * (not self.agrees) + self.answers,
        ]
        return f"| {' | '.join(cells)} |"


def timed(work: Callable[[], Answer], repeats: int = 3) -> tuple[float, Answer]:
    """The shortest of `repeats` runs, which leaves out compilation, and the answer."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - started)
    return min(seconds), answer


@cache
def regions() -> Regions:
    with tempfile.TemporaryDirectory() as store:
        world = Wiring(Graph(Folder(store)), PIPELINE).map
    assert world is not None
    return world.regions


def new_tracer() -> Tracer:
    return Tracer(scene_files(str(SITE.map)), SITE)


@cache
def users() -> tuple[Metres, Traced, Complexes]:
    """Positions in the street canyon, their traced paths and their CSI."""
    positions = draw_positions(regions().outdoors, 200, np.random.default_rng(0))
    traced = new_tracer().trace(positions, PIPELINE.tracing)
    return positions, traced, synthesise_csi(traced.paths, SITE)


def _duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"
