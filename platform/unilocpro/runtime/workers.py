"""Inside a Ray Train worker: agreeing with the other workers, and joining them in one TensorFlow strategy."""

import json
import os
import socket
from typing import TYPE_CHECKING, Any

import ray.train
from ray.experimental import internal_kv
from ray.train.collective import barrier, broadcast_from_rank_zero

from unilocpro.storage.folder import Folder

if TYPE_CHECKING:
    import tensorflow as tf


def leads() -> bool:
    return ray.train.get_context().get_world_rank() == 0


def report(values: dict[str, Any]) -> None:
    """Every worker must call this equally often."""
    ray.train.report(values)


def claim(job: str, lane: int) -> bool:
    """Whether `job` is this lane's. A lane that was restarted finds its earlier claims again."""
    internal_kv._internal_kv_put(job, str(lane), overwrite=False, namespace="unilocpro")
    return int(internal_kv._internal_kv_get(job, namespace="unilocpro")) == lane


def agreed(value: Any) -> Any:
    """The first worker's `value`: another run may change the storage between two workers' looks at it."""
    return broadcast_from_rank_zero(value) if ray.train.get_context().get_world_size() > 1 else value


def strategy_of_lane(meeting_place: Folder, threads: int) -> "tf.distribute.Strategy":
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
