"""Who holds the cluster's CPUs and GPUs, and who waits for them.

This reads the head's own tables, because Ray's public state API needs the dashboard, which a private Ray lacks.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import ray
from ray._private.state import state
from ray.core.generated.common_pb2 import TaskStatus, TaskType
from ray.core.generated.gcs_pb2 import ActorTableData, PlacementGroupTableData
from ray.util.placement_group import PlacementGroup

_SCARCE = ("CPU", "GPU")


@dataclass(frozen=True)
class Claim:
    """What a `kind` of work in a Ray `job` holds, if `granted`, or else waits for."""

    id: bytes
    job: str
    kind: str
    amounts: Counter[str]
    granted: bool


def this_job() -> str:
    return ray.get_runtime_context().get_job_id()


def release_abandoned() -> None:
    """Remove this job's placement groups whose creator has died. Ray keeps them until the whole job ends.

    A training's group is created by its controller, which dies with its trial, however that ends.
    """
    for group in _placement_groups():
        if group.creator_job_id.hex() == this_job() and not ray.ActorID(group.creator_actor_id).is_nil():
            creator = state.actor_table(group.creator_actor_id.hex())
            # Ray forgets the actors that have been dead longest.
            if creator.get("State", "DEAD") == "DEAD":
                ray.util.remove_placement_group(
                    PlacementGroup(ray.PlacementGroupID(group.placement_group_id))
                )


def claims() -> list[Claim]:
    """Those of all jobs. Actors and tasks inside a placement group are part of its claim."""
    return [claim for claim in (*_of_groups(), *_of_actors(), *_of_tasks()) if claim.amounts]


def job_title(job: str) -> str:
    """Without its command line, which may hold credentials."""
    if job == this_job():
        return "this run"
    for entry in state.job_table():
        if entry["JobID"] == job:
            return f"the Ray job {job} (process {entry['DriverPid']} at {entry['DriverIPAddress']})"
    return f"the Ray job {job}"


def _placement_groups() -> list[Any]:
    table = state._connect_and_get_accessor().get_placement_group_table()
    groups = map(PlacementGroupTableData.FromString, table)
    return [group for group in groups if group.state != PlacementGroupTableData.REMOVED]


def _of_groups() -> Iterator[Claim]:
    for group in _placement_groups():
        job, amounts = group.creator_job_id.hex(), _scarce(bundle.unit_resources for bundle in group.bundles)
        kind = "training" if job == this_job() else "placement group"
        yield Claim(group.placement_group_id, job, kind, amounts, group.state == group.CREATED)


def _of_actors() -> Iterator[Claim]:
    table = state._connect_and_get_accessor().get_actor_table(None, "ALIVE")
    for actor in map(ActorTableData.FromString, table):
        yield Claim(actor.actor_id, actor.job_id.hex(), "actor", _scarce([actor.required_resources]), True)


def _of_tasks() -> Iterator[Claim]:
    for task in state._get_all_task_events():
        reached = task.state_updates.state_ts_ns
        ended = TaskStatus.FINISHED in reached or TaskStatus.FAILED in reached
        if task.task_info.type == TaskType.NORMAL_TASK and not ended:
            amounts = _scarce([task.task_info.required_resources])
            yield Claim(
                task.task_id, task.job_id.hex(), "task", amounts, TaskStatus.SUBMITTED_TO_WORKER in reached
            )


def _scarce(demands: Iterable[Mapping[str, float]]) -> Counter[str]:
    total: Counter[str] = Counter()
    for demand in demands:
        total += Counter({name: demand[name] for name in _SCARCE if name in demand})
    return total
