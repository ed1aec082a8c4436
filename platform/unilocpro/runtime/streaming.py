"""Stream items to a training worker through Ray Data, which makes the next while the worker trains."""

import pickle
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import ray.data
from ray.data._internal.execution.execution_callback import ExecutionCallback

from unilocpro.runtime.shards import TASK_RETRIES

Item = TypeVar("Item")

_READ_AHEAD_BYTES = 200_000_000
_REST_S = 0.05


def streamed(start: Callable[[], Callable[[int], Item]], wanted: range) -> Iterator[Item]:
    """Another process calls `start` once, and what that returns for each of `wanted`."""
    numbers = ray.data.from_items(list(wanted), override_num_blocks=len(wanted))
    context = numbers.context
    context.enable_progress_bars = context.print_on_execution_start = False
    context.execution_options.preserve_order = True
    context.custom_execution_callback_classes = [*context.custom_execution_callback_classes, _Rest]
    limits = context.execution_options.resource_limits
    context.execution_options.resource_limits = limits.copy(object_store_memory=_READ_AHEAD_BYTES)
    # The training workers may hold every CPU, so this must not ask for one. It is an actor because Ray would
    # end a plain worker between two batches.
    with warnings.catch_warnings(action="ignore"):
        batches = numbers.map(
            _Preparer,
            fn_constructor_args=(start,),
            num_cpus=0,
            compute=ray.data.ActorPoolStrategy(size=1),
            max_restarts=TASK_RETRIES,
            max_task_retries=TASK_RETRIES,
        )
    for block in batches.iter_batches(batch_size=None, batch_format="pyarrow", prefetch_batches=1):
        for packed in block["packed"]:
            yield pickle.loads(packed.as_buffer())


class _Rest(ExecutionCallback):
    """Once it has read ahead, Ray Data's scheduling thread would spin, and take half the training's time."""

    def on_execution_step(self, executor: object) -> None:
        time.sleep(_REST_S)


class _Preparer:
    def __init__(self, start: Callable[[], Callable[[int], object]]) -> None:
        self._make = start()

    def __call__(self, row: dict[str, int]) -> dict[str, Any]:
        """Pickled only on its way between two workers of this job, as Ray does with any argument."""
        return {"packed": pickle.dumps(self._make(int(row["item"])))}
