"""A first result and locating, against the last release. That is taken from the git history."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.commands import command, mean_error_m
from benchmarks.harness import Result, users
from unilocpro.storage.places import home

LAST_RELEASE = "5de045d"
# A tenth slower is allowed.
_TARGET = 0.91
_ROUNDS = 2
_LOCATE = """
import timeit, numpy as np, unilocpro
model, csi = unilocpro.Model.load("runs/quickstart/models/unilocpro"), np.load("../csi.npy")
locate = lambda: model.locate(csi, axes="sample,antenna,subcarrier").xy
np.save("located.npy", locate())
print(min(timeit.repeat(locate, number=1, repeat=8)) / len(csi))
"""


def last_release() -> Path:
    folder = home() / "benchmark" / LAST_RELEASE
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", LAST_RELEASE], cwd=Path(__file__).parents[1])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    return folder / "platform"


def measure() -> Iterator[Result]:
    """The two sides take turns, because the machine's speed drifts. Both have their kernels compiled."""
    sources, (true, _, csi) = (None, last_release()), users()
    with tempfile.TemporaryDirectory() as scratch:
        np.save(Path(scratch, "csi.npy"), csi)
        for source in sources:
            command("doctor", folder=Path(scratch), source=source)
        run_s, again_s = np.zeros((_ROUNDS, 2)), np.zeros(_ROUNDS)
        for turn in range(_ROUNDS):
            folders = [Path(tempfile.mkdtemp(dir=scratch)) for _ in sources]
            for side in (1, 0):
                run_s[turn, side] = command(
                    "run", "quickstart", folder=folders[side], source=sources[side]
                ).seconds
            first_m = mean_error_m(folders[0] / "runs/quickstart", "unilocpro")
            again_s[turn] = command("run", "quickstart", folder=folders[0]).seconds
        ours_m, theirs_m = (mean_error_m(folder / "runs/quickstart", "unilocpro") for folder in folders)
        ours_s, theirs_s = run_s.mean(axis=0)
        errors = f"MAE {ours_m:.1f} m against {theirs_m:.1f}"
        yield Result(
            f"`quickstart`, against {LAST_RELEASE}",
            "a run",
            ours_s,
            theirs_s,
            _TARGET,
            ours_m <= theirs_m,
            errors,
        )
        same = ours_m == first_m
        yield Result(
            "`quickstart` again, against the first time",
            "a run",
            again_s.mean(),
            ours_s,
            5,
            same,
            "equal" if same else "differ",
        )

        sides = list(zip(folders, sources, strict=True))
        ours_s, theirs_s = np.min(
            [[_locating_s(*side) for side in sides] for _ in range(3 * _ROUNDS)], axis=0
        )
        ours_m, theirs_m = (
            np.linalg.norm(np.load(folder / "located.npy") - true, axis=1).mean() for folder in folders
        )
        errors = f"MAE {ours_m:.1f} m against {theirs_m:.1f}"
        yield Result(
            f"Locating on one core, against {LAST_RELEASE}",
            "a sample",
            ours_s,
            theirs_s,
            _TARGET,
            ours_m <= theirs_m,
            errors,
        )


def _locating_s(folder: Path, source: Path | None) -> float:
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    return float(subprocess.check_output([sys.executable, "-c", _LOCATE], cwd=folder, env=environment))
