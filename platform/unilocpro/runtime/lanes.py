"""Groups of Ray Train workers, which run side by side and take jobs from one queue."""

import uuid
from collections.abc import Callable
from concurrent import futures
from functools import partial
from typing import Any

from unilocpro.errors import UserError
from unilocpro.runtime.background import in_background
from unilocpro.runtime.fork_client import TRAINS
from unilocpro.settings.pipeline import Resources
from unilocpro.storage.folder import Folder

RESTARTS = 3

Work = Callable[[dict[str, Any]], None]


def start_lane(
    work: Work, order: dict[str, Any], resources: Resources, store: Folder
) -> futures.Future[None]:
    """Run `work` on `order` in each worker, which also finds a folder there under `meeting_place`."""
    return in_background(partial(_fit, work, order, resources, store / "scratch" / uuid.uuid4().hex))


def _fit(work: Work, order: dict[str, Any], resources: Resources, scratch: Folder) -> None:
    from ray.exceptions import RayError
    from ray.train import FailureConfig, RunConfig, ScalingConfig, TrainingFailedError
    from ray.train.v2._internal.callbacks.placement_group_callback import PlacementGroupCleanerCallback
    from ray.train.v2.api.data_parallel_trainer import DataParallelTrainer

    class Trainer(DataParallelTrainer):
        def _create_default_callbacks(self) -> list[Any]:
            # Without a dashboard, Ray's cleaner frees nothing and its process never ends. `Watch` does its job.
            callbacks = super()._create_default_callbacks()
            return [each for each in callbacks if not isinstance(each, PlacementGroupCleanerCallback)]

    trainer = Trainer(
        work,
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
            worker_runtime_env={"env_vars": {TRAINS: "1"}},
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
