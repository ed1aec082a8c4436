"""Run training jobs on Ray Train, side by side where the cluster has room."""

import threading
import uuid
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import Any

from unilocpro.errors import UserError
from unilocpro.stages.jobs import PROGRESS, RECORD, REFUSAL, Job
from unilocpro.storage.folder import Folder

RESTARTS = 3
_POLL_S = 0.5


def train(jobs: Sequence[Job], store: Folder, at_once: int, on_step: Callable[[Job, int], None]) -> None:
    """Finish `jobs`. `on_step` is called in this thread whenever one has reached a further step."""
    for job in jobs:
        job.folder.delete(REFUSAL)
        job.folder.delete(RECORD)
    # The costly jobs should not be the ones left to run alone.
    queue, name = sorted(jobs, key=_rough_cost, reverse=True), uuid.uuid4().hex
    orders = ({"jobs": queue, "queue": name, "lane": lane} for lane in range(min(at_once, len(jobs))))
    lanes = [_in_background(order, store) for order in orders]
    reached = dict.fromkeys((job.folder for job in jobs), 0)
    while True:
        finished, running = futures.wait(lanes, _POLL_S)
        for lane in finished:
            lane.result()
        for job in (job for job in jobs if reached[job.folder] < job.total_steps):
            files = job.folder.names()
            if REFUSAL in files:
                raise UserError(f"{job.method.name}: {job.folder.read_json(REFUSAL)}")
            step = (
                job.total_steps if RECORD in files else (job.folder.read_json(PROGRESS) or {}).get("step", 0)
            )
            if step > reached[job.folder]:
                reached[job.folder] = step
                on_step(job, step)
        if not running:
            return


def _rough_cost(job: Job) -> tuple[bool, float, int]:
    grid_points = ("transport" in job.method.terms) / job.settings.transport.grid_spacing_m**2
    return job.inputs.angle_delay is not None, grid_points, len(job.method.terms)


def _in_background(order: dict[str, Any], store: Folder) -> futures.Future[None]:
    """In a daemon thread, which unlike a pool's does not keep an interrupted program alive."""
    future: futures.Future[None] = futures.Future()

    def work() -> None:
        try:
            _fit(order, store / "scratch" / uuid.uuid4().hex)
            future.set_result(None)
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future


def _fit(order: dict[str, Any], scratch: Folder) -> None:
    from ray.exceptions import RayError
    from ray.train import FailureConfig, RunConfig, ScalingConfig, TrainingFailedError
    from ray.train.v2.api.data_parallel_trainer import DataParallelTrainer

    from unilocpro.stages.training_worker import train_jobs

    resources = order["jobs"][0].settings.resources
    trainer = DataParallelTrainer(
        train_jobs,
        train_loop_config=order | {"meeting_place": scratch},
        scaling_config=ScalingConfig(
            num_workers=resources.train_workers,
            use_gpu=resources.gpu,
            resources_per_worker={"CPU": resources.cpus_per_worker} | ({"GPU": 1} if resources.gpu else {}),
        ),
        # Checkpoints lie under each model's key, not under this name, so any later run finds them.
        run_config=RunConfig(
            name="ray-train",
            storage_path=scratch.path,
            storage_filesystem=scratch.filesystem,
            failure_config=FailureConfig(max_failures=RESTARTS, controller_failure_limit=RESTARTS),
        ),
    )
    try:
        trainer.fit()
    except (TrainingFailedError, RayError) as error:
        cause = str(error).strip()[-1500:]
        raise UserError(
            f"training failed after {RESTARTS} restarts: {cause}\nRun again to go on from the checkpoint"
        ) from error
    scratch.delete_all()
