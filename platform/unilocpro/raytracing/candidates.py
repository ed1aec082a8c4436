"""Sionna's search for candidate paths, with a table in which no two paths can collide. Importing this loads Sionna.

Many rays follow the same chain of surfaces and edges. Sionna keeps one for each receiver, by a table that all
receivers share and that it indexes with a hash. Of two chains that fall on one entry it drops one, however strong.
Here each chain gets a row of its own instead, and each receiver a column.
"""

from itertools import cycle
from typing import Any
from unittest.mock import patch

import drjit as dr
import mitsuba as mi
from sionna.rt.path_solvers import sb_deterministic
from sionna.rt.path_solvers.sb_candidate_generator import SBCandidateGenerator
from sionna.rt.utils import hash_fnv1a


class CandidateSearch(sb_deterministic.SBDeterministicCandidateGenerator):
    """For one transmitter. `full` says whether the last search filled its buffer, and so left candidates out."""

    full = False

    def __call__(self, **search: Any) -> Any:
        receivers = dr.width(search["tgt_positions"])
        # Each bounce of each ray adds one chain at most. Spare rows keep the search for a free one short.
        rows = search["samples_per_src"] * search["max_depth"] * 9 // 8 + 1
        # Sionna has two tables, for two roundings of the geometry, and extends the chains of each in turn.
        keys = cycle([dr.opaque(mi.UInt64, 0, rows) for _ in self.plane_hash_functions])

        def extended(interaction: mi.UInt64, h: mi.UInt64) -> mi.UInt64:
            """The number of the chain `h` with one more interaction. The empty chain's is 0."""
            return mi.UInt64(_row(next(keys), hash_fnv1a(interaction, h=hash_fnv1a(h)))) + 1

        def entry(receiver: mi.UInt, chain: mi.UInt64, *table: object) -> mi.UInt:
            return (mi.UInt(chain) - 1) * receivers + receiver

        with (
            patch.multiple(sb_deterministic, hash_fnv1a=extended, hash_for_target=entry),
            patch.object(SBCandidateGenerator, "MIN_SPEC_COUNT_SIZE", rows * receivers),
        ):
            found = super().__call__(**search)
        self.full = found.paths_counter[0] >= found.buffer_size
        return found


def _row(keys: mi.UInt64, key: mi.UInt64) -> mi.UInt:
    """Where `key` is in `keys`, into which it is put if it is new: open addressing with linear probing."""
    rows = dr.width(keys)
    # Zero marks a free row.
    key = key | 1

    def probe(row: mi.UInt, searching: mi.Bool) -> tuple[mi.UInt, mi.Bool]:
        held, taken = dr.scatter_cas(keys, mi.UInt64(0), key, row)
        searching = ~taken & (held != key)
        return dr.select(searching, (row + 1) % rows, row), searching

    start = (mi.UInt(key % rows), mi.Bool(True))
    return dr.while_loop(start, lambda row, searching: searching, probe)[0]
