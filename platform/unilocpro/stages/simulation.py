"""Simulated samples: users are placed in the driver, and Sionna traces them in the workers."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from unilocpro.arrays import Complexes
from unilocpro.errors import UserError
from unilocpro.learning.locator import chunks
from unilocpro.maps.identification import imperfect_flags
from unilocpro.maps.prior import draw_positions, grid_points
from unilocpro.maps.tour import short_tour, timestamps
from unilocpro.radio.channel import add_noise, synthesise_csi
from unilocpro.settings.pipeline import Pipeline
from unilocpro.settings.simulation import Tracing
from unilocpro.settings.site import Site
from unilocpro.stages.execution import Stage, here
from unilocpro.stages.mapping import Map, stored_tracer
from unilocpro.stages.samples import Csi, Samples, paths_stage, shard_ranges
from unilocpro.storage.columns import path_columns, paths_of, points_of
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Output, key_of

SPLITS = ("train", "test", "validation")
# Each use of randomness has a stream of its own, so that changing one setting leaves the other draws alone.
_PLACES, _SPEEDS, _FLAGS, _NOISE = range(4)

Seed = tuple[int, int]


def simulated_samples(pipeline: Pipeline, split: str, world: Map | None, store: Folder) -> Samples:
    if world is None or world.scene is None:
        raise UserError("simulation needs a Sionna scene in site.map; to use recorded CSI, set data.file")
    site, users, seed = pipeline.site, pipeline.users, (pipeline.seed, SPLITS.index(split))
    count = getattr(users, split)
    spacing_m = users.grid_spacing_m if split == "train" and users.placement == "grid" else None
    placed = Output.keyed(store, "users", 1, world.output, world.density, seed, count, spacing_m)
    count = len(here(placed, lambda _: _place(world, count, spacing_m, seed)).read())

    traced = Output.keyed(
        store, "channels", 1, world.scene, site, placed, pipeline.tracing, shards=len(shard_ranges(count))
    )
    channels = Stage(traced, partial(_trace, world.scene, site, placed, pipeline.tracing))
    snr_db = pipeline.channel.snr_db
    csi = Csi(
        key_of(traced, snr_db), site, count, partial(_synthesise, traced, site, snr_db, seed), (channels,)
    )
    observing = (
        placed,
        traced,
        users.speed_m_per_s,
        users.speed_spread_m_per_s,
        pipeline.identification.accuracy,
        seed,
    )
    return Samples(
        csi,
        paths_stage(store, csi, pipeline.estimation),
        Stage(Output.keyed(store, "observations", 1, *observing), partial(_observe, *observing), (channels,)),
        Stage(Output.keyed(store, "truth", 1, traced), partial(_truth, placed, traced), (channels,)),
    )


def _place(world: Map, count: int, spacing_m: float | None, seed: Seed) -> pa.Table:
    rng = np.random.default_rng((*seed, _PLACES))
    if spacing_m is None:
        positions = draw_positions(world.regions.outdoors, count, rng, world.density)
    else:
        positions = rng.permutation(grid_points(world.regions.outdoors, spacing_m))[:count]
        if not len(positions):
            raise UserError(
                f"no point of a grid with users.grid_spacing_m = {spacing_m:g} is in the user region"
            )
    x, y = positions[short_tour(positions)].T
    return pa.table({"sample_id": np.arange(len(x)), "x": x, "y": y})


def _trace(scene: Output, site: Site, placed: Output, tracing: Tracing, shard: int) -> pa.Table:
    positions = points_of(placed.read())
    users = shard_ranges(len(positions))[shard]
    paths, direct = stored_tracer(scene, site).trace(positions[users], tracing)
    return pa.table({"sample_id": users, "direct": direct, **path_columns(paths)})


def _synthesise(
    traced: Output, site: Site, snr_db: float | None, seed: Seed, shard: int
) -> Iterator[Complexes]:
    table = traced.read_shard(shard)
    paths, sample_ids = paths_of(table), table["sample_id"].to_pylist()
    for start, stop in chunks(0, len(paths), site):
        csi = synthesise_csi(paths[start:stop], site)
        if snr_db is not None:
            for row, sample in enumerate(sample_ids[start:stop]):
                csi[row] = add_noise(csi[row], snr_db, np.random.default_rng((*seed, _NOISE, sample)))
        yield csi


def _observe(
    placed: Output, traced: Output, speed: float, spread: float, accuracy: float, seed: Seed, shard: int
) -> pa.Table:
    time_s = timestamps(points_of(placed.read()), speed, spread, np.random.default_rng((*seed, _SPEEDS)))
    flags = imperfect_flags(
        traced.read()["direct"].to_numpy(), accuracy, np.random.default_rng((*seed, _FLAGS))
    )
    return pa.table(
        {"time_s": time_s, "trajectory": np.zeros(len(flags), int), "los_flag": flags.astype(float)}
    )


def _truth(placed: Output, traced: Output, shard: int) -> pa.Table:
    return placed.read().append_column("los", traced.read()["direct"].cast(pa.float64()))
