"""Where results, stage outputs and the MLflow database go."""

import os
from pathlib import Path

from unilocpro.storage.folder import Folder


def in_ray_job() -> bool:
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def absolute(place: str) -> str:
    """A Ray job runs in a temporary copy of its folder, so there a relative path starts at ~/unilocpro."""
    if "://" in place:
        return place
    start = Path.home() / "unilocpro" if in_ray_job() else Path.cwd()
    return str((start / Path(place).expanduser()).resolve())


def home() -> Path:
    return Path(absolute(os.environ.get("UNILOCPRO_HOME") or "runs"))


def results_and_store(name: str, out: str | None, storage: str | None) -> tuple[Folder, Folder]:
    """The folders for the results of the run called `name`, and for stage outputs."""
    storage = storage or os.environ.get("UNILOCPRO_STORAGE")
    base = Folder(absolute(storage) if storage else out if out and "://" in out else str(home()))
    return Folder(absolute(out)) if out else base / name, base / "stages"
