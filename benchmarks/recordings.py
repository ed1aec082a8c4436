"""The twin on a recording of 240,000 samples, against one of 24,000. The traced walks are kept for the next time."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import yaml

from benchmarks.commands import command
from benchmarks.harness import Result
from unilocpro.experiments.planning import Planner
from unilocpro.experiments.work import worker_preloads
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.maps.buildings import Buildings
from unilocpro.runtime.progress import Progress
from unilocpro.runtime.session import ray_session
from unilocpro.runtime.shards import materialise
from unilocpro.runtime.stages import Graph
from unilocpro.stages.csi import shard_ranges
from unilocpro.stages.graph import Wiring
from unilocpro.storage.columns import record_of
from unilocpro.storage.places import results_and_store

SMALL, LARGE = 24_000, 240_000
METHOD = "unilocpro-twin"
_MOST_GB = 8


def record(folder: Path, samples: int, changes: dict[str, object] | None = None) -> None:
    """Write what a user would bring of the pipeline `walks`: all `samples`, and the first tenth of them."""
    pipeline = read_pipeline("walks", {"seed": 102, "users.train": samples} | (changes or {}))
    graph = Graph(results_and_store("benchmark", None, None)[1])
    world, walks = Planner(pipeline, graph).map, Wiring(graph, pipeline).simulated("train")
    assert world is not None
    with ray_session(pipeline.resources, worker_preloads(pipeline.resources, training=False)):
        materialise(graph, [walks.truth], Progress())
    table = walks.truth.read().to_pandas()
    for count in (samples // 10, samples):
        header = {"descr": "<c8", "fortran_order": False, "shape": (count, *pipeline.site.csi_shape)}
        with (folder / f"{count}.npy").open("wb") as file:
            np.lib.format.write_array_header_1_0(file, header)
            for shard, rows in enumerate(shard_ranges(samples)):
                if rows.start < count:
                    np.concatenate(list(walks.csi.read(shard)))[: count - rows.start].astype("<c8").tofile(
                        file
                    )
        table[["time_s", "trajectory", "x", "y"]][:count].to_csv(folder / f"{count}.csv", index=False)
    rough = record_of(Buildings, world.buildings.read())
    features = [
        {
            "type": "Feature",
            "properties": {"height": height},
            "geometry": json.loads(shapely.to_geojson(footprint)),
        }
        for footprint, height in zip(rough.footprints, rough.heights_m.tolist(), strict=True)
    ]
    (folder / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    site = pipeline.site.model_dump(mode="json") | {"map": "map.geojson"}
    (folder / "mine.yaml").write_text(
        yaml.safe_dump({"site": site, "area_m": list(pipeline.area_m or ()), "methods": [METHOD]})
    )


def measure() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as scratch:
        folder, costs, errors_m = Path(scratch), [], []
        record(folder, LARGE)
        for count in (SMALL, LARGE):
            changes = (f"data.file={count}.npy", f"data.table={count}.csv", f"storage={count}-stages")
            costs.append(
                command(
                    "run",
                    "mine.yaml",
                    f"--out={count}",
                    *(f"--set={one}" for one in changes),
                    folder=folder,
                    watched=True,
                )
            )
            # Both are scored on the samples that they share.
            rows = pd.read_parquet(folder / f"{count}/predictions.parquet")[:SMALL]
            errors_m.append(np.hypot(rows.x - rows.true_x, rows.y - rows.true_y).mean())
    small, large = costs
    answers = f"MAE {errors_m[1]:.3f} m against {errors_m[0]:.3f}; {large.memory_gb:.1f} GB against {small.memory_gb:.1f}"
    agrees = errors_m[1] <= errors_m[0] and large.memory_gb < _MOST_GB
    work = f"The twin on {LARGE:,} recorded samples, against {SMALL:,}"
    yield Result(work, "a sample", large.seconds / LARGE, small.seconds / SMALL, 1, agrees, answers)
