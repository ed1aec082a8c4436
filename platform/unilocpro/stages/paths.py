"""What is kept of the CSI: its paths, and for the paper's recipe its angle-delay features."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from unilocpro.arrays import Floats, Ints
from unilocpro.learning.dealing import dealing_order, dealt_batch, excerpt, stretch_length
from unilocpro.locating.features import AngleDelayFeatures
from unilocpro.locating.receiver import Measured
from unilocpro.radio.paths import PathSets
from unilocpro.runtime.stages import Stage
from unilocpro.settings.site import Site
from unilocpro.stages.csi import Csi, kept_table, shard_ranges, shards_of
from unilocpro.stages.front_end import Hearing
from unilocpro.stages.kernels import await_kernels
from unilocpro.storage.columns import path_columns, paths_of, rows_column, rows_of
from unilocpro.storage.outputs import Output


def _paths(shard: int, csi: Csi, hearing: Hearing) -> pa.Table:
    locator = hearing.locator()
    found = Measured.concatenate([locator.measure(part) for part in csi.read(shard)])
    columns: dict[str, object] = {"status": found.status.tolist()}
    for name, values in (("snr_db", found.snr_db), ("leftover", found.leftover)):
        columns[name] = rows_column(values) if values.ndim > 1 else values
    return pa.table({"sample_id": shard_ranges(csi.samples)[shard], **columns, **path_columns(found.paths)})


def _delay_window(shard: int, training_paths: Output, site: Site) -> pa.Table:
    return pa.Table.from_pylist([vars(AngleDelayFeatures.covering(paths_of(training_paths.read()), site))])


def _angle_delay(shard: int, csi: Csi, hearing: Hearing, window: Output) -> pa.Table:
    extract, site, radio = (
        AngleDelayFeatures(**window.read().to_pylist()[0]),
        hearing.site,
        hearing.radios()[0],
    )
    features = [extract(radio.evened(part, site), site) for part in csi.read(shard)]
    return pa.table({"features": rows_column(np.concatenate(features))})


PATHS = Stage("paths", 3, _paths, shards_of, after=await_kernels)
DELAY_WINDOW = Stage("delay-window", 1, _delay_window)
ANGLE_DELAY = Stage("angle-delay", 2, _angle_delay, shards_of)


def read_measured(paths: Output, angle_delay: Output | None = None) -> Measured:
    table = paths.read()
    features = rows_of(angle_delay.read()["features"]) if angle_delay else None
    status, leftover = table["status"].to_numpy().astype(str), _by_station(table["leftover"])
    return Measured(paths_of(table), status, features, snr_db=snr_of(table), leftover=leftover)


def snr_of(table: pa.Table) -> Floats:
    return _by_station(table["snr_db"])


def _by_station(column: pa.ChunkedArray) -> Floats:
    """Shape [samples], or for a joint site [samples, stations]."""
    return column.to_numpy() if pa.types.is_floating(column.type) else rows_of(column)


@dataclass(frozen=True)
class Selection:
    """Which samples of `paths` to train on, and in how many batches.

    Attributes:
        hold_out: Some are kept back for a sweep to score.
        observations: To deal them trajectory by trajectory.
        most: The one batch is an `excerpt` of at most this many.
    """

    paths: Output
    batches: int
    hold_out: bool = False
    observations: Output | None = None
    most: int | None = None

    def read(self, batch: int) -> tuple[Ints, PathSets]:
        """The numbers and the paths of one batch's samples, which all have paths."""
        if self.most and self.observations:
            rows = excerpt(_order(self), kept_table(self.observations)["time_s"].to_numpy(), self.most)
        else:
            rows = dealt_batch(_order(self), batch, self.batches)
        return rows, paths_of(kept_table(self.paths).take(rows))

    def walks(self, trajectory: Ints) -> Ints:
        """From the trajectories of a batch's samples. Nothing joins two stretches of an excerpt."""
        if not self.most or len(_order(self)) <= self.most:
            return trajectory
        return np.cumsum(
            (np.diff(trajectory, prepend=-1) != 0)
            | (np.arange(len(trajectory)) % stretch_length(self.most) == 0)
        )


@lru_cache(maxsize=2)
def _order(selection: Selection) -> Ints:
    usable = pc.list_value_length(kept_table(selection.paths)["length_m"]).to_numpy() > 0
    trajectory = (
        kept_table(selection.observations)["trajectory"].to_numpy() if selection.observations else None
    )
    return dealing_order(usable, trajectory, hold_out=selection.hold_out)
