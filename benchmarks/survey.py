"""The survey of a misdescribed town, against the training of its twin and against a recording that is ten times as long."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.commands import command
from benchmarks.harness import Result
from benchmarks.recordings import METHOD, record
from unilocpro.settings.site import Site

SAMPLES, _REPEATS, _WRONG_DEG = 2400, 10, 4.0
_TOWN = {
    "site.map": "munich",
    "site.base_station.position": [8.5, 21, 40],
    "area_m": [-40, 80, 120, 210],
    "transport.grid_spacing_m": 3,
}


def measure() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        record(folder, SAMPLES, _TOWN)
        pipeline = yaml.safe_load((folder / "mine.yaml").read_text())
        site = Site.parse(pipeline["site"], "").turned(np.radians(_WRONG_DEG))
        (folder / "site.yaml").write_text(yaml.safe_dump(site.model_dump(mode="json")))
        _repeat(folder)
        (short_s, short_deg), (long_s, long_deg) = (
            _survey(folder, SAMPLES * times) for times in (1, _REPEATS)
        )
        pipeline |= {"site": f"survey-{SAMPLES}/site.yaml", "survey": False}
        pipeline["data"] = {"file": f"{SAMPLES}.npy", "table": f"{SAMPLES}.csv"}
        (folder / "mine.yaml").write_text(yaml.safe_dump(pipeline))
        command("run", "mine.yaml", "--out=run", folder=folder)
        training_s = json.loads((folder / "run/metrics.json").read_text())["methods"][METHOD]["training_s"]
    for work, ours_s, baseline_s, target, left_deg in (
        (
            f"Surveying {SAMPLES:,} samples of a town, against training its twin",
            short_s,
            training_s,
            1,
            short_deg,
        ),
        (f"Surveying {_REPEATS * SAMPLES:,}, against {SAMPLES:,}", long_s, short_s, 0.8, long_deg),
    ):
        answers = f"{left_deg:.2f}° are left of {_WRONG_DEG:g}°"
        yield Result(work, "a run", ours_s, baseline_s, target, left_deg < _WRONG_DEG / 2, answers)


def _repeat(folder: Path) -> None:
    """The same walks again, as those of other users."""
    table = pd.read_csv(folder / f"{SAMPLES}.csv")
    again = [table.assign(trajectory=table.trajectory + turn * SAMPLES) for turn in range(_REPEATS)]
    pd.concat(again).to_csv(folder / f"{_REPEATS * SAMPLES}.csv", index=False)
    np.save(
        folder / f"{_REPEATS * SAMPLES}.npy", np.tile(np.load(folder / f"{SAMPLES}.npy"), (_REPEATS, 1, 1))
    )


def _survey(folder: Path, samples: int) -> tuple[float, float]:
    """Its time, and the error that it leaves in the bearing, in degrees."""
    out = f"survey-{samples}"
    cost = command(
        "survey",
        f"{samples}.npy",
        "--site=site.yaml",
        f"--table={samples}.csv",
        f"--out={out}",
        folder=folder,
    )
    x, y, _ = yaml.safe_load((folder / out / "site.yaml").read_text())["base_station"]["axis"]
    return cost.seconds, abs(float(np.degrees(np.arctan2(y, x))))
