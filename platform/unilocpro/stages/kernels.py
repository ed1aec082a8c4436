"""Fill Numba's cache ahead of the workers.

Each worker would otherwise compile the estimator for itself. Freshly compiled, it also rounds differently from
its cached copy, so the first run after an install would not repeat.
"""

import atexit
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite.binding
import numba
import numpy as np
import shapely

from unilocpro.dissimilarity.gospa import gospa
from unilocpro.dissimilarity.point_sets import PointSets
from unilocpro.dissimilarity.wasserstein import wasserstein
from unilocpro.errors import UserError
from unilocpro.locating.locator import Locator
from unilocpro.locating.positioning import locate
from unilocpro.locating.receiver import Measured
from unilocpro.maps.buildings import Buildings
from unilocpro.motion.timeline import Timeline
from unilocpro.motion.tour import short_tour
from unilocpro.radio.channel import synthesise_csi
from unilocpro.radio.fitting.pursuit import pursue
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.omp import estimate_paths
from unilocpro.radio.paths import PathSets
from unilocpro.settings.site import Site
from unilocpro.storage.outputs import code_key, key_of


@cache
def compiling() -> subprocess.Popen[bytes] | None:
    """Start on the kernels in a process of their own, unless they are cached. Should it fail, the workers compile them."""
    if _mark().exists():
        return None
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__], stdin=quiet, stdout=quiet, stderr=quiet
    )
    atexit.register(process.kill)
    return process


def await_kernels() -> None:
    if process := compiling():
        process.wait()


def load_if_cached() -> None:
    if _mark().exists():
        check_kernels()


def _mark() -> Path:
    """A file in Numba's cache, whose name changes with all that would make the kernels compile again."""
    machine = (sys.version, numba.__version__, llvmlite.binding.get_host_cpu_features().flatten())
    return Path(pursue.stats.cache_path, f"all-{key_of(machine, code_key())}.nbi")


def check_kernels() -> None:
    """Run each kernel once on a known answer."""
    station = {"position": (0, 0, 1.5), "antennas": 16, "axis": (1, 0, 0), "facing": (0, 1, 0)}
    site = Site.parse(
        {"carrier_hz": 1e9, "subcarrier_spacing_hz": 1e6, "subcarriers": 64, "base_station": station}, ""
    )
    sent = PathSets.from_flat(
        np.ones(2, complex), np.full((2, 1), 0.3), np.array([40.0, 43.0]), np.ones(2, int)
    )
    # A hole in the band takes the estimator through all of its kernels.
    radio = FrontEnd.ideal(site).only(np.ones(16, bool), np.arange(64) != 32)
    found = estimate_paths(synthesise_csi(sent, site, radio), site, front_end=radio)
    sets, pair = PointSets.of(found, site), np.array([[0, 1]])
    apart = [gospa(sets, pair, cutoff_m=20), wasserstein(sets, np.ones((2, 1)), pair)]
    line = np.column_stack([[0.0, 3, 1, 2], np.zeros(4)])
    # Behind a wall as high as the array and the user, the way over it is the straight line.
    wall = Buildings.of([shapely.box(-99, 10, 99, 11)], np.array([2.0]))
    walker = PathSets.from_flat(
        np.ones(10, complex), np.full((10, 1), 0.3), 40 + np.arange(10.0), np.ones(10, int)
    )
    timeline, unknown = Timeline.of(np.arange(10.0), np.zeros(10, int)), np.full(10, np.nan)
    walked = locate(
        Locator(site, "map-based", buildings=wall), Measured.of_paths(walker), unknown, timeline
    ).xy
    believed = np.allclose(np.linalg.norm(walked, axis=1), walker.length_m[:, 0], atol=1)
    toured = short_tour(line).tolist() == [0, 2, 3, 1]
    if not (np.allclose(apart, 3, atol=0.01) and toured and believed):
        raise UserError("a compiled kernel gave a wrong answer; reinstall numba and numpy")
    with suppress(OSError):
        _mark().touch()


if __name__ == "__main__":
    check_kernels()
