"""The twin's stages: trace the user's map, correct it from the training samples, and trace it again to train on.

Nothing here is given the scene that made simulated data, or any true position.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import shapely

from unilocpro.arrays import Complexes, Metres
from unilocpro.errors import UserError
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.prior import Density, draw_positions
from unilocpro.maps.regions import Regions
from unilocpro.maps.shadows import polygons_of
from unilocpro.radio.impairments import power_db
from unilocpro.raytracing.extruded import write_scene
from unilocpro.raytracing.tracer import Traced, Tracer
from unilocpro.settings.pipeline import Pipeline
from unilocpro.settings.simulation import Tracing
from unilocpro.settings.site import Site
from unilocpro.stages.execution import Stage
from unilocpro.stages.mapping import Map, regions_of, regions_table
from unilocpro.stages.samples import Csi, Hearing, Samples, Selection, kept_table, paths_stage, shard_ranges
from unilocpro.stages.simulation import noisy_csi
from unilocpro.storage.columns import path_columns, paths_of, record_of, record_table
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Output, key_of
from unilocpro.twin.atlas import Atlas
from unilocpro.twin.correction import Correction, correct_map

_STREAM = 200
# The fit's own deviations leave out what a twin of prisms cannot model.
_LEAST_DOUBT_SHARE = 0.15
_USERS_MARGIN_M = 2.0


@dataclass(frozen=True)
class TwinStages:
    """Attributes:
    channels: The twin's users: x, y, direct and their traced paths.
    paths: As estimated from their CSI.
    regions: Of the corrected map.
    correction: None if the map is taken as it is.
    """

    channels: Stage
    paths: Stage
    regions: Stage
    correction: Stage | None


@dataclass(frozen=True)
class _Belief:
    """The user's map, how wrong it may be, and what is known of that so far."""

    buildings: Output
    regions: Output
    density: Density | None
    site: Site
    tracing: Tracing
    doubt_m: tuple[float, float]
    seed: int
    round: int = 0
    correction: Output | None = None

    def read(self) -> tuple[Buildings, Metres, Metres]:
        """The buildings, and the mean and deviation of each surface's move."""
        buildings = record_of(Buildings, self.buildings.read())
        doubt_m = buildings.per_surface(*self.doubt_m)
        if self.correction is None:
            return buildings, 0 * doubt_m, doubt_m
        found = record_of(Correction, self.correction.read())
        return buildings, found.moved_m, np.maximum(found.spread_m, _LEAST_DOUBT_SHARE * doubt_m)

    def rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng((self.seed, _STREAM, self.round, *stream))


def twin_stages(
    pipeline: Pipeline, world: Map, buildings: Output, train: Samples, selection: Selection, store: Folder
) -> TwinStages:
    if not len(record_of(Buildings, buildings.read()).heights_m):
        raise UserError(
            "unilocpro-twin needs building footprints in site.map, and it has none near the users"
        )
    twin, site = pipeline.twin, pipeline.site
    doubt_m = (twin.wall_m, twin.height_m)
    belief = _Belief(buildings, world.output, world.density, site, pipeline.tracing, doubt_m, pipeline.seed)

    stage = partial(Stage.keyed, store)
    corrected: tuple[Stage, ...] = ()
    for done in range(twin.corrections):
        worlds = len(shard_ranges(twin.survey_users))
        atlas = stage("twin-survey", _survey, corrected, belief, twin.survey_users, shards=worlds)
        fitting = (belief, atlas.output, train.paths.output, train.hearing, selection)
        corrected = (stage("twin-correction", _correct, (atlas, train.paths), *fitting),)
        belief = replace(belief, round=done + 1, correction=corrected[0].output)

    channels = stage(
        "twin-channels", _trace, corrected, belief, twin.users, shards=len(shard_ranges(twin.users))
    )
    synthesise = partial(_synthesise, belief, channels.output, train.hearing, train.paths.output)
    csi = Csi(
        key_of(channels.output, train.paths.output), site, twin.users, synthesise, (channels, train.paths)
    )
    regions = stage("twin-map", _regions, corrected, belief)
    return TwinStages(
        channels,
        paths_stage(store, csi, train.front_end, train.hearing),
        regions,
        next(iter(corrected), None),
    )


def _world(belief: _Belief, users: int, shard: int) -> tuple[Metres, Traced, Buildings, Metres]:
    """Each shard is another world that the map could be: its users, their paths, its buildings and their moves."""
    (buildings, mean_m, spread_m), regions, rng = belief.read(), regions_of(belief.regions), belief.rng(shard)
    moved_m = rng.normal(mean_m, spread_m)
    world = buildings.moved(moved_m)
    standing = world.footprints[world.standing(belief.site.user_height_m)]
    outdoors = polygons_of(_possible(regions).difference(shapely.union_all(standing)))
    positions = draw_positions(outdoors, len(shard_ranges(users)[shard]), rng, belief.density)
    with tempfile.TemporaryDirectory() as folder:
        tracer = Tracer(
            write_scene(world, regions.area, belief.site.carrier_hz, Path(folder), rng), belief.site
        )
    return positions, tracer.trace(positions, belief.tracing), world, moved_m


def _possible(regions: Regions) -> shapely.Geometry:
    """Users may be where the map has a wall that is not quite there."""
    return regions.outdoors.union(regions.outdoors.buffer(_USERS_MARGIN_M).intersection(regions.buildings))


def _survey(belief: _Belief, users: int, shard: int) -> pa.Table:
    positions, traced, world, moved_m = _world(belief, users, shard)
    return record_table(Atlas.of(positions, traced.paths, traced.vertices, world, moved_m, belief.site))


def _correct(
    belief: _Belief, atlas: Output, paths: Output, hearing: Hearing, selection: Selection, shard: int
) -> pa.Table:
    buildings, start_m, _ = belief.read()
    doubt_m, measured = buildings.per_surface(*belief.doubt_m), selection.read(paths, 0)[1]
    surveyed = record_of(Atlas, atlas.read())
    if not surveyed.amplitude.any():
        raise UserError("no path reaches any user in the twin of the map; check base_station.position")
    bias_doubt = hearing.read()[0].bias_doubt(belief.site)
    return record_table(
        correct_map(measured, surveyed, start_m, doubt_m, belief.site, belief.rng(), bias_doubt)
    )


def _trace(belief: _Belief, users: int, shard: int) -> pa.Table:
    positions, traced, _, _ = _world(belief, users, shard)
    return pa.table(
        {"x": positions[:, 0], "y": positions[:, 1], "direct": traced.direct, **path_columns(traced.paths)}
    )


def _regions(belief: _Belief, shard: int) -> pa.Table:
    (buildings, mean_m, _), drawn = belief.read(), regions_of(belief.regions)
    regions = Regions.from_buildings(buildings.moved(mean_m), drawn.area, belief.site)
    los, nlos = (polygons_of(part.intersection(_possible(drawn))) for part in (regions.los, regions.nlos))
    return regions_table(replace(regions, los=los, nlos=nlos), ())


def _synthesise(
    belief: _Belief, channels: Output, hearing: Hearing, real: Output, shard: int
) -> Iterator[Complexes]:
    """Through the real samples' radio and as noisy as they are, with the best ratios going to the strongest users."""
    paths, rng = paths_of(channels.read_shard(shard)), belief.rng(shard, 1)
    if belief.correction:
        paths = paths.shifted(record_of(Correction, belief.correction.read()).bias)
    heard = kept_table(real)["snr_db"].to_numpy()
    heard = heard[~np.isnan(heard)]
    snr_db = np.sort(rng.choice(heard if len(heard) else [np.inf], len(paths)))
    return noisy_csi(paths, belief.site, hearing.read()[0], snr_db[power_db(paths).argsort().argsort()], rng)
