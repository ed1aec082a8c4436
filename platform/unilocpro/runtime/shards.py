"""Make the outputs of stages on Ray Data: one task for each missing shard."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from unilocpro.errors import UserError, UserNote
from unilocpro.runtime.progress import Progress
from unilocpro.runtime.stages import Graph, Requested, Task
from unilocpro.storage.outputs import Output

# Ray Data would retry a crashed task for ever, and a native abort crashes every time.
TASK_RETRIES = 3


def missing_shards(graph: Graph, wanted: Iterable[Output]) -> dict[Output, list[int]]:
    """An input is looked at only if something that needs it is unfinished."""
    missing: dict[Output, list[int]] = {}
    waiting = [output for output in wanted if output in graph.nodes]
    while waiting:
        if (output := waiting.pop(0)) not in missing:
            missing[output] = output.missing()
            waiting += graph.nodes[output].inputs if missing[output] else ()
    return missing


def materialise(graph: Graph, wanted: Iterable[Output], progress: Progress) -> None:
    missing = missing_shards(graph, wanted)
    unfinished = [(graph.nodes[output], shard) for output, shards in missing.items() for shard in shards]
    totals = Counter(node.task.output.name for node, _ in unfinished)
    for name in dict.fromkeys(output.name for output in missing if output.name not in totals):
        progress.reused(name)
    done: Counter[str] = Counter()
    for depth in sorted({node.depth for node, _ in unfinished}):
        tasks = [(node.task, shard) for node, shard in unfinished if node.depth == depth]
        for name in dict.fromkeys(task.output.name for task, _ in tasks):
            progress.advance(name, done[name], totals[name])
        for wait in {node.after for node, _ in unfinished if node.depth == depth and node.after}:
            wait()
        for name in _made(graph, tasks, progress):
            done[name] += 1
            progress.advance(name, done[name], totals[name])


def _made(graph: Graph, tasks: list[tuple[Task, int]], progress: Progress) -> Iterator[str]:
    """The stage of each shard as it is finished."""
    told: set[str] = set()
    for _ in range(2):
        held_up = []
        for row in on_ray_data(partial(_make_shard, tasks), len(tasks)):
            if row["note"] and row["note"] not in told:
                told.add(row["note"])
                progress.note(row["note"])
            if row["request"]:
                held_up.append(tasks[row["number"]])
                request = row["request"]
            else:
                yield tasks[row["number"]][0].output.name
        if not (tasks := held_up):
            return
        progress.note(f"{request}, so it is copied to the storage")
        graph.grant()
    raise UserError(request)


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


def this_node() -> dict[str, str]:
    """A `label_selector` that keeps tasks on the caller's machine."""
    import ray

    return {"ray.io/node-id": ray.get_runtime_context().get_node_id()}


def _guarded(task: Callable[[int], dict[str, Any]], row: dict[str, int]) -> dict[str, Any]:
    try:
        return task(int(row["item"]))
    except UserError as error:
        return {"refusal": str(error)}


def _make_shard(tasks: list[tuple[Task, int]], number: int) -> dict[str, Any]:
    import ray

    task, shard = tasks[number]
    output, row = task.output, {"number": number, "request": "", "note": ""}
    # Another trial may have made it meanwhile. If both do, the files are equal and one replaces the other whole.
    if not output.has(shard):
        node = {"node": ray.get_runtime_context().get_node_id()}
        try:
            with _noted() as notes:
                output.write(shard, task.shard(shard).replace_schema_metadata(node))
        except Requested as request:
            return row | {"request": str(request)}
        return row | {"note": "; ".join(dict.fromkeys(notes))}
    return row


@contextmanager
def _noted() -> Iterator[list[str]]:
    """Collects the text of each `UserNote`. Other warnings are shown as usual."""
    notes: list[str] = []
    with warnings.catch_warnings(action="always", category=UserNote):
        show = warnings.showwarning

        def keep(message: Warning | str, *origin: Any) -> None:
            if isinstance(message, UserNote):
                notes.append(str(message))
            else:
                show(message, *origin)

        warnings.showwarning = keep  # type: ignore[assignment]
        yield notes
