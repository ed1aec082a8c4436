"""Simulated samples: users are placed in the driver, and Sionna traces them in the workers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
import pyarrow as pa

from unilocpro.arrays import Complexes, Floats, Ints
from unilocpro.errors import UserError
from unilocpro.learning.locator import chunks
from unilocpro.maps.identification import imperfect_flags
from unilocpro.maps.prior import crowded, draw_positions, grid_points
from unilocpro.maps.tour import short_tour, timestamps
from unilocpro.radio.calibration import probe_rows
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.impairments import heard_csi, power_db, simulated_front_end
from unilocpro.radio.paths import PathSets
from unilocpro.settings.pipeline import Pipeline
from unilocpro.settings.simulation import Channel, Tracing
from unilocpro.settings.site import SPEED_OF_LIGHT, Site
from unilocpro.stages.execution import Stage, here
from unilocpro.stages.mapping import Map, stored_tracer
from unilocpro.stages.samples import Csi, Samples, front_end_stage, kept_table, paths_stage, shard_ranges
from unilocpro.storage.columns import path_columns, paths_of, points_of
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Output, key_of

SPLITS = ("train", "test", "validation")
# Each use of randomness has a stream of its own, so that changing one setting leaves the other draws alone.
_PLACES, _SPEEDS, _FLAGS, _NOISE, _CLOCK = range(5)
_RADIO = 300
_MOST_MEDIAN_SHARDS = 40

Seed = tuple[int, int]


@dataclass(frozen=True)
class _Air:
    """All that lies between traced paths and CSI. The median user of `reference` sets a fixed noise floor."""

    site: Site
    channel: Channel
    radio: FrontEnd
    seed: Seed
    reference: Output | None

    def csi(self, paths: PathSets, draw: int) -> Iterator[Complexes]:
        channel = self.channel
        offset_ns = np.random.default_rng((*self.seed, _CLOCK, draw)).normal(
            0, channel.clock_offset_ns, (len(paths), 1)
        )
        paths = replace(paths, length_m=paths.length_m + offset_ns * 1e-9 * SPEED_OF_LIGHT)
        snr_db = np.full(len(paths), np.inf if channel.snr_db is None else channel.snr_db)
        if self.reference:
            snr_db += power_db(paths) - _median_power_db(self.reference)
        return noisy_csi(
            paths, self.site, self.radio, snr_db, np.random.default_rng((*self.seed, _NOISE, draw))
        )


def simulated_samples(pipeline: Pipeline, split: str, world: Map | None, store: Folder) -> Samples:
    """Every split is heard by one radio, whose front end is learned from the training users."""
    if world is None or world.scene is None:
        raise UserError("simulation needs a Sionna scene in site.map; to use recorded CSI, set data.file")
    users, seed = pipeline.users, (pipeline.seed, SPLITS.index(split))
    training = _channels(pipeline, "train", world, store)
    placed, count, channels = training if split == "train" else _channels(pipeline, split, world, store)
    traced, csi = channels.output, _csi(pipeline, split, count, channels, training[2])
    training_csi = _csi(pipeline, "train", training[1], training[2], training[2])
    front_end, hearing = front_end_stage(store, training_csi, pipeline.estimation, world.regions.area)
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
        front_end,
        hearing,
        paths_stage(store, csi, front_end, hearing),
        Stage.keyed(store, "observations", _observe, [channels], *observing),
        Stage(Output.keyed(store, "truth", 1, traced), partial(_truth, placed, traced), (channels,)),
    )


def _channels(pipeline: Pipeline, split: str, world: Map, store: Folder) -> tuple[Output, int, Stage]:
    """A split's users, their number and their traced paths."""
    site, users, seed = pipeline.site, pipeline.users, (pipeline.seed, SPLITS.index(split))
    assert world.scene is not None
    spacing_m = users.grid_spacing_m if split == "train" and users.placement == "grid" else None
    placing = (getattr(users, split), spacing_m, users.crowding, seed)
    placed = Output.keyed(store, "users", 1, world.output, world.density, placing)
    count = len(here(placed, lambda _: _place(world, *placing)).read())
    traced = Output.keyed(
        store, "channels", 1, world.scene, site, placed, pipeline.tracing, shards=len(shard_ranges(count))
    )
    return placed, count, Stage(traced, partial(_trace, world.scene, site, placed, pipeline.tracing))


def _csi(pipeline: Pipeline, split: str, count: int, channels: Stage, training: Stage) -> Csi:
    site, channel = pipeline.site, pipeline.channel
    radio = simulated_front_end(channel.radio, site, np.random.default_rng((pipeline.seed, _RADIO)))
    fixed = channel.noise_floor == "fixed" and channel.snr_db is not None
    air = _Air(site, channel, radio, (pipeline.seed, SPLITS.index(split)), training.output if fixed else None)
    read, probe = partial(_read_shard, air, channels.output), partial(_probe, air, channels.output, count)
    return Csi(key_of(channels.output, air), site, count, read, (channels, *[training] * fixed), probe=probe)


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


def _read_shard(air: _Air, traced: Output, shard: int) -> Iterator[Complexes]:
    return air.csi(paths_of(traced.read_shard(shard)), shard)


def _probe(air: _Air, traced: Output, count: int) -> Complexes:
    return np.concatenate(list(air.csi(_picked(traced, probe_rows(count, air.site), count), traced.shards)))


@lru_cache(maxsize=1)
def _median_power_db(traced: Output) -> float:
    every = max(1, traced.shards // _MOST_MEDIAN_SHARDS)
    powers = np.concatenate(
        [power_db(paths_of(traced.read_shard(shard))) for shard in range(0, traced.shards, every)]
    )
    return float(np.median(powers[np.isfinite(powers)])) if np.isfinite(powers).any() else 0.0


def _picked(traced: Output, rows: Ints, count: int) -> PathSets:
    shards = [(shard, rows[np.isin(rows, own)] - own.start) for shard, own in enumerate(shard_ranges(count))]
    return PathSets.concatenate(
        [paths_of(traced.read_shard(shard).take(own)) for shard, own in shards if len(own)]
    )


def noisy_csi(
    paths: PathSets, site: Site, front_end: FrontEnd, snr_db: Floats, rng: np.random.Generator
) -> Iterator[Complexes]:
    """The CSI of `paths`, a few samples at a time, each at its own `snr_db`."""
    for start, stop in chunks(0, len(paths), site):
        yield heard_csi(paths[start:stop], site, front_end, snr_db[start:stop], rng)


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
