"""A set of samples, simulated or recorded, and the stages that read its CSI."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from unilocpro.arrays import Complexes, Ints
from unilocpro.errors import UserError
from unilocpro.formats.front_ends import decode_front_end, encode_front_end, measured_front_end
from unilocpro.learning.examination import examine_radio
from unilocpro.learning.features import AngleDelayFeatures
from unilocpro.learning.locator import Locator, Measured
from unilocpro.maps.aliases import has_aliases
from unilocpro.radio.front_end import FrontEnd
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
    """It can be read once `needs` are finished. `key` names the content.

    Attributes:
        read: Gives one shard's CSI, a few samples at a time.
        probe: Gives the `probe_rows`, if the front end is to be learned from these samples.
    """

    key: str
    site: Site
    samples: int
    read: ReadCsi
    needs: tuple[Stage, ...] = ()
    absolute_delays: bool = True
    probe: Callable[[], Complexes] | None = None


@dataclass(frozen=True)
class Hearing:
    """How all samples of one radio become paths. `untrained` lacks only the front end, which that stage holds."""

    untrained: Locator
    front_end: Output

    def read(self) -> tuple[FrontEnd, str | None]:
        """And any fault in the order of the antennas or subcarriers."""
        (row,) = self.front_end.read().to_pylist()
        return decode_front_end(json.loads(row["front_end"]), self.untrained.site), row["fault"]

    def locator(self) -> Locator:
        return replace(self.untrained, front_end=self.read()[0])


@dataclass(frozen=True)
class Samples:
    """Attributes:
    observations: What a label-free method may see beside the CSI: time_s, trajectory and los_flag.
    truth: x, y and los, NaN where unknown. Only evaluation and supervised methods are given it.
    """

    csi: Csi
    front_end: Stage
    hearing: Hearing
    paths: Stage
    observations: Stage
    truth: Stage
    notes: tuple[str, ...] = ()


def shard_ranges(samples: int) -> list[range]:
    """They depend on nothing but the count, so that any number of workers makes the same data."""
    size = 100 if samples <= 4000 else 500
    return [range(start, min(start + size, samples)) for start in range(0, samples, size)]


def front_end_stage(
    store: Folder, csi: Csi, estimation: Estimation, area: shapely.Geometry | None
) -> tuple[Stage, Hearing]:
    """Learn the radio once, from the `probe_rows` of `csi`."""
    assert csi.probe is not None
    site, measured = csi.site, measured_front_end(csi.site)
    output = Output.keyed(store, "front-end", 1, csi.key, site, measured)
    untrained = Locator(
        site,
        estimation=estimation,
        absolute_delays=csi.absolute_delays,
        area=area if has_aliases(site) else None,
    )
    stage = Stage(output, partial(_learn, csi.probe, site, measured), csi.needs, estimates_paths=True)
    return stage, Hearing(untrained, output)


def paths_stage(store: Folder, csi: Csi, front_end: Stage, hearing: Hearing) -> Stage:
    output = Output.keyed(store, "paths", 2, csi.key, hearing, shards=len(shard_ranges(csi.samples)))
    return Stage(
        output,
        partial(_estimate, csi.read, csi.samples, hearing),
        (*csi.needs, front_end),
        estimates_paths=True,
    )


def angle_delay_stage(store: Folder, samples: Samples, training_paths: Stage) -> Stage:
    """The paper's features, cut to the delays that the training samples cover."""
    csi, window = samples.csi, Output.keyed(store, "delay-window", 1, training_paths.output)
    window_stage = Stage(window, partial(_window, training_paths.output, csi.site), (training_paths,))
    output = Output.keyed(
        store, "angle-delay", 2, csi.key, samples.hearing, window, shards=len(shard_ranges(csi.samples))
    )
    work = partial(_angle_delay, csi.read, samples.hearing, window)
    return Stage(output, work, (*csi.needs, samples.front_end, window_stage))


def read_measured(paths: Output, angle_delay: Output | None = None) -> Measured:
    table = paths.read()
    features = rows_of(angle_delay.read()["features"]) if angle_delay else None
    status, snr_db, leftover = (table[name].to_numpy() for name in ("status", "snr_db", "leftover"))
    return Measured(paths_of(table), status.astype(str), snr_db, leftover, features)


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
        found = pc.list_value_length(table["length_m"]).to_numpy() > 0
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


def _learn(probe: Callable[[], Complexes], site: Site, measured: FrontEnd | None, shard: int) -> pa.Table:
    front_end, fault = examine_radio(probe(), site, measured)
    return pa.table(
        {"front_end": [json.dumps(encode_front_end(front_end))], "fault": pa.array([fault], pa.string())}
    )


def _estimate(read: ReadCsi, samples: int, hearing: Hearing, shard: int) -> pa.Table:
    locator = hearing.locator()
    found = Measured.concatenate([locator.measure(csi) for csi in read(shard)])
    columns = {"status": found.status.tolist(), "snr_db": found.snr_db, "leftover": found.leftover}
    return pa.table({"sample_id": shard_ranges(samples)[shard], **columns, **path_columns(found.paths)})


def _window(paths: Output, site: Site, shard: int) -> pa.Table:
    return pa.Table.from_pylist([vars(AngleDelayFeatures.covering(paths_of(paths.read()), site))])


def _angle_delay(read: ReadCsi, hearing: Hearing, window: Output, shard: int) -> pa.Table:
    extract, site, front_end = (
        AngleDelayFeatures(**window.read().to_pylist()[0]),
        hearing.untrained.site,
        hearing.read()[0],
    )
    features = [extract(front_end.evened(csi, site), site) for csi in read(shard)]
    return pa.table({"features": rows_column(np.concatenate(features))})
