"""Simulated samples: users are placed in the driver, and Sionna traces them in the workers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa

from unilocpro.arrays import Complexes, Ints
from unilocpro.maps.identification import imperfect_flags
from unilocpro.maps.prior import Density, crowded, draw_positions, grid_positions
from unilocpro.motion.tour import drawn_speeds, short_tour, timestamps
from unilocpro.motion.walks import simulated_walks
from unilocpro.radio.calibration import probe_rows
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.history import apply
from unilocpro.radio.impairments import (
    as_timed,
    heard_at_stations,
    median_power_db,
    simulated_snr_db,
    simulated_turns,
    with_clock_offsets,
)
from unilocpro.radio.paths import PathSets
from unilocpro.radio.soundings import SOUNDING_KEYS, as_sounded
from unilocpro.radio.stations import separated
from unilocpro.runtime.stages import Stage
from unilocpro.settings.simulation import Channel, Tracing
from unilocpro.settings.site import Site
from unilocpro.stages.csi import kept_table, shard_ranges, shards_of
from unilocpro.stages.maps import regions_of, stored_tracer
from unilocpro.storage.columns import path_columns, paths_of, points_of
from unilocpro.storage.outputs import Output

SPLITS = ("train", "test", "validation")
# Each use of randomness has a stream of its own, so that changing one setting leaves the other draws alone.
_PLACES, _SPEEDS, _FLAGS, _NOISE, _CLOCK, _SOUNDINGS, _TURNS = range(7)
RADIO_STREAM = 300
_MOST_MEDIAN_SHARDS = 40

Seed = tuple[int, int]


@dataclass(frozen=True)
class Walkers:
    samples: int
    interval_s: float
    speed_m_per_s: float
    spread_m_per_s: float
    crowding: float


def _users(
    shard: int,
    regions: Output,
    density: Density | None,
    count: int,
    grid_m: float | None,
    crowding: float,
    seed: Seed,
) -> pa.Table:
    rng, outdoors = np.random.default_rng((*seed, _PLACES)), regions_of(regions).outdoors
    if grid_m is None:
        positions = draw_positions(outdoors, count, rng, crowded(outdoors, density, crowding))
    else:
        positions = grid_positions(outdoors, grid_m, count, rng)
    x, y = positions[short_tour(positions)].T
    return pa.table({"sample_id": np.arange(len(x)), "x": x, "y": y})


def _walkers(
    shard: int, regions: Output, density: Density | None, count: int, users: Walkers, seed: Seed
) -> pa.Table:
    rng, outdoors = np.random.default_rng((*seed, _PLACES)), regions_of(regions).outdoors
    starts = draw_positions(
        outdoors, -(-count // users.samples), rng, crowded(outdoors, density, users.crowding)
    )
    paces = drawn_speeds(users.speed_m_per_s, users.spread_m_per_s, len(starts), rng)
    positions, time_s, walk = simulated_walks(outdoors, starts, count, users.interval_s, paces, rng)
    x, y = positions.T
    return pa.table({"sample_id": np.arange(count), "x": x, "y": y, "time_s": time_s, "trajectory": walk})


def _channels(shard: int, count: int, users: Output, scene: Output, site: Site, tracing: Tracing) -> pa.Table:
    own = shard_ranges(count)[shard]
    paths, direct, _ = stored_tracer(scene, site).trace(points_of(kept_table(users))[own], tracing)
    return pa.table({"sample_id": own, "direct": direct, **path_columns(paths)})


def _observations(
    shard: int,
    users: Output,
    channels: Output,
    speed: float,
    spread: float,
    accuracy: float | None,
    seed: Seed,
) -> pa.Table:
    """Without an `accuracy` there are no LoS flags. Users who do not walk are passed on a tour."""
    placed = users.read()
    if "time_s" not in placed.column_names:
        time_s = timestamps(points_of(placed), speed, spread, np.random.default_rng((*seed, _SPEEDS)))
        placed = pa.table({"time_s": time_s, "trajectory": np.zeros(len(time_s), int)})
    flags: np.ndarray = np.full(len(placed), np.nan)
    if accuracy is not None:
        direct = channels.read()["direct"].to_numpy()
        flags = imperfect_flags(direct, accuracy, np.random.default_rng((*seed, _FLAGS)))
    return placed.select(["time_s", "trajectory"]).append_column("los_flag", pa.array(flags.astype(float)))


def _truth(shard: int, users: Output, channels: Output) -> pa.Table:
    return users.read().append_column("los", channels.read()["direct"].cast(pa.float64()))


USERS = Stage("users", 1, _users, in_driver=True)
WALKERS = Stage("users", 1, _walkers, in_driver=True)
CHANNELS = Stage("channels", 2, _channels, shards_of)
OBSERVATIONS = Stage("observations", 1, _observations)
TRUTH = Stage("truth", 1, _truth)


@dataclass(frozen=True)
class SimulatedCsi:
    """Made from traced `channels` where it is read. The median user of `reference` sets a fixed noise floor."""

    samples: int
    channels: Output
    site: Site
    channel: Channel
    radios: list[FrontEnd]
    seed: Seed
    reference: Output | None

    def read(self, shard: int) -> Iterator[Complexes]:
        rows = np.array(shard_ranges(self.samples)[shard])
        return self._heard(paths_of(self.channels.read_shard(shard)), rows, shard)

    def read_range(self, start: int, stop: int) -> Complexes:
        return self._rows(np.arange(start, stop), self.channels.shards + 1 + start)

    def probe(self) -> Complexes:
        return self._rows(probe_rows(self.samples, self.site), self.channels.shards)

    def _rows(self, rows: Ints, draw: int) -> Complexes:
        """With other noise than their shards have."""
        picked = [
            rows[(own.start <= rows) & (rows < own.stop)] - own.start for own in shard_ranges(self.samples)
        ]
        parts = [
            paths_of(self.channels.read_shard(shard).take(own))
            for shard, own in enumerate(picked)
            if len(own)
        ]
        return np.concatenate(list(self._heard(PathSets.concatenate(parts), rows, draw)))

    def _heard(self, paths: PathSets, rows: Ints, draw: int) -> Iterator[Complexes]:
        clock, noise = (np.random.default_rng((*self.seed, stream, draw)) for stream in (_CLOCK, _NOISE))
        site, median_db = self.site, _median_power_db(self.reference) if self.reference else None
        clocks = len(self.radios) if site.clock == "independent" else 1
        parts = separated(with_clock_offsets(paths, self.channel.clock_offset_ns, clock, clocks), site)
        snr_db = [simulated_snr_db(part, self.channel.snr_db, median_db) for part in parts]
        heard = heard_at_stations(as_timed(parts, self.channel.radio), site, self.radios, snr_db, noise)
        sounding = np.random.default_rng((*self.seed, _SOUNDINGS, draw))
        keys = self.channel.radio.model_dump(include=SOUNDING_KEYS)
        for csi in heard:
            own, rows = rows[: len(csi)], rows[len(csi) :]
            turn = simulated_turns(self.channel.radio, own, self.samples, csi.shape[1], (*self.seed, _TURNS))
            apply(csi, site, turn, np.zeros(len(csi)))
            yield as_sounded(csi, site, sounding, **keys)


@lru_cache(maxsize=1)
def _median_power_db(channels: Output) -> float:
    shards = range(0, channels.shards, max(1, channels.shards // _MOST_MEDIAN_SHARDS))
    return median_power_db([paths_of(channels.read_shard(shard)) for shard in shards])
