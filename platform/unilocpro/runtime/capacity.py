"""Refuse work that the cluster cannot do."""

import uuid
from collections.abc import Callable, Iterator
from typing import Any

from unilocpro.errors import UserError
from unilocpro.runtime.versions import Code, code_probe, mismatch
from unilocpro.settings.pipeline import Resources
from unilocpro.storage.folder import Folder
from unilocpro.tracking.server import check_server


def trainings_at_once(resources: Resources) -> int:
    """How many trainings fit side by side on the cluster at its largest. Refuses if not even one does."""
    import ray

    nodes = [(node["Resources"], 1) for node in ray.nodes() if node["Alive"]]
    autoscaling = ray._private.state.state.get_cluster_config()
    if autoscaling and autoscaling.node_group_configs:
        nodes = [
            (dict(group.resources), group.max_count if group.max_count >= 0 else 1000)
            for group in autoscaling.node_group_configs
        ]
    workers = 0
    for has, count in nodes:
        by_cpus = int(has.get("CPU", 0)) // resources.cpus_per_worker
        workers += count * (min(by_cpus, int(has.get("GPU", 0))) if resources.gpu else by_cpus)
    if workers < resources.train_workers:
        cpus, gpus = (sum(count * has.get(kind, 0) for has, count in nodes) for kind in ("CPU", "GPU"))
        raise UserError(
            f"resources asks for {resources.train_workers} training worker(s) with {resources.cpus_per_worker} "
            f"CPU(s) and {int(resources.gpu)} GPU(s) each, but the cluster can hold {workers}: "
            f"it has at most {cpus:g} CPU(s) and {gpus:g} GPU(s)"
        )
    return workers // resources.train_workers


def require_shared(store: Folder, tracking_uri: str) -> None:
    """On several nodes, check that each has this code, and can reach the stage outputs and MLflow."""
    import ray

    nodes = [node for node in ray.nodes() if node["Alive"]]
    if len(nodes) == 1:
        return
    if "://" not in store.root:
        raise UserError(
            f"the cluster has {len(nodes)} nodes, but storage ({store}) is a folder on one of them. Set storage to "
            "a URI such as s3://bucket/prefix, or to file:///path if every node mounts that path"
        )
    if not tracking_uri.startswith(("http://", "https://")):
        raise UserError(
            f"the cluster has {len(nodes)} nodes, but MLflow tracking is a database on one of them. "
            "Set tracking.uri to an MLflow server"
        )
    own, probe = Code(*code_probe()()[1:]), code_probe()
    for address, answer in _answers(nodes, probe):
        if fault := mismatch(address, answer, own):
            raise UserError(fault)
    marker = f".marker-{uuid.uuid4().hex}"
    store.write(marker, b"")
    try:
        for address, fault in _answers(nodes, _unreachable, store, marker, tracking_uri):
            if fault:
                raise UserError(f"the node at {address} {fault}")
    finally:
        store.delete(marker)


def _answers(
    nodes: list[dict[str, Any]], question: Callable[..., Any], *arguments: Any
) -> Iterator[tuple[str, Any]]:
    """Each node's address, and what `question` gives there."""
    import ray

    remote = ray.remote(num_cpus=0, max_retries=0)(question)
    asked = [
        remote.options(label_selector={"ray.io/node-id": node["NodeID"]}).remote(*arguments) for node in nodes
    ]
    for node, answer in zip(nodes, asked, strict=True):
        address = node["NodeManagerAddress"]
        try:
            yield address, ray.get(answer, timeout=120)
        except ray.exceptions.RayError as error:
            raise UserError(f"the node at {address} does not answer ({type(error).__name__})") from None


def _unreachable(store: Folder, marker: str, tracking_uri: str) -> str | None:
    try:
        store.read(marker)
        check_server(tracking_uri)
    except OSError:
        return f"cannot read the storage {store}"
    except UserError as error:
        return f"fails: {error}"
    return None
