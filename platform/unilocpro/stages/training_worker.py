"""What each Ray Train worker runs. Only this process imports TensorFlow."""

import gc
import time
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from unilocpro.errors import UserError
from unilocpro.formats.models.model_files import pack_arrays, unpack_arrays
from unilocpro.learning.examples import STEPS_PER_VISIT, Examples
from unilocpro.learning.finishing import with_network
from unilocpro.learning.preparation import Teacher, prepared
from unilocpro.locating.locator import Locator
from unilocpro.runtime import workers
from unilocpro.runtime.streaming import streamed
from unilocpro.stages.jobs import CHECKPOINT, PROGRESS, RECORD, REFUSAL, Job, store_model
from unilocpro.stages.paths import read_measured
from unilocpro.storage.folder import Folder


def train_jobs(order: dict[str, Any]) -> None:
    """Train the jobs that no other lane has taken, one after another, so that they share one start of TensorFlow."""
    strategy = workers.strategy_of_lane(order["meeting_place"], order["threads"])
    for number, job in enumerate(order["jobs"]):
        try:
            if workers.agreed(
                workers.claim(f"{order['queue']}-{number}", order["lane"]) and job.record() is None
            ):
                _train(job, strategy)
                gc.collect()
        except UserError as error:
            # Trying again would not help, so Ray Train is not told.
            job.folder.write_json(REFUSAL, str(error))
            return


def _train(job: Job, strategy: Any) -> None:
    from unilocpro.learning.loop import Learner

    leads, started, inputs = workers.leads(), time.monotonic(), job.inputs
    training, first, measured = job.training(), inputs.batch(0), read_measured(inputs.selection.paths)
    locator = prepared(
        training,
        inputs.hearing.described(job.untrained).with_experience(measured),
        measured.paths,
        first,
    )
    examples = Teacher(training, locator).examples(first, warming_up=True)
    visits = partial(_visits, job, locator) if training.batches > 1 else None
    learner = Learner(examples, job.method.terms, job.recipe, strategy, visits)
    if checkpoint := workers.agreed(_checkpoint(job.folder) if leads else None):
        learner.restore(checkpoint)
        started -= float(checkpoint["seconds"])
    resumed_at = learner.step

    def model() -> Locator:
        return with_network(training, locator, learner.perceptron(), examples, first)

    while learner.step < learner.total_steps:
        learner.advance(job.recipe.training.checkpoint_every)
        if leads and learner.step < learner.total_steps:
            seconds = time.monotonic() - started
            if job.keep_snapshots:
                store_model(model(), job.snapshot(learner.step))
                job.snapshot(learner.step).write_json(RECORD, {"seconds": seconds})
            job.folder.write(CHECKPOINT, pack_arrays(learner.checkpoint() | {"seconds": np.array(seconds)}))
            # Saving is no part of the time that training takes.
            started = time.monotonic() - seconds
            job.folder.write_json(PROGRESS, {"step": learner.step, "curves": _plain(learner.curves)})
        workers.report({"method": job.method.name, "step": learner.step, "loss": learner.curves["total"][-1]})
    if leads:
        seconds = time.monotonic() - started
        store_model(model(), job.folder)
        job.folder.write_json(
            RECORD, {"seconds": seconds, "resumed_at_step": resumed_at, "curves": _plain(learner.curves)}
        )
        job.folder.delete(CHECKPOINT)
        job.folder.delete(PROGRESS)


def _visits(job: Job, locator: Locator, first_visit: int) -> Iterator[Examples]:
    """The batch of each visit from `first_visit` on."""
    return streamed(
        partial(_Visitor, job, locator), range(first_visit, -(-job.recipe.training.steps // STEPS_PER_VISIT))
    )


class _Visitor:
    def __init__(self, job: Job, locator: Locator) -> None:
        self._inputs, self._teacher = job.inputs, Teacher(job.training(), locator)

    def __call__(self, visit: int) -> Examples:
        batch = self._inputs.batch(visit % self._inputs.selection.batches)
        return self._teacher.examples(batch, warming_up=False)


def _checkpoint(folder: Folder) -> dict[str, np.ndarray] | None:
    try:
        return unpack_arrays(folder.read(CHECKPOINT))
    except (FileNotFoundError, ValueError, EOFError, zipfile.BadZipFile):
        return None


def _plain(curves: dict[str, list[float]]) -> dict[str, list[float | None]]:
    return {
        name: [value if np.isfinite(value) else None for value in curve] for name, curve in curves.items()
    }
