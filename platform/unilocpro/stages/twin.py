"""The twin's stages: trace the user's map, correct it from the training samples, and trace it again to train on.

Nothing here is given the scene that made simulated data, or any true position.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from unilocpro.arrays import Complexes, Metres
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.prior import Density
from unilocpro.maps.terrain import on_the_ground
from unilocpro.radio.impairments import heard_at_stations
from unilocpro.radio.stations import joined, separated, turned
from unilocpro.raytracing.extruded import write_scene
from unilocpro.raytracing.tracer import Traced, Tracer
from unilocpro.runtime.stages import Stage
from unilocpro.settings.simulation import Tracing
from unilocpro.settings.site import Site
from unilocpro.stages.csi import kept_table, shard_ranges, shards_of
from unilocpro.stages.front_end import Hearing, radios_of
from unilocpro.stages.maps import regions_of, regions_table
from unilocpro.stages.paths import Selection, snr_of
from unilocpro.stages.survey_table import survey_of
from unilocpro.storage.columns import path_columns, paths_of, points_of, record_of, record_table
from unilocpro.storage.outputs import Output
from unilocpro.twin.atlas import Atlas
from unilocpro.twin.clutter import with_strays
from unilocpro.twin.correction import Correction
from unilocpro.twin.worlds import Worlds, like_real_snr_db, surface_doubts_m

_STREAM = 200
_BACK_GAIN_DB = (-25.0, -5.0)


@dataclass(frozen=True)
class StoredWorlds:
    """A `Worlds` after `round` corrections. `doubt_m` is that of walls and that of heights."""

    declared: Site
    buildings: Output
    regions: Output
    doubt_m: tuple[float, float]
    seed: int
    front_end: Output | None = None
    round: int = 0
    correction: Output | None = None
    survey: Output | None = None

    @property
    def site(self) -> Site:
        """As the `survey` found it, or with the bearings that the `front_end` stage found."""
        if self.survey:
            return survey_of(self.survey).site
        if self.front_end is None:
            return self.declared
        return turned(self.declared, radios_of(self.front_end, self.declared).turn_rad)

    def read(self) -> Worlds:
        buildings, correction = record_of(Buildings, self.buildings.read()), self.found()
        doubt_m = surface_doubts_m(buildings, self.site, *self.doubt_m)
        return Worlds(self.site, buildings, regions_of(self.regions), doubt_m, correction)

    def found(self) -> Correction | None:
        return record_of(Correction, self.correction.read()) if self.correction else None

    def rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng((self.seed, _STREAM, self.round, *stream))


def _world(
    shard: int, users: int, stored: StoredWorlds, site: Site, density: Density | None, tracing: Tracing
) -> tuple[Metres, Traced, Buildings, Metres]:
    """Each shard is another world that the map could be: its users, their paths, its buildings and their moves."""
    worlds, rng = stored.read(), stored.rng(shard)
    site = _on_its_storey(site, shard)
    worlds = replace(worlds, site=_on_its_storey(worlds.site, shard))
    world, moved_m, positions = worlds.draw_world(len(shard_ranges(users)[shard]), density, rng)
    world = on_the_ground(world, site)
    with tempfile.TemporaryDirectory() as folder:
        files = write_scene(world, worlds.regions.area, site.carrier_hz, Path(folder), rng, site.ground)
        tracer = Tracer(files, site)
    # Indoors an array has a wall just behind it, and nobody says how well it is shielded from that.
    back_gain = 10 ** (rng.uniform(*_BACK_GAIN_DB) / 20) if world.plan.indoors else 1.0
    return positions, tracer.trace(positions, tracing, back_gain), world, moved_m


def _on_its_storey(site: Site, shard: int) -> Site:
    """The worlds take turns, each with all its users on one storey."""
    return site.on_storey(shard % len(site.storeys)) if site.storeys else site


def _survey(
    shard: int, users: int, worlds: StoredWorlds, density: Density | None, tracing: Tracing
) -> pa.Table:
    positions, traced, world, moved_m = _world(shard, users, worlds, worlds.site, density, tracing)
    site = _on_its_storey(worlds.site, shard)
    return record_table(Atlas.of(positions, traced.paths, traced.vertices, world, moved_m, site))


def _correction(
    shard: int, worlds: StoredWorlds, survey: Output, selection: Selection, hearing: Hearing
) -> pa.Table:
    atlas = record_of(Atlas, survey.read())
    return record_table(worlds.read().corrected(selection.read(0)[1], atlas, hearing.radios(), worlds.rng()))


def _channels(
    shard: int, users: int, worlds: StoredWorlds, density: Density | None, tracing: Tracing
) -> pa.Table:
    site = found.turned(worlds.site) if (found := worlds.found()) else worlds.site
    positions, traced, _, _ = _world(shard, users, worlds, site, density, tracing)
    return pa.table(
        {"x": positions[:, 0], "y": positions[:, 1], "direct": traced.direct, **path_columns(traced.paths)}
    )


def _regions(shard: int, worlds: StoredWorlds) -> pa.Table:
    return regions_table(worlds.read().likeliest_regions())


SURVEY = Stage("twin-survey", 4, _survey, shards_of)
CORRECTION = Stage("twin-correction", 5, _correction)
CHANNELS = Stage("twin-channels", 3, _channels, shards_of)
REGIONS = Stage("twin-map", 1, _regions)


@dataclass(frozen=True)
class TwinCsi:
    """The twin's users, heard through the radio of the `real` samples' paths."""

    samples: int
    channels: Output
    worlds: StoredWorlds
    hearing: Hearing
    real: Output

    def read(self, shard: int) -> Iterator[Complexes]:
        users, rng = self.channels.read_shard(shard), self.worlds.rng(shard, 1)
        site = self.worlds.site
        parts = separated(paths_of(users), site)
        if found := self.worlds.found():
            shifted = joined(
                [part.shifted(bias) for part, bias in zip(parts, found.biases(site), strict=True)]
            )
            parts = separated(with_strays(shifted, points_of(users), found, rng), site)
        real_db = snr_of(kept_table(self.real)).reshape(-1, len(parts)).T
        snr_db = [like_real_snr_db(part, own_db, rng) for part, own_db in zip(parts, real_db, strict=True)]
        return heard_at_stations(parts, site, self.hearing.radios(), snr_db, rng)
