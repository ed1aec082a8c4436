"""How a recording's radio changed. Turns of the phases are undone before the front end is learned, and steps after."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pyarrow as pa

from unilocpro.arrays import Complexes, Ints
from unilocpro.formats.models.model_files import pack_arrays, unpack_arrays
from unilocpro.locating.locator import Locator
from unilocpro.locating.steps import step_history
from unilocpro.locating.turns import turn_history
from unilocpro.maps.buildings import Buildings
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.calibration import probe_rows
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.history import History, Stretches
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import first_readings
from unilocpro.runtime.stages import Stage
from unilocpro.settings.site import Site
from unilocpro.stages.csi import Recording, shard_ranges, shards_of
from unilocpro.stages.front_end import Hearing
from unilocpro.stages.kernels import await_kernels
from unilocpro.stages.maps import regions_of
from unilocpro.stages.paths import PATHS
from unilocpro.storage.columns import paths_of, record_of
from unilocpro.storage.outputs import Output

# The outputs of a map's regions and of its buildings.
Mapped = tuple[Output, Output] | None


@dataclass(frozen=True)
class Mended:
    """The `csi` with its `history` undone."""

    csi: Recording
    history: Output
    site: Site

    @property
    def samples(self) -> int:
        return self.csi.samples

    def read(self, shard: int) -> Iterator[Complexes]:
        start = shard_ranges(self.samples)[shard].start
        for part in self.csi.read(shard):
            yield self._undone(part, start + np.arange(len(part)))
            start += len(part)

    def read_range(self, start: int, stop: int) -> Complexes:
        return self._undone(self.csi.read_range(start, stop), np.arange(start, stop))

    def probe(self) -> Complexes:
        return self._undone(self.csi.probe(), probe_rows(self.samples, self.site))

    def _undone(self, csi: Complexes, rows: Ints) -> Complexes:
        history = history_of(self.history, self.site)
        return history.undone(csi, rows) if history else csi


def histories_of(csi: Recording) -> list[History | None]:
    return [*histories_of(csi.csi), history_of(csi.history, csi.site)] if isinstance(csi, Mended) else []


@lru_cache(maxsize=4)
def history_of(output: Output, site: Site) -> History | None:
    (row,) = output.read().to_pylist()
    stations = {
        number: Stretches(**unpack_arrays(packed))
        for number, packed in zip(row["stations"], row["stretches"], strict=True)
    }
    return History(site, stations, row["reason"], tuple(row["findings"])) if stations else None


def _table(history: History | None) -> pa.Table:
    stations = history.stations if history else {}
    return pa.table(
        {
            "stations": pa.array([list(stations)], pa.list_(pa.int64())),
            "stretches": pa.array(
                [[pack_arrays(own._asdict()) for own in stations.values()]], pa.list_(pa.large_binary())
            ),
            "reason": [history.reason if history else ""],
            "findings": pa.array([history.findings if history else ()], pa.list_(pa.string())),
        }
    )


def _turns(
    shard: int,
    csi: Recording,
    site: Site,
    measured: list[FrontEnd | None],
    absolute_delays: bool,
    walks: Output | None,
    mapped: Mapped,
) -> pa.Table:
    locator = Locator(site, absolute_delays=absolute_delays).with_radios(measured)
    timeline = _timeline(walks) if walks else None
    return _table(turn_history(_on(locator, mapped), csi.read_range, csi.samples, timeline, csi.probe()))


def _steps(shard: int, paths: Output, hearing: Hearing, walks: Output, mapped: Mapped) -> pa.Table:
    locator = _on(hearing.examined().fitted(hearing.locator()), mapped)
    each = lru_cache(maxsize=2)(lambda number: paths_of(paths.read_shard(number)))
    parts = [first_readings(each(number), locator.site, locator.estimation) for number in range(paths.shards)]
    starts = np.cumsum([0, *map(len, parts)])

    def paths_at(rows: Ints) -> PathSets:
        shards = np.searchsorted(starts, rows, "right") - 1
        return PathSets.concatenate(
            [each(at)[rows[shards == at] - starts[at]] for at in np.unique(shards).tolist()]
        )

    return _table(step_history(locator, np.concatenate(parts), paths_at, _timeline(walks)))


def _paths(shard: int, csi: Mended, hearing: Hearing, before: Output) -> pa.Table:
    """Only shards that the history touches are measured again."""
    history = history_of(csi.history, csi.site)
    if history and history.touches(np.array(shard_ranges(csi.samples)[shard])):
        return PATHS.work(shard, csi, hearing)
    return before.read_shard(shard)


def _timeline(walks: Output) -> Timeline:
    table = walks.read()
    return Timeline.of(table["time_s"].to_numpy(), table["trajectory"].to_numpy())


def _on(locator: Locator, mapped: Mapped) -> Locator:
    if mapped is None:
        return locator
    buildings = record_of(Buildings, mapped[1].read())
    return replace(locator, method="map-based", area=regions_of(mapped[0]).area, buildings=buildings)


TURNS = Stage("turns", 1, _turns, after=await_kernels)
STEPS = Stage("steps", 1, _steps, after=await_kernels)
STEPPED_PATHS = Stage("stepped-paths", PATHS.version, _paths, shards_of, after=await_kernels)
