"""Stages, and their execution on Ray Data: one task for each missing shard."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa

from unilocpro.errors import UserError
from unilocpro.stages.kernels import compiling
from unilocpro.stages.progress import Progress
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Output

# Ray Data would retry a crashed task for ever, and a native abort crashes every time.
TASK_RETRIES = 3

Work = Callable[[int], pa.Table]


@dataclass(frozen=True, eq=False)
class Stage:
    """`work` makes one shard of `output` in a worker, after all of `inputs` are finished.

    With `estimates_paths` it waits until the estimator is compiled.
    """

    output: Output
    work: Work
    inputs: tuple["Stage", ...] = ()
    estimates_paths: bool = False

    @classmethod
    def keyed(
        cls,
        store: Folder,
        name: str,
        work: Callable[..., pa.Table],
        inputs: Iterable["Stage"],
        *arguments: object,
        shards: int = 1,
    ) -> "Stage":
        """A stage that `arguments` alone decide. `work` takes them, and then the shard's number."""
        output = Output.keyed(store, name, 1, *arguments, shards=shards)
        return cls(output, partial(work, *arguments), tuple(inputs))

    @property
    def depth(self) -> int:
        return 1 + max((stage.depth for stage in self.inputs), default=0)

    def lineage(self) -> dict[Output, "Stage"]:
        """This stage and all that it needs."""
        stages = {self.output: self}
        for stage in self.inputs:
            stages |= stage.lineage()
        return stages


def here(output: Output, work: Work) -> Output:
    """Finish `output` in this process: for what is quick, or reads files that only this machine has."""
    for shard in output.missing():
        output.write(shard, work(shard))
    return output


def materialise(wanted: Iterable[Stage], progress: Progress) -> None:
    """Finish `wanted`. An input is looked at only if something that needs it is unfinished."""
    missing: dict[Output, tuple[Stage, list[int]]] = {}
    waiting = list(wanted)
    while waiting:
        stage = waiting.pop(0)
        if stage.output not in missing:
            missing[stage.output] = stage, stage.output.missing()
            waiting += stage.inputs if missing[stage.output][1] else ()
    unfinished = [(stage, shard) for stage, shards in missing.values() for shard in shards]
    totals = Counter(stage.output.name for stage, _ in unfinished)
    for name in dict.fromkeys(output.name for output in missing if output.name not in totals):
        progress.reused(name)
    done: Counter[str] = Counter()
    for depth in sorted({stage.depth for stage, _ in unfinished}):
        tasks = [(stage.output, stage.work, shard) for stage, shard in unfinished if stage.depth == depth]
        for name in dict.fromkeys(output.name for output, _, _ in tasks):
            progress.advance(name, done[name], totals[name])
        if any(stage.estimates_paths and stage.depth == depth for stage, _ in unfinished):
            compiling().wait()
        for row in on_ray_data(partial(_make_shard, tasks), len(tasks)):
            done[row["stage"]] += 1
            progress.advance(row["stage"], done[row["stage"]], totals[row["stage"]])


def on_ray_data(
    task: Callable[[int], dict[str, Any]], count: int, **placement: Any
) -> Iterable[dict[str, Any]]:
    """The results of `task` for 0 to `count` - 1, in any order. A `UserError` in a worker is raised as it was."""
    import ray.data
    from ray.exceptions import RayError

    context = ray.data.DataContext.get_current()
    context.enable_progress_bars = context.print_on_execution_start = False
    numbers = ray.data.from_items(list(range(count)), override_num_blocks=count)
    # The results are tiny, so all tasks may queue at once. Otherwise each core idles for a tenth of a second
    # between two tasks, until Ray Data looks again.
    numbers.context.set_config("backpressure_policies.enabled", [])
    # Ray 2.61 deprecates max_retries here, and offers no other way to bound the retries.
    with warnings.catch_warnings(action="ignore"):
        results = numbers.map(partial(_guarded, task), num_cpus=1, max_retries=TASK_RETRIES, **placement)
    try:
        for block in results.iter_batches(batch_size=None, batch_format="pyarrow", prefetch_batches=0):
            for row in block.to_pylist():
                if "refusal" in row:
                    raise UserError(row["refusal"])
                yield row
    except RayError as error:
        cause = str(error).strip().splitlines()[-1]
        raise UserError(f"a worker failed: {cause}\nFinished shards are kept; run again to go on") from error


def _guarded(task: Callable[[int], dict[str, Any]], row: dict[str, int]) -> dict[str, Any]:
    try:
        return task(int(row["item"]))
    except UserError as error:
        return {"refusal": str(error)}


def _make_shard(tasks: list[tuple[Output, Work, int]], number: int) -> dict[str, Any]:
    import ray

    output, work, shard = tasks[number]
    # Another trial may have made it meanwhile. If both do, the files are equal and one replaces the other whole.
    if not output.has(shard):
        node = {"node": ray.get_runtime_context().get_node_id()}
        output.write(shard, work(shard).replace_schema_metadata(node))
    return {"stage": output.name}
