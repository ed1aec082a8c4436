"""Dissimilarities within each training batch, in blocks of rows."""

from typing import Any

import numpy as np
import pyarrow as pa

from unilocpro.arrays import Floats
from unilocpro.dissimilarity.baselines import seconds_apart
from unilocpro.dissimilarity.metric import Block, Reading
from unilocpro.dissimilarity.table import metric_named
from unilocpro.locating.features import impulse_responses
from unilocpro.runtime.stages import Stage
from unilocpro.settings.site import Site
from unilocpro.stages.csi import kept_table
from unilocpro.stages.paths import Selection
from unilocpro.storage.columns import rows_of
from unilocpro.storage.outputs import Output

# A set of several batches has enough tasks with one block for each.
_BLOCKS_OF_A_LONE_BATCH = 4


def _blocks(selection: Selection) -> int:
    return _BLOCKS_OF_A_LONE_BATCH if selection.batches == 1 else 1


def _dissimilarity(
    shard: int,
    selection: Selection,
    name: str,
    site: Site,
    sources: dict[Reading, Output],
    built_on: list[Output],
    settings: list[Any],
) -> pa.Table:
    """`sources` has the angle-delay features under `responses` and the observations under `seconds`, if it reads them."""
    metric, (batch, block) = metric_named(name), divmod(shard, _blocks(selection))
    rows, paths = selection.read(batch)
    given: dict[Reading, Any] = {"site": site, "paths": paths}
    if "responses" in sources:
        given["responses"] = impulse_responses(rows_of(sources["responses"].read()["features"])[rows], site)
    if "seconds" in sources:
        observed = kept_table(sources["seconds"]).take(rows)
        given["seconds"] = seconds_apart(observed["time_s"].to_numpy(), observed["trajectory"].to_numpy())
    values = metric.compute(
        Block.numbered(block, _blocks(selection), len(rows)),
        *(given[reading] for reading in metric.reads),
        *(read_dissimilarity(output, selection, batch) for output in built_on),
        *settings,
    )
    return pa.table({"dissimilarity": values.astype(np.float32)})


DISSIMILARITY = Stage(
    "dissimilarity", 2, _dissimilarity, lambda selection, *_: selection.batches * _blocks(selection)
)


def read_dissimilarity(output: Output, selection: Selection, batch: int) -> Floats:
    shards = range(batch * _blocks(selection), (batch + 1) * _blocks(selection))
    return np.concatenate([output.read_shard(shard)["dissimilarity"].to_numpy() for shard in shards])
