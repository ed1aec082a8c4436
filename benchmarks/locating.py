"""A loaded model, against the 200 samples a second that it should reach."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Result, timed, users
from unilocpro import Model
from unilocpro.storage.places import home


def measure() -> Iterator[Result]:
    true, _, csi = users()
    model = Model.load(home() / "quickstart/models/unilocpro")
    seconds, located = timed(lambda: model.locate(csi, axes="sample,antenna,subcarrier"))
    error_m = np.nanmean(np.linalg.norm(located.xy - true, axis=1))
    answers = f"{len(csi) / seconds:.0f} samples a second, MAE {error_m:.1f} m"
    yield Result(
        "Locating, against 200 a second", "a sample", seconds / len(csi), 1 / 200, 1, error_m < 8, answers
    )
