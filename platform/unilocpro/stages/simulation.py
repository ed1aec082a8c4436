"""Simulated samples: users are placed in the driver, and Sionna traces them in the workers."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from unilocpro.arrays import Complexes, Floats
from unilocpro.errors import UserError
from unilocpro.learning.locator import chunks
from unilocpro.maps.identification import imperfect_flags
from unilocpro.maps.prior import crowded, draw_positions, grid_points
from unilocpro.maps.tour import short_tour, timestamps
from unilocpro.radio.channel import add_noise, synthesise_csi
from unilocpro.radio.paths import PathSets
from unilocpro.settings.pipeline import Pipeline
from unilocpro.settings.simulation import Channel, Tracing
from unilocpro.settings.site import SPEED_OF_LIGHT, Site
from unilocpro.stages.execution import Stage, here
from unilocpro.stages.mapping import Map, stored_tracer
from unilocpro.stages.samples import Csi, Samples, kept_table, paths_stage, shard_ranges
from unilocpro.storage.columns import path_columns, paths_of, points_of
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Output, key_of

SPLITS = ("train", "test", "validation")
# Each use of randomness has a stream of its own, so that changing one setting leaves the other draws alone.
_PLACES, _SPEEDS, _FLAGS, _NOISE, _CLOCK = range(5)

Seed = tuple[int, int]


def simulated_samples(pipeline: Pipeline, split: str, world: Map | None, store: Folder) -> Samples:
    if world is None or world.scene is None:
        raise UserError("simulation needs a Sionna scene in site.map; to use recorded CSI, set data.file")
    site, users, seed = pipeline.site, pipeline.users, (pipeline.seed, SPLITS.index(split))
    count = getattr(users, split)
    spacing_m = users.grid_spacing_m if split == "train" and users.placement == "grid" else None
    placing = (count, spacing_m, users.crowding, seed)
    placed = Output.keyed(store, "users", 1, world.output, world.density, placing)
    count = len(here(placed, lambda _: _place(world, *placing)).read())

    traced = Output.keyed(
        store, "channels", 1, world.scene, site, placed, pipeline.tracing, shards=len(shard_ranges(count))
    )
    channels = Stage(traced, partial(_trace, world.scene, site, placed, pipeline.tracing))
    synthesise = partial(_synthesise, traced, site, pipeline.channel, seed)
    csi = Csi(key_of(traced, pipeline.channel), site, count, synthesise, (channels,))
    flagless = split == "train" and not pipeline.identification.chosen_rule.startswith("flag")
    observing = (
        placed,
        traced,
        users.speed_m_per_s,
        users.speed_spread_m_per_s,
        None if flagless else pipeline.identification.accuracy,
        seed,
    )
    return Samples(
        csi,
        paths_stage(store, csi, pipeline.estimation),
        Stage.keyed(store, "observations", _observe, [channels], *observing),
        Stage(Output.keyed(store, "truth", 1, traced), partial(_truth, placed, traced), (channels,)),
    )


def _place(world: Map, count: int, spacing_m: float | None, crowding: float, seed: Seed) -> pa.Table:
    rng = np.random.default_rng((*seed, _PLACES))
    if spacing_m is None:
        outdoors = world.regions.outdoors
        positions = draw_positions(outdoors, count, rng, crowded(outdoors, world.density, crowding))
    else:
        positions = rng.permutation(grid_points(world.regions.outdoors, spacing_m))[:count]
        if not len(positions):
            raise UserError(
                f"no point of a grid with users.grid_spacing_m = {spacing_m:g} is in the user region"
            )
    x, y = positions[short_tour(positions)].T
    return pa.table({"sample_id": np.arange(len(x)), "x": x, "y": y})


def _trace(scene: Output, site: Site, placed: Output, tracing: Tracing, shard: int) -> pa.Table:
    positions = points_of(kept_table(placed))
    users = shard_ranges(len(positions))[shard]
    paths, direct, _ = stored_tracer(scene, site).trace(positions[users], tracing)
    return pa.table({"sample_id": users, "direct": direct, **path_columns(paths)})


def _synthesise(traced: Output, site: Site, channel: Channel, seed: Seed, shard: int) -> Iterator[Complexes]:
    table = traced.read_shard(shard)
    paths = paths_of(table)
    offset_ns = np.random.default_rng((*seed, _CLOCK, shard)).normal(
        0, channel.clock_offset_ns, (len(paths), 1)
    )
    paths = replace(paths, length_m=paths.length_m + offset_ns * 1e-9 * SPEED_OF_LIGHT)
    snr_db = np.full(len(paths), np.inf if channel.snr_db is None else channel.snr_db)
    return noisy_csi(paths, site, snr_db, np.random.default_rng((*seed, _NOISE, shard)))


def noisy_csi(paths: PathSets, site: Site, snr_db: Floats, rng: np.random.Generator) -> Iterator[Complexes]:
    """The CSI of `paths`, a few samples at a time, each at its own `snr_db`."""
    for start, stop in chunks(0, len(paths), site):
        csi = synthesise_csi(paths[start:stop], site)
        for row in np.flatnonzero(np.isfinite(snr_db[start:stop])):
            csi[row] = add_noise(csi[row], snr_db[start + row], rng)
        yield csi


def _observe(
    placed: Output,
    traced: Output,
    speed: float,
    spread: float,
    accuracy: float | None,
    seed: Seed,
    shard: int,
) -> pa.Table:
    time_s = timestamps(points_of(placed.read()), speed, spread, np.random.default_rng((*seed, _SPEEDS)))
    flags: np.ndarray = np.full(len(time_s), np.nan)
    if accuracy is not None:
        direct = traced.read()["direct"].to_numpy()
        flags = imperfect_flags(direct, accuracy, np.random.default_rng((*seed, _FLAGS)))
    return pa.table(
        {"time_s": time_s, "trajectory": np.zeros(len(flags), int), "los_flag": flags.astype(float)}
    )


def _truth(placed: Output, traced: Output, shard: int) -> pa.Table:
    return placed.read().append_column("los", traced.read()["direct"].cast(pa.float64()))
