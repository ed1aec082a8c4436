"""`list` and `doctor`."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable
from importlib import metadata

from unilocpro.errors import UserError
from unilocpro.raytracing.llvm import find_llvm
from unilocpro.storage.places import results_and_store
from unilocpro.tracking.server import tracking_uri, without_credentials

_PACKAGES = ("ray", "tensorflow", "keras", "mlflow", "sionna-rt", "numba", "pyarrow", "pot")
_ENOUGH_MEMORY_GB = 6


def list_built_in(options: Namespace) -> None:
    from unilocpro.formats.settings.pipeline_file import built_in

    for kind, command in (("pipelines", "run"), ("tune", "tune")):
        for name, file in built_in(kind).items():
            purpose = file.read_text(encoding="utf-8").partition("\n")[0].removeprefix("#").strip()
            print(f"{f'{command} {name}':<23} {purpose}")


def doctor(options: Namespace) -> int:
    checks: dict[str, Callable[[], str]] = {
        "packages": _packages,
        "machine": _machine,
        "LLVM": lambda: "version {1} at {0}".format(*find_llvm()),
        "storage": _storage,
        "MLflow": _mlflow,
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


def _mlflow() -> str:
    uri = tracking_uri(None)
    # The embedded database is made by the first run, and nobody has to set it up.
    if os.environ.get("MLFLOW_TRACKING_URI"):
        from unilocpro.runtime.library_logs import quiet_libraries
        from unilocpro.settings.pipeline import Tracking
        from unilocpro.tracking.rehearsal import rehearse

        with quiet_libraries():
            rehearse(uri, Tracking().experiment)
    return without_credentials(uri)


def _kernels() -> str:
    from unilocpro.stages.kernels import check_kernels

    check_kernels()
    return "compiled, and correct on a known case"
