"""Where results, stage outputs and the MLflow database go."""

import os
from pathlib import Path

from unilocpro.storage.folder import Folder


def in_ray_job() -> bool:
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def home() -> Path:
    """A Ray job runs in a temporary copy of its folder, where nothing would outlive it."""
    start = Path.home() / "unilocpro" if in_ray_job() else Path.cwd()
    return (start / Path(os.environ.get("UNILOCPRO_HOME") or "runs").expanduser()).resolve()


def absolute(place: str) -> str:
    """In a Ray job a relative path starts beside `home`."""
    start = home().parent if in_ray_job() else Path.cwd()
    return place if "://" in place else str((start / Path(place).expanduser()).resolve())


def results_and_store(name: str, out: str | None, storage: str | None) -> tuple[Folder, Folder]:
    """The folders for the results of the run called `name`, and for stage outputs."""
    storage = storage or os.environ.get("UNILOCPRO_STORAGE")
    base = Folder(absolute(storage) if storage else out if out and "://" in out else str(home()))
    return Folder(absolute(out)) if out else base / name, base / "stages"
