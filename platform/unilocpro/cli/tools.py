"""`list`, `ui` and `doctor`."""

import os
import socket
import subprocess
import sys
import time
import webbrowser
from argparse import Namespace
from collections.abc import Callable
from importlib import metadata

from unilocpro.errors import UserError
from unilocpro.raytracing.llvm import find_llvm
from unilocpro.storage.places import home, results_and_store
from unilocpro.tracking.server import check_server, tracking_uri, without_credentials

_PACKAGES = ("ray", "tensorflow", "keras", "mlflow", "sionna-rt", "numba", "pyarrow", "pot")
_ENOUGH_MEMORY_GB = 6


def list_built_in(options: Namespace) -> None:
    from unilocpro.formats.settings.pipeline_file import built_in

    for kind, command in (("pipelines", "run"), ("tune", "tune")):
        for name, file in built_in(kind).items():
            purpose = file.read_text(encoding="utf-8").partition("\n")[0].removeprefix("#").strip()
            print(f"{f'{command} {name}':<23} {purpose}")


def ui(options: Namespace) -> int:
    uri = tracking_uri(None)
    if uri.startswith("http"):
        _show(without_credentials(uri), options)
        return 0
    if not os.environ.get("MLFLOW_TRACKING_URI") and not (home() / "mlflow.db").exists():
        raise UserError(f"{home()} holds no runs yet. Run a pipeline from this folder, or set UNILOCPRO_HOME")
    try:
        socket.create_server(("127.0.0.1", options.port)).close()
    except (OSError, OverflowError) as error:
        raise UserError(f"cannot use port {options.port} ({error}); choose another with --port") from None
    address = f"http://127.0.0.1:{options.port}"
    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", uri, "--no-serve-artifacts"]
    command += ["--host", "127.0.0.1", "--port", str(options.port), "--workers", "1"]
    command += ["--default-artifact-root", (home() / "mlflow-artifacts").as_uri()]
    quiet = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_LOGGING_LEVEL": "WARNING"}
    log = home() / "mlflow-server.log"
    log.parent.mkdir(parents=True, exist_ok=True)
    with (
        log.open("w") as output,
        subprocess.Popen(command, env=quiet | os.environ, stdout=output, stderr=output) as server,
    ):
        try:
            while server.poll() is None and not _answers(address):
                time.sleep(0.5)
            if server.poll() is None:
                _show(address, options)
            if server.wait() > 0:
                raise UserError(f"MLflow's server stopped; {log} says why")
            return 0
        except KeyboardInterrupt:
            return 0
        finally:
            server.terminate()


def doctor(options: Namespace) -> int:
    checks: dict[str, Callable[[], str]] = {
        "packages": _packages,
        "machine": _machine,
        "LLVM": lambda: "version {1} at {0}".format(*find_llvm()),
        "storage": _storage,
        "MLflow": lambda: without_credentials(tracking_uri(None)),
        "kernels": _kernels,
    }
    failed = 0
    for name, check in checks.items():
        try:
            print(f"ok      {name:<9} {check()}", flush=True)
        except UserError as error:
            print(f"FAILED  {name:<9} {error}", file=sys.stderr, flush=True)
            failed = 1
    return failed


def _answers(address: str) -> bool:
    try:
        check_server(address)
    except UserError:
        return False
    return True


def _show(address: str, options: Namespace) -> None:
    print(f"MLflow is at {address}", flush=True)
    if not options.no_browser:
        webbrowser.open(address)


def _packages() -> str:
    try:
        return ", ".join(f"{package} {metadata.version(package)}" for package in _PACKAGES)
    except metadata.PackageNotFoundError as error:
        raise UserError(f"{error.name} is not installed; run `make install`") from None


def _machine() -> str:
    import psutil

    memory_gb = psutil.virtual_memory().total / 1e9
    advice = f"; full-size runs want {_ENOUGH_MEMORY_GB} GB" if memory_gb < _ENOUGH_MEMORY_GB else ""
    return f"Python {sys.version.split()[0]}, {os.cpu_count()} cores, {memory_gb:.0f} GB{advice}"


def _storage() -> str:
    store = results_and_store("doctor", None, None)[1]
    store.require_writable("stage outputs")
    return str(store)


def _kernels() -> str:
    from unilocpro.stages.kernels import check_kernels

    check_kernels()
    return "compiled, and correct on a known case"
