"""The street canyon's data stages on two Ray workers, against one."""

import importlib
import tempfile
from collections.abc import Iterator
from functools import partial

import pyarrow as pa

from benchmarks.harness import PIPELINE, Result, timed
from unilocpro.experiments.planning import Planner
from unilocpro.experiments.work import worker_preloads
from unilocpro.learning.methods import Method
from unilocpro.runtime.progress import Progress
from unilocpro.runtime.session import ray_session
from unilocpro.runtime.shards import materialise
from unilocpro.runtime.stages import Graph
from unilocpro.settings.pipeline import Resources
from unilocpro.stages.kernels import await_kernels
from unilocpro.storage.folder import Folder


def data_stages(cpus: int) -> list[tuple[float, list[pa.Table]]]:
    """The seconds and outputs for two seeds in turn. The first also pays for starting Ray Data and the workers."""
    runs = []
    with (
        tempfile.TemporaryDirectory() as store,
        ray_session(Resources(cpus=cpus), worker_preloads(Resources(), training=False)),
    ):
        # Only the first of the two sessions would pay for these.
        importlib.import_module("ray.data")
        await_kernels()
        for seed in (0, 1):
            planner = Planner(PIPELINE.changed({"seed": seed}), Graph(Folder(store)))
            outputs = planner.plan(Method.named("unilocpro")).outputs(training=True)
            seconds, _ = timed(partial(materialise, planner.graph, outputs, Progress()), 1)
            runs.append((seconds, [output.read() for output in outputs]))
    return runs


def measure() -> Iterator[Result]:
    rows = (("with their start", None), ("once started", 1.7))
    for (when, target), (two_s, two), (one_s, one) in zip(rows, data_stages(2), data_stages(1), strict=True):
        equal = all(first.equals(second) for first, second in zip(one, two, strict=True))
        work = f"The data stages on two workers, {when}"
        yield Result(work, "3,600 users", two_s, one_s, target, equal, "equal" if equal else "differ")
