"""Antennas at free positions against a grid of as many, and the grid against the last release."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks.harness import Result
from benchmarks.releases import LAST_RELEASE, last_release
from unilocpro.radio.channel import add_noise, direction_cosines, synthesise_csi
from unilocpro.radio.paths import PathSets
from unilocpro.settings.site import SPEED_OF_LIGHT, Site

SAMPLES, PATHS, ROUNDS, ANTENNAS = 400, 5, 2, 32
_BAND = {"carrier_hz": 3.5e9, "subcarrier_spacing_hz": 480e3, "subcarriers": 128}
_STATION = {"position": [0, 0, 10], "facing": [0, 1, 0]}
_GRID = {"antennas": [8, 4], "axis": [1, 0, 0], "second_axis": [0, 0, 1]}
# Free positions may take four times as long, and a grid a tenth longer, which is within the timing's noise.
_FREE_TARGET, _GRID_TARGET = 0.25, 0.91
# Locating learns the radio and a law of errors from the same samples, which takes longer than their paths do.
_WORKS = ("Paths", "Locating")
_TIMED = """
import time, timeit, numpy as np, unilocpro, yaml
from unilocpro.radio.omp import estimate_paths
from unilocpro.settings.site import Site
model, csi = unilocpro.Model.from_site("site.yaml"), np.load("csi.npy")
site = Site.parse(yaml.safe_load(open("site.yaml")), "")
np.save("located.npy", model.locate(csi).xy)
for work, repeat in ((lambda: estimate_paths(csi, site), 5), (lambda: model.locate(csi), 1)):
    print(min(timeit.repeat(work, timer=time.process_time, number=1, repeat=repeat)) / len(csi))
"""


def layouts() -> dict[str, dict[str, Any]]:
    """Neighbours on the circle are half a wavelength apart, and the others are further apart than that."""
    rng, turn = np.random.default_rng(0), 2 * np.pi * np.arange(ANTENNAS) / ANTENNAS
    wavelengths = {
        "on a circle": ANTENNAS / (4 * np.pi) * np.column_stack([np.cos(turn), np.sin(turn), 0 * turn]),
        "scattered on a wall": rng.uniform(-3, 3, (ANTENNAS, 3)) * (1, 0, 1),
        "scattered in a cube": rng.uniform(-1.5, 1.5, (ANTENNAS, 3)),
    }
    wavelength_m = SPEED_OF_LIGHT / _BAND["carrier_hz"]
    return {
        name: {"antenna_positions_m": (wavelength_m * (own - own.mean(axis=0))).tolist()}
        for name, own in wavelengths.items()
    }


def _record(array: dict[str, Any], folder: Path) -> np.ndarray:
    """Write the same users in sight, each with four echoes, as `array` hears them at 20 dB. Returns where they are."""
    rng, values = np.random.default_rng(0), _BAND | {"base_station": _STATION | array}
    site = Site.parse(values, "the benchmark")
    toward = rng.uniform((-50, 20, -8.5), (50, 90, -8.5), (SAMPLES, PATHS, 3))
    far_m = np.linalg.norm(toward, axis=2)
    length_m = far_m[:, :1] + np.cumsum(rng.uniform(5, 25, far_m.shape) * (np.arange(PATHS) > 0), axis=1)
    gain = 0.6 ** np.arange(PATHS) * np.exp(2j * np.pi * rng.random(far_m.shape))
    cosine = direction_cosines(toward / far_m[..., None], site)
    csi = synthesise_csi(PathSets(gain, cosine, length_m, np.full(SAMPLES, PATHS)), site)
    np.save(folder / "csi.npy", [add_noise(one, 20, rng) for one in csi])
    (folder / "site.yaml").write_text(yaml.safe_dump(values))
    return toward[:, 0, :2]


def _located(array: dict[str, Any], source: Path | None) -> list[float]:
    """The seconds that each of `_WORKS` takes for a sample, and the mean error."""
    with tempfile.TemporaryDirectory() as scratch:
        true = _record(array, Path(scratch))
        environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
        printed = subprocess.check_output([sys.executable, "-c", _TIMED], cwd=scratch, env=environment)
        error_m = np.linalg.norm(np.load(Path(scratch, "located.npy")) - true, axis=1).mean()
        return [*map(float, printed.split()), error_m]


def measure() -> Iterator[Result]:
    """All take turns, because the machine's speed drifts."""
    free = layouts()
    sides = [(_GRID, last_release()), (_GRID, None), *((array, None) for array in free.values())]
    before, grid, *others = np.min([[_located(*side) for side in sides] for _ in range(ROUNDS)], axis=0)
    rows = [(f"a grid of 32, against {LAST_RELEASE}", grid, before, _GRID_TARGET)]
    rows += [
        (f"32 antennas {name}, against the grid", own, grid, _FREE_TARGET)
        for name, own in zip(free, others, strict=True)
    ]
    for at, work in enumerate(_WORKS):
        for array, ours, theirs, target in rows:
            errors, agrees = f"MAE {ours[-1]:.3f} m against {theirs[-1]:.3f}", ours[-1] < 1.5 * theirs[-1]
            yield Result(f"{work} with {array}", "a sample", ours[at], theirs[at], target, agrees, errors)
