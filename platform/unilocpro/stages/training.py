"""Run training jobs on Ray Train, side by side where the cluster has room."""

import uuid
from collections.abc import Callable, Sequence
from concurrent import futures

from unilocpro.errors import UserError
from unilocpro.runtime.lanes import start_lane
from unilocpro.settings.pipeline import Resources
from unilocpro.stages.jobs import PROGRESS, RECORD, REFUSAL, Job
from unilocpro.storage.folder import Folder

_POLL_S = 0.5


def train(
    jobs: Sequence[Job],
    resources: Resources,
    store: Folder,
    at_once: int,
    on_step: Callable[[Job, int], None],
    meanwhile: Callable[[], None] = lambda: None,
) -> None:
    """Finish `jobs`. `on_step` is called in this thread whenever one has reached a further step.

    `meanwhile` is called once, while the workers start.
    """
    from unilocpro.stages.training_worker import train_jobs

    for job in jobs:
        job.folder.delete(REFUSAL)
        job.folder.delete(RECORD)
    # The costly jobs should not be the ones left to run alone.
    order: dict[str, object] = {
        "jobs": sorted(jobs, key=_rough_cost, reverse=True),
        "queue": uuid.uuid4().hex,
    }
    order["threads"] = resources.cpus_per_worker
    lanes = [
        start_lane(train_jobs, order | {"lane": lane}, resources, store)
        for lane in range(min(at_once, len(jobs)))
    ]
    meanwhile()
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
    grid_points = ("transport" in job.method.terms) / job.recipe.transport.grid_spacing_m**2
    return job.inputs.angle_delay is not None, grid_points, len(job.method.terms)
