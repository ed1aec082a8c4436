"""A set of samples, simulated or recorded, and the stages that read its CSI."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from unilocpro.arrays import Complexes, Ints
from unilocpro.errors import UserError
from unilocpro.learning.features import AngleDelayFeatures
from unilocpro.learning.locator import Measured, measure
from unilocpro.radio.paths import PathSets
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site
from unilocpro.stages.execution import Stage
from unilocpro.storage.columns import path_columns, paths_of, rows_column, rows_of
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Output

FEWEST_SAMPLES = 10

ReadCsi = Callable[[int], Iterator[Complexes]]


@dataclass(frozen=True)
class Csi:
    """`read` gives one shard's CSI, a few samples at a time, once `needs` are finished. `key` names the content."""

    key: str
    site: Site
    samples: int
    read: ReadCsi
    needs: tuple[Stage, ...] = ()
    absolute_delays: bool = True


@dataclass(frozen=True)
class Samples:
    """Attributes:
    observations: What a label-free method may see beside the CSI: time_s, trajectory and los_flag.
    truth: x, y and los, NaN where unknown. Only evaluation and supervised methods are given it.
    """

    csi: Csi
    paths: Stage
    observations: Stage
    truth: Stage
    notes: tuple[str, ...] = ()


def shard_ranges(samples: int) -> list[range]:
    """They depend on nothing but the count, so that any number of workers makes the same data."""
    size = 100 if samples <= 4000 else 500
    return [range(start, min(start + size, samples)) for start in range(0, samples, size)]


def paths_stage(store: Folder, csi: Csi, estimation: Estimation) -> Stage:
    shards = len(shard_ranges(csi.samples))
    output = Output.keyed(
        store, "paths", 1, csi.key, csi.site, csi.absolute_delays, estimation, shards=shards
    )
    return Stage(
        output,
        partial(_estimate, csi.read, csi.samples, csi.site, estimation, csi.absolute_delays),
        csi.needs,
        estimates_paths=True,
    )


def angle_delay_stage(store: Folder, csi: Csi, training_paths: Stage) -> Stage:
    """The paper's features, cut to the delays that the training samples cover."""
    window = Output.keyed(store, "delay-window", 1, training_paths.output)
    window_stage = Stage(window, partial(_window, training_paths.output, csi.site), (training_paths,))
    output = Output.keyed(
        store, "angle-delay", 1, csi.key, csi.site, window, shards=len(shard_ranges(csi.samples))
    )
    return Stage(output, partial(_angle_delay, csi.read, csi.site, window), (*csi.needs, window_stage))


def read_measured(paths: Output, angle_delay: Output | None = None) -> Measured:
    table = paths.read()
    features = rows_of(angle_delay.read()["features"]) if angle_delay else None
    return Measured(paths_of(table), table["status"].to_numpy().astype(str), features)


@lru_cache(maxsize=4)
def kept_table(output: Output) -> pa.Table:
    """For a worker that needs a few rows of the same output in task after task."""
    return output.read().combine_chunks()


@dataclass(frozen=True)
class Selection:
    """Which samples to train on, dealt in turn to `batches` so that each batch covers the whole site.

    Attributes:
        hold_out: Every fifth run of samples is kept back for a sweep to score.
        observations: To deal trajectory by trajectory. Where a file's rows alternate between users, a batch
            could otherwise get only one of them.
    """

    batches: int
    hold_out: bool = False
    observations: Output | None = None

    def read(self, paths: Output, batch: int) -> tuple[Ints, PathSets]:
        """The numbers and the paths of one batch's samples, which all have paths."""
        table = kept_table(paths)
        found = pc.equal(table["status"], "ok").to_numpy()
        rows = np.flatnonzero(found & ~(self.hold_out & held_out(len(found))))
        if self.observations:
            rows = rows[
                np.argsort(kept_table(self.observations)["trajectory"].to_numpy()[rows], kind="stable")
            ]
        rows = np.sort(rows[batch :: self.batches])
        if len(rows) < FEWEST_SAMPLES:
            raise UserError(
                f"only {found.sum()} training samples have a path, and training needs {FEWEST_SAMPLES * self.batches}"
            )
        return rows, paths_of(table.take(rows))


def held_out(samples: int) -> np.ndarray:
    """Short runs, so that the held-out samples cover the site and still have neighbours in time."""
    return np.arange(samples) // 4 % 5 == 4


def _estimate(
    read: ReadCsi, samples: int, site: Site, estimation: Estimation, absolute_delays: bool, shard: int
) -> pa.Table:
    parts = [measure(csi, site, estimation, absolute_delays=absolute_delays) for csi in read(shard)]
    status = np.concatenate([part.status for part in parts]).tolist()
    paths = path_columns(PathSets.concatenate([part.paths for part in parts]))
    return pa.table({"sample_id": shard_ranges(samples)[shard], "status": status, **paths})


def _window(paths: Output, site: Site, shard: int) -> pa.Table:
    return pa.Table.from_pylist([vars(AngleDelayFeatures.covering(paths_of(paths.read()), site))])


def _angle_delay(read: ReadCsi, site: Site, window: Output, shard: int) -> pa.Table:
    extract = AngleDelayFeatures(**window.read().to_pylist()[0])
    return pa.table({"features": rows_column(np.concatenate([extract(csi, site) for csi in read(shard)]))})
