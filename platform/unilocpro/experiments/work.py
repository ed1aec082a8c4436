"""What some plans still lack, and making it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Self

from unilocpro.experiments.planning import Plan
from unilocpro.runtime.fork_server import Preloads
from unilocpro.runtime.progress import Progress
from unilocpro.runtime.shards import materialise, missing_shards
from unilocpro.runtime.stages import Graph
from unilocpro.settings.pipeline import Resources
from unilocpro.stages.jobs import Job
from unilocpro.stages.training import train
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Output

_EVERY_WORKER = (
    "ray.data",
    "ray.train.v2.api.data_parallel_trainer",
    "unilocpro.stages.graph",
    "unilocpro.stages.training_worker",
    "unilocpro.stages.kernels:load_if_cached",
)


def worker_preloads(resources: Resources, *, training: bool) -> Preloads:
    # Nobody has tried whether a forked worker can use a GPU.
    return Preloads(_EVERY_WORKER, ["unilocpro.learning.loop"] * (training and not resources.gpu))


@dataclass(frozen=True)
class Work:
    """`titles` has a name for each model. Plans that share a model train it once."""

    graph: Graph
    outputs: list[Output]
    titles: dict[Folder, str]
    untrained: list[Job]

    @classmethod
    def left(cls, plans: dict[str, Plan], also: list[Output], graph: Graph) -> Self:
        titles: dict[Folder, str] = {}
        untrained: dict[Folder, Job] = {}
        for name, plan in plans.items():
            if plan.job and plan.job.folder not in titles:
                titles[plan.job.folder] = f"train {name}"
                untrained |= {plan.job.folder: plan.job} if plan.job.record() is None else {}
        outputs = (
            plan.outputs(training=bool(plan.job and plan.job.folder in untrained)) for plan in plans.values()
        )
        return cls(graph, [*chain.from_iterable(outputs), *also], titles, list(untrained.values()))

    @property
    def done(self) -> bool:
        return not (self.untrained or any(missing_shards(self.graph, self.outputs).values()))

    def finish(
        self,
        resources: Resources,
        at_once: int,
        progress: Progress,
        meanwhile: Callable[[], None] = lambda: None,
    ) -> None:
        """Stages first, and then models. Unless it is `done`, this needs Ray."""
        materialise(self.graph, self.outputs, progress)
        waiting = {job.folder for job in self.untrained}
        for folder, title in self.titles.items():
            if folder not in waiting:
                progress.reused(title)
        if self.untrained:
            progress.advance("models", 0, len(self.untrained))
            train(
                self.untrained,
                resources,
                self.graph.store,
                at_once,
                lambda job, step: progress.advance(self.titles[job.folder], step, job.total_steps),
                meanwhile,
            )
