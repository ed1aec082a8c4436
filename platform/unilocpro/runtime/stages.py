"""Stages, and the graph of their outputs. A stage's arguments decide its key, and the outputs among them its inputs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Concatenate, Generic, ParamSpec

import pyarrow as pa

from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Output, outputs_in

Arguments = ParamSpec("Arguments")


class Requested(Exception):
    """A worker cannot go on until the driver has made the stage `on_request`."""


@dataclass(frozen=True)
class Stage(Generic[Arguments]):
    """Attributes:
    version: Raise it whenever the result of `work` changes.
    work: From a shard's number and the stage's arguments to that shard.
    shards: From the arguments to the number of shards; None for one.
    in_driver: It is quick, or reads files that only this machine has, and so runs as soon as it is added.
    on_request: The driver makes it, but only if a worker raises `Requested` for it.
    after: Called in the driver before any worker starts on it.
    """

    name: str
    version: int
    work: Callable[Concatenate[int, Arguments], pa.Table]
    shards: Callable[..., int] | None = None
    in_driver: bool = False
    on_request: bool = False
    after: Callable[[], object] | None = None


@dataclass(frozen=True)
class Task:
    """A stage with its arguments: all that a worker is told."""

    output: Output
    work: Callable[..., pa.Table]
    arguments: tuple[Any, ...]

    def shard(self, number: int) -> pa.Table:
        return self.work(number, *self.arguments)

    def make(self) -> None:
        """All missing shards, in this process."""
        for shard in self.output.missing():
            self.output.write(shard, self.shard(shard))


@dataclass(frozen=True)
class Node:
    task: Task
    inputs: tuple[Output, ...]
    depth: int
    after: Callable[[], object] | None


class Graph:
    """`nodes` has each output that workers are to make."""

    def __init__(self, store: Folder) -> None:
        self.store = store
        self.nodes: dict[Output, Node] = {}
        self.on_request: dict[Output, Task] = {}

    def add(self, stage: Stage[Arguments], *arguments: Arguments.args, **named: Arguments.kwargs) -> Output:
        assert not named, "a stage takes its arguments by position"
        shards = stage.shards(*arguments) if stage.shards else 1
        output = Output.keyed(self.store, stage.name, stage.version, *arguments, shards=shards)
        task = Task(output, stage.work, arguments)
        if stage.in_driver:
            task.make()
        elif stage.on_request:
            self.on_request[output] = task
        else:
            inputs = tuple(source for source in outputs_in(arguments) if source in self.nodes)
            depth = 1 + max((self.nodes[source].depth for source in inputs), default=0)
            self.nodes[output] = Node(task, inputs, depth, stage.after)
        return output

    def grant(self) -> None:
        """Make all that workers could request."""
        for task in self.on_request.values():
            task.make()

    def lineage(self, outputs: Iterable[Output]) -> dict[Output, Node]:
        """The nodes of `outputs`, and of all that they need."""
        found: dict[Output, Node] = {}
        for output in outputs:
            if output in self.nodes and output not in found:
                found |= {output: self.nodes[output]} | self.lineage(self.nodes[output].inputs)
        return found

    def only(self, outputs: Iterable[Output]) -> "Graph":
        """The part that `outputs` need, which is small enough to send to another process."""
        part = Graph(self.store)
        part.nodes = self.lineage(outputs)
        return part
