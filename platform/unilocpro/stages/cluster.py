"""Start a private local Ray or join a cluster, and refuse work that it cannot do."""

import logging
import os
import secrets
import socket
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import psutil

from unilocpro.errors import UserError
from unilocpro.privacy import keep_private
from unilocpro.settings.pipeline import Resources
from unilocpro.stages.library_logs import debugging, quiet_libraries
from unilocpro.storage.folder import Folder
from unilocpro.storage.places import in_ray_job
from unilocpro.tracking.server import check_server, without_credentials

_WORKER_ENVIRONMENT = {
    "TF_CPP_MIN_LOG_LEVEL": "3",
    "KERAS_BACKEND": "tensorflow",
    # TensorFlow leaves it off on AMD processors, where it doubles the speed of large products.
    "TF_ENABLE_ONEDNN_OPTS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "RAY_TRAIN_HEALTH_CHECK_INTERVAL_S": "0.5",
    "RAY_TRAIN_METRICS_ENABLED": "0",
    "RAY_TRAIN_ENABLE_PREEMPTION_WATCHER": "0",
    "RAY_TRAIN_ENABLE_STATE_TRACKING": "0",
    # Long enough to wait behind other trials, or for the autoscaler to bring a node.
    "RAY_TRAIN_WORKER_GROUP_START_TIMEOUT_S": "1200",
}
# Ray's own limits, of a minute or less, are too short on a busy machine.
_PATIENCE = {
    "RAY_gcs_server_port_wait_time_s": "120",
    "RAY_raylet_start_wait_time_s": "120",
    "RAY_agent_register_timeout_ms": "180000",
    "RAY_worker_register_timeout_seconds": "180",
}
# One of those limits cannot be raised, so a start that runs into it is repeated.
_STARTS = 3
HEAD_PATIENCE_S = 30.0


def joins_a_cluster() -> bool:
    return in_ray_job() or os.environ.get("RAY_ADDRESS", "local") not in ("", "local")


@contextmanager
def ray_session(resources: Resources) -> Iterator[None]:
    """Connect to Ray. The first import of Ray must come from here, because it reads the environment."""
    environment = keep_private() | _WORKER_ENVIRONMENT | ({"UNILOCPRO_DEBUG": "1"} if debugging() else {})
    os.environ.update(environment)
    os.environ.setdefault("RAY_ENABLE_UV_RUN_RUNTIME_ENV", "0")
    if joins_a_cluster():
        _await_head(os.environ.get("RAY_ADDRESS", ""))
    else:
        # Despite its name, this puts every service of the node on loopback.
        os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
        for name, value in {"RAY_AUTH_TOKEN": secrets.token_hex(32), **_PATIENCE}.items():
            os.environ.setdefault(name, value)
    import ray

    logs = {"logging_level": logging.INFO if debugging() else logging.CRITICAL, "log_to_driver": debugging()}
    with tempfile.TemporaryDirectory(prefix="unilocpro-") as ray_home, quiet_libraries():
        try:
            if joins_a_cluster():
                _join(runtime_env={"env_vars": _unset_by_the_job(environment)}, **logs)
            else:
                # Ray asks cloud metadata addresses where it runs, unless it finds this file in its home.
                (Path(ray_home) / "ray_bootstrap_config.yaml").write_text("{}")
                runtime = {"env_vars": {"HOME": str(Path.home())}}
                with _home(ray_home):
                    _start(num_cpus=resources.cpus, include_dashboard=False, runtime_env=runtime, **logs)
            yield
        finally:
            ray.shutdown()


@contextmanager
def _home(folder: str) -> Iterator[None]:
    before = os.environ.get("HOME")
    os.environ["HOME"] = folder
    try:
        yield
    finally:
        if before is None:
            del os.environ["HOME"]
        else:
            os.environ["HOME"] = before


def _start(**options: object) -> None:
    import ray

    if ray.is_initialized():
        raise UserError("Ray is already running in this process; call ray.shutdown() first")
    for attempt in range(1, _STARTS + 1):
        earlier = set(psutil.Process().children(recursive=True))
        try:
            ray.init("local", **options)
        # Ray reports a slow start as a bare Exception.
        except Exception as error:
            ray.shutdown()
            _end_services(set(psutil.Process().children(recursive=True)) - earlier, Path(ray.__file__).parent)
            if attempt == _STARTS or isinstance(error, ValueError | PermissionError):
                raise UserError(
                    f"Ray did not start in {attempt} attempt(s): {_summary(error)}. If the machine is busy or short "
                    "of memory, run the same command again later; UNILOCPRO_DEBUG=1 shows Ray's log"
                ) from error
        else:
            return


def _end_services(children: set[psutil.Process], ray_package: Path) -> None:
    """Ray forgets the services of a start that failed."""
    for child in children:
        with suppress(psutil.Error):
            if any(word.startswith((str(ray_package), "ray::")) for word in child.cmdline()):
                child.kill()


def _await_head(address: str) -> None:
    """Ray itself would try an address at which nothing listens for many minutes."""
    if address.lower().startswith(("http://", "https://")):
        raise UserError(
            f"RAY_ADDRESS ({without_credentials(address)}) names a job server, which a run cannot join. Submit the "
            "run with 'ray job submit -- unilocpro ...', or set RAY_ADDRESS to the head's HOST:6379, or unset it"
        )
    if address in ("", "auto", "local"):
        return
    try:
        head = urlsplit(address if "://" in address else f"//{address}")
        host, port = head.hostname, head.port
    except ValueError:
        raise UserError(f"RAY_ADDRESS ({address}) is not of the form HOST:PORT") from None
    deadline = time.monotonic() + HEAD_PATIENCE_S
    while port is not None:
        try:
            socket.create_connection((host, port), timeout=10).close()
        except OSError as error:
            if time.monotonic() >= deadline:
                raise UserError(
                    f"cannot join the Ray cluster at {address}: nothing answered in {HEAD_PATIENCE_S:g} s "
                    f"({error}). Start its head, or unset RAY_ADDRESS for a private Ray"
                ) from None
            time.sleep(1)
        else:
            return


def _join(**options: object) -> None:
    import ray

    try:
        ray.init(**options)
    except Exception as error:
        address = os.environ.get("RAY_ADDRESS")
        raise UserError(f"cannot join the Ray cluster at {address}: {_summary(error)}") from error


def _summary(error: Exception) -> str:
    return " ".join(str(error).split())[:400].rstrip(".") or type(error).__name__


def _unset_by_the_job(environment: dict[str, str]) -> dict[str, str]:
    """Ray refuses a variable that both the job and its driver set."""
    job = os.environ.get("RAY_JOB_CONFIG_JSON_ENV_VAR", "")
    return {name: value for name, value in environment.items() if f'"{name}"' not in job}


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
    """On several nodes, check that each can reach the stage outputs and MLflow."""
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
    marker = f".marker-{uuid.uuid4().hex}"
    store.write(marker, b"")
    probe = ray.remote(num_cpus=0, max_retries=0)(_unreachable)
    asked = [
        probe.options(label_selector={"ray.io/node-id": node["NodeID"]}).remote(store, marker, tracking_uri)
        for node in nodes
    ]
    try:
        for node, answer in zip(nodes, asked, strict=True):
            try:
                fault = ray.get(answer, timeout=120)
            except ray.exceptions.RayError as error:
                fault = f"does not answer ({type(error).__name__})"
            if fault:
                raise UserError(f"the node at {node['NodeManagerAddress']} {fault}")
    finally:
        store.delete(marker)


def _unreachable(store: Folder, marker: str, tracking_uri: str) -> str | None:
    try:
        store.read(marker)
        check_server(tracking_uri)
    except OSError:
        return f"cannot read the storage {store}"
    except UserError as error:
        return f"fails: {error}"
    return None
