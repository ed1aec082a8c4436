"""Run the command line as a user would, and take its time and memory."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import psutil

_ONLY_FOR_KERNELS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_USERS_OWN = ("UNILOCPRO_HOME", "UNILOCPRO_STORAGE", "MLFLOW_TRACKING_URI", "RAY_ADDRESS")
_WATCH_S = 3.0


class Cost(NamedTuple):
    """`memory_gb` is the peak of the summed proportional set sizes of all processes; zero unless it was watched."""

    seconds: float
    memory_gb: float


def command(*arguments: object, folder: Path, source: Path | None = None, watched: bool = False) -> Cost:
    """`source` holds another release's package."""
    environment = {
        name: value for name, value in os.environ.items() if name not in _ONLY_FOR_KERNELS + _USERS_OWN
    }
    environment |= {"PYTHONPATH": str(source)} if source else {}
    words, started, peak = [sys.executable, "-m", "unilocpro", *map(str, arguments)], time.perf_counter(), 0
    with subprocess.Popen(words, cwd=folder, env=environment, stdout=subprocess.DEVNULL) as process:
        while process.returncode is None:
            peak = max(peak, _memory(process.pid) if watched else 0)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_WATCH_S)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, words)
    return Cost(time.perf_counter() - started, peak / 1e9)


def mean_error_m(results: Path, method: str) -> float:
    return json.loads((results / "metrics.json").read_text())["methods"][method]["errors"]["all"]["mae_m"]


def _memory(pid: int) -> int:
    total = 0
    with contextlib.suppress(psutil.Error):
        for process in [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]:
            with contextlib.suppress(psutil.Error):
                total += process.memory_full_info().pss
    return total
