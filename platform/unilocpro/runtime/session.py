"""Start a private local Ray or join a cluster."""

import gc
import logging
import os
import secrets
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path
from urllib.parse import urlsplit

import psutil

from unilocpro.errors import UserError
from unilocpro.interruption import terminable
from unilocpro.privacy import keep_private
from unilocpro.runtime.background import in_background
from unilocpro.runtime.fork_server import Preloads, forked_workers
from unilocpro.runtime.library_logs import debugging, quiet_libraries
from unilocpro.runtime.progress import Progress
from unilocpro.settings.pipeline import Resources
from unilocpro.storage.places import in_ray_job
from unilocpro.tracking.server import without_credentials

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
# Workers that are started ahead lack the run's environment, and so would never be used.
_NO_PRESTART = {"RAY_enable_worker_prestart": "0", "RAY_prestart_worker_first_driver": "0"}
# One of those limits cannot be raised, so a start that runs into it is repeated.
_STARTS = 3
HEAD_PATIENCE_S = 30.0


def joins_a_cluster() -> bool:
    return in_ray_job() or os.environ.get("RAY_ADDRESS", "local") not in ("", "local")


@contextmanager
def ray_session(
    resources: Resources, preloads: Preloads | None = None, progress: Progress | None = None
) -> Iterator[None]:
    with ray_prepared(preloads), connected(resources, progress):
        yield


@contextmanager
def ray_prepared(preloads: Preloads | None) -> Iterator[None]:
    """The first import of Ray must come from here, because it reads the environment.

    Other work before `connected` goes on while the workers' libraries load.
    """
    os.environ.update(_environment())
    os.environ.setdefault("RAY_ENABLE_UV_RUN_RUNTIME_ENV", "0")
    if joins_a_cluster():
        _await_head(os.environ.get("RAY_ADDRESS", ""))
    else:
        # Despite its name, this puts every service of the node on loopback.
        os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
        for name, value in {"RAY_AUTH_TOKEN": secrets.token_hex(32), **_PATIENCE, **_NO_PRESTART}.items():
            os.environ.setdefault(name, value)
    with forked_workers(preloads) if preloads and not joins_a_cluster() else nullcontext():
        yield


def _environment() -> dict[str, str]:
    return keep_private() | _WORKER_ENVIRONMENT | ({"UNILOCPRO_DEBUG": "1"} if debugging() else {})


@contextmanager
def connected(resources: Resources, progress: Progress | None = None) -> Iterator[Callable[[], None]]:
    """Gives a function that lets Ray go early, and does not wait for it to end."""
    import ray

    from unilocpro.runtime.watch import Watch

    ending: list[futures.Future[None]] = []
    logs = {"logging_level": logging.INFO if debugging() else logging.CRITICAL, "log_to_driver": debugging()}
    with tempfile.TemporaryDirectory(prefix="unilocpro-") as ray_home, quiet_libraries():
        try:
            if joins_a_cluster():
                _join(runtime_env={"env_vars": _unset_by_the_job(_environment())}, **logs)
            else:
                # Ray asks cloud metadata addresses where it runs, unless it finds this file in its home.
                (Path(ray_home) / "ray_bootstrap_config.yaml").write_text("{}")
                runtime = {"env_vars": {"HOME": str(Path.home())}}
                with _home(ray_home):
                    _start(num_cpus=resources.cpus, include_dashboard=False, runtime_env=runtime, **logs)
            watch = Watch(progress or Progress())

            def release() -> None:
                watch.close()
                ending.append(_stopping(ray.shutdown))

            with terminable(), closing(watch):
                yield release
        finally:
            futures.wait(ending)
            ray.shutdown()


def _stopping(shutdown: Callable[[], None]) -> futures.Future[None]:
    # Ray ends the whole process if one of its objects is collected in the middle of its shutdown.
    collecting = gc.isenabled()
    gc.disable()

    def stop() -> None:
        try:
            shutdown()
        finally:
            if collecting:
                gc.enable()

    return in_background(stop)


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
