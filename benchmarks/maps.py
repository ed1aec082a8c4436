"""Opening a town of 500,000 buildings, of which about 200 are near, against pyogrio's own cropped read.

Each side runs in a process of its own, and is timed once its libraries are imported.
"""

import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyogrio import raw

from benchmarks.harness import Result
from unilocpro.formats.maps import gis_files, json_maps  # noqa: F401
from unilocpro.formats.maps.reading import reach_of, read_map
from unilocpro.formats.models.site_model import site_locator
from unilocpro.formats.settings.site_checks import site_warnings
from unilocpro.formats.settings.site_file import resolve_site
from unilocpro.settings.site import Site

_BUILDINGS, _STEP_M, _CORNER = 500_000, 45.0, np.array([680_000, 5_320_000])
_DRIVERS = {"town.shp": "ESRI Shapefile", "town.gpkg": "GPKG", "town.geojson": "GeoJSON"}
_SITE = Site.model_validate(
    {"carrier_hz": 3.5e9, "subcarrier_spacing_hz": 1e6, "subcarriers": 64}
    | {"base_station": {"position": [*(_CORNER + 350.7 * _STEP_M), 30], "antennas": 1}}
)


def _write(path: Path) -> None:
    x, y = (_CORNER + _STEP_M * np.column_stack(np.divmod(np.arange(_BUILDINGS), 707))).T
    shapes, heights = shapely.to_wkb(shapely.box(x, y, x + 20, y + 15)), 6.0 + np.arange(_BUILDINGS) % 20
    options = {"driver": _DRIVERS[path.name], "geometry_type": "Polygon", "crs": "EPSG:25832"}
    raw.write(str(path), shapes, [heights], ["height"], **options)


def _ours(path: Path) -> int:
    """All that `locate --site` does with a map."""
    site = resolve_site(_SITE.model_copy(update={"map": str(path)}), Path())
    site_warnings(site)
    site_locator(site)
    return len(read_map(site).footprints)


def _theirs(path: Path) -> int:
    return len(raw.read(str(path), bbox=reach_of(_SITE))[2])


def _timed(work: Callable[[Path], Any], path: Path) -> tuple[float, float, Any]:
    """Seconds, the process's peak in megabytes, and the answer."""
    started = time.perf_counter()
    answer = work(path)
    return time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, answer


def _apart(work: Callable[[Path], Any], path: Path) -> tuple[float, float, Any]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_timed, work, path).result()


def measure() -> Iterator[Result]:
    for name, driver in _DRIVERS.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / name
            _apart(_write, path)
            (ours_s, peak_mb, ours), (theirs_s, _, theirs) = _apart(_ours, path), _apart(_theirs, path)
        answers = f"{ours} buildings against {theirs}, in {peak_mb:.0f} MB"
        agrees = ours == theirs and peak_mb < 1000
        yield Result(
            f"Opening 500,000 buildings ({driver})", "a file", ours_s, theirs_s, 0.5, agrees, answers
        )
