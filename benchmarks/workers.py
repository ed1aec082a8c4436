"""The street canyon's data stages on two Ray workers, against one. Both include the workers' start."""

import tempfile
from collections.abc import Iterator

import pyarrow as pa

from benchmarks.harness import PIPELINE, Result, timed
from unilocpro.learning.methods import Method
from unilocpro.settings.pipeline import Resources
from unilocpro.stages.cluster import ray_session
from unilocpro.stages.execution import materialise
from unilocpro.stages.planning import Planner
from unilocpro.stages.progress import Progress
from unilocpro.storage.folder import Folder


def data_stages(cpus: int) -> tuple[float, list[pa.Table]]:
    with tempfile.TemporaryDirectory() as store, ray_session(Resources(cpus=cpus)):
        import ray.data  # noqa: F401 (only the first of the two runs would pay for this import)

        stages = Planner(PIPELINE, Folder(store)).plan(Method.named("unilocpro")).stages(training=True)
        seconds, _ = timed(lambda: materialise(stages, Progress()), 1)
        return seconds, [stage.output.read() for stage in stages]


def measure() -> Iterator[Result]:
    (two_s, two), (one_s, one) = data_stages(2), data_stages(1)
    equal = all(first.equals(second) for first, second in zip(one, two, strict=True))
    yield Result(
        "The data stages on two workers",
        "3,600 users",
        two_s,
        one_s,
        1.7,
        equal,
        "equal" if equal else "differ",
    )
