"""What each Ray Train worker runs. Only this process imports TensorFlow."""

import gc
import json
import os
import socket
import time
import zipfile
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import ray.train
from ray.experimental import internal_kv
from ray.train.collective import barrier, broadcast_from_rank_zero

from unilocpro.errors import UserError
from unilocpro.formats.model_files import pack_arrays, unpack_arrays
from unilocpro.stages.batches import Batches
from unilocpro.stages.jobs import CHECKPOINT, PROGRESS, RECORD, REFUSAL, Job, store_model
from unilocpro.stages.preparation import after_training, before_training
from unilocpro.stages.streaming import streamed_batches
from unilocpro.storage.folder import Folder

if TYPE_CHECKING:
    import tensorflow as tf


def train_jobs(config: dict[str, Any]) -> None:
    """Train the jobs that no other lane has taken, one after another, so that they share one start of TensorFlow."""
    jobs: list[Job] = config["jobs"]
    strategy = _strategy(config["meeting_place"], jobs[0].settings.resources.cpus_per_worker)
    for number, job in enumerate(jobs):
        try:
            if _agreed(_claim(f"{config['queue']}-{number}", config["lane"]) and job.record() is None):
                _train(job, strategy)
                gc.collect()
        except UserError as error:
            # Trying again would not help, so Ray Train is not told.
            job.folder.write_json(REFUSAL, str(error))
            return


def _claim(job: str, lane: int) -> bool:
    """Whether `job` is this lane's. A lane that was restarted finds its earlier claims again."""
    internal_kv._internal_kv_put(job, str(lane), overwrite=False, namespace="unilocpro")
    return int(internal_kv._internal_kv_get(job, namespace="unilocpro")) == lane


def _agreed(value: Any) -> Any:
    """The first worker's `value`: another run may change the storage between two workers' looks at it."""
    return broadcast_from_rank_zero(value) if ray.train.get_context().get_world_size() > 1 else value


def _strategy(meeting_place: Folder, threads: int) -> "tf.distribute.Strategy":
    """Set up here, because Ray's TensorflowTrainer would import TensorFlow in the driver and the controller too."""
    import tensorflow as tf

    tf.config.threading.set_intra_op_parallelism_threads(threads)
    context = ray.train.get_context()
    workers, rank = context.get_world_size(), context.get_world_rank()
    if workers == 1:
        tf.config.threading.set_inter_op_parallelism_threads(1)
        return tf.distribute.get_strategy()
    host = ray.util.get_node_ip_address()
    with socket.create_server((host, 0)) as vacant:
        meeting_place.write_json(f"worker-{rank}.json", f"{host}:{vacant.getsockname()[1]}")
    barrier()
    addresses = [meeting_place.read_json(f"worker-{other}.json") for other in range(workers)]
    os.environ["TF_CONFIG"] = json.dumps(
        {"cluster": {"worker": addresses}, "task": {"type": "worker", "index": rank}}
    )
    return tf.distribute.MultiWorkerMirroredStrategy()


def _train(job: Job, strategy: "tf.distribute.Strategy") -> None:
    from unilocpro.learning.loop import Learner

    leads, started = ray.train.get_context().get_world_rank() == 0, time.monotonic()
    locator = before_training(job)
    examples = Batches(job, locator).examples(0, warming_up=True)
    visits = partial(streamed_batches, job, locator) if job.selection.batches > 1 else None
    learner = Learner(examples, job.method.terms, job.settings, strategy, visits)
    if checkpoint := _agreed(_checkpoint(job.folder) if leads else None):
        learner.restore(checkpoint)
        started -= float(checkpoint["seconds"])
    resumed_at = learner.step
    while learner.step < learner.total_steps:
        learner.advance(job.settings.training.checkpoint_every)
        if leads and learner.step < learner.total_steps:
            seconds = time.monotonic() - started
            if job.keep_snapshots:
                store_model(
                    after_training(job, locator, learner.perceptron(), examples, final=False),
                    job.snapshot(learner.step),
                )
                job.snapshot(learner.step).write_json(RECORD, {"seconds": seconds})
            job.folder.write(CHECKPOINT, pack_arrays(learner.checkpoint() | {"seconds": np.array(seconds)}))
            # Saving is no part of the time that training takes.
            started = time.monotonic() - seconds
            job.folder.write_json(PROGRESS, {"step": learner.step, "curves": _plain(learner.curves)})
        ray.train.report(
            {"method": job.method.name, "step": learner.step, "loss": learner.curves["total"][-1]}
        )
    if leads:
        seconds = time.monotonic() - started
        store_model(after_training(job, locator, learner.perceptron(), examples, final=True), job.folder)
        job.folder.write_json(
            RECORD, {"seconds": seconds, "resumed_at_step": resumed_at, "curves": _plain(learner.curves)}
        )
        job.folder.delete(CHECKPOINT)
        job.folder.delete(PROGRESS)


def _checkpoint(folder: Folder) -> dict[str, np.ndarray] | None:
    try:
        return unpack_arrays(folder.read(CHECKPOINT))
    except (FileNotFoundError, ValueError, EOFError, zipfile.BadZipFile):
        return None


def _plain(curves: dict[str, list[float]]) -> dict[str, list[float | None]]:
    return {
        name: [value if np.isfinite(value) else None for value in curve] for name, curve in curves.items()
    }
