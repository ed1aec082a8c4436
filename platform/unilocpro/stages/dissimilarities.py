"""Dissimilarities within each training batch, in blocks of rows. Joined, a batch's blocks are in `pdist` order."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.spatial.distance import pdist, squareform

from unilocpro.arrays import Floats
from unilocpro.dissimilarity import baselines
from unilocpro.dissimilarity.fusion import fuse
from unilocpro.dissimilarity.geodesic import geodesic, neighbour_graph
from unilocpro.dissimilarity.gospa import gospa
from unilocpro.dissimilarity.point_sets import PointSets, early_path_masses, upper_pairs
from unilocpro.dissimilarity.wasserstein import wasserstein
from unilocpro.errors import UserError
from unilocpro.learning.features import impulse_responses
from unilocpro.settings.pipeline import Pipeline
from unilocpro.settings.site import Site
from unilocpro.stages.execution import Stage
from unilocpro.stages.samples import Samples, Selection, angle_delay_stage, kept_table
from unilocpro.storage.columns import rows_of
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Output

IN_METRES = ("fused", "gospa", "geodesic-gospa", "wasserstein")
BASELINES = {
    "cira": baselines.impulse_response_amplitude,
    "frobenius": baselines.frobenius,
    "correlation": baselines.correlation,
    "adp": baselines.angle_delay_profile,
}
# A set of several batches has enough tasks with one block for each.
_BLOCKS_OF_A_LONE_BATCH = 4


def dissimilarity_stage(store: Folder, samples: Samples, selection: Selection, pipeline: Pipeline) -> Stage:
    """Each stage's key holds only its own settings, so a sweep recomputes only what a setting touches."""
    settings, paths, site = pipeline.dissimilarity, samples.paths, pipeline.site

    def stage(name: str, work: Callable[..., Floats], inputs: list[Stage], *options: Any) -> Stage:
        arguments = (*(source.output for source in inputs), *options, selection)
        shards = selection.batches * _blocks(selection)
        return Stage.keyed(store, name, partial(_block, work), inputs, *arguments, shards=shards)

    def named(name: str) -> Stage:
        if name.startswith("geodesic-"):
            return stage(name, _geodesic, [named(name.removeprefix("geodesic-"))], settings.neighbours)
        if name in BASELINES:
            return stage(name, _baseline, [paths, angle_delay_stage(store, samples, paths)], site, name)
        blend = (settings.fusion_threshold_m, settings.fusion_decay_per_m)
        return {
            "gospa": lambda: stage(name, _gospa, [paths], site, settings.cutoff_m),
            "wasserstein": lambda: stage(name, _wasserstein, [paths], site, settings.path_decay_per_m),
            "fused": lambda: stage(name, _fused, [named("geodesic-gospa"), named("wasserstein")], *blend),
            "time": lambda: stage(name, _time, [paths, samples.observations]),
            "adp-time": lambda: stage(name, _adp_time, [paths, samples.observations, named("adp")]),
        }[name]()

    return named(settings.metric)


def read_dissimilarity(output: Output, selection: Selection, batch: int) -> Floats:
    shards = range(batch * _blocks(selection), (batch + 1) * _blocks(selection))
    return np.concatenate([output.read_shard(shard)["dissimilarity"].to_numpy() for shard in shards])


def _blocks(selection: Selection) -> int:
    return _BLOCKS_OF_A_LONE_BATCH if selection.batches == 1 else 1


def _block(work: Callable[..., Floats], *arguments: Any) -> pa.Table:
    *settings, selection, shard = arguments
    values = work(*settings, selection, *divmod(shard, _blocks(selection)))
    return pa.table({"dissimilarity": values.astype(np.float32)})


def _rows(count: int, selection: Selection, block: int) -> tuple[int, int]:
    """Later rows hold fewer pairs, so later blocks take more of them."""
    start, stop = (round(count * (1 - np.sqrt(1 - edge / _blocks(selection)))) for edge in (block, block + 1))
    return start, stop


def _share(condensed: Floats, selection: Selection, block: int) -> Floats:
    matrix = squareform(condensed)
    return matrix[tuple(upper_pairs(*_rows(len(matrix), selection, block), len(matrix)).T)]


def _gospa(
    paths: Output, site: Site, cutoff_m: float, selection: Selection, batch: int, block: int
) -> Floats:
    rows, chosen = selection.read(paths, batch)
    pairs = upper_pairs(*_rows(len(rows), selection, block), len(rows))
    return gospa(PointSets.of(chosen, site), pairs, cutoff_m=cutoff_m)


def _wasserstein(
    paths: Output, site: Site, decay_per_m: float, selection: Selection, batch: int, block: int
) -> Floats:
    rows, chosen = selection.read(paths, batch)
    pairs = upper_pairs(*_rows(len(rows), selection, block), len(rows))
    return wasserstein(PointSets.of(chosen, site), early_path_masses(chosen, decay_per_m), pairs)


def _geodesic(direct: Output, neighbours: int, selection: Selection, batch: int, block: int) -> Floats:
    matrix = squareform(read_dissimilarity(direct, selection, batch))
    sources = np.arange(*_rows(len(matrix), selection, block))
    return geodesic(neighbour_graph(matrix, neighbours), sources)[sources[:, None] < np.arange(len(matrix))]


def _fused(
    along_graph: Output,
    moved: Output,
    threshold_m: float,
    decay_per_m: float,
    selection: Selection,
    batch: int,
    block: int,
) -> Floats:
    shard = batch * _blocks(selection) + block
    parts = (output.read_shard(shard)["dissimilarity"].to_numpy() for output in (along_graph, moved))
    return fuse(*parts, threshold_m=threshold_m, decay_per_m=decay_per_m)


def _baseline(
    paths: Output, angle_delay: Output, site: Site, name: str, selection: Selection, batch: int, block: int
) -> Floats:
    rows, _ = selection.read(paths, batch)
    start, stop = _rows(len(rows), selection, block)
    features = rows_of(angle_delay.read()["features"])[rows[start:]]
    responses = baselines.unit_norm(impulse_responses(features, site))
    matrix = BASELINES[name](responses[: stop - start], responses)
    return matrix[np.arange(len(matrix))[:, None] < np.arange(len(responses))]


def _seconds(paths: Output, observations: Output, selection: Selection, batch: int) -> Floats:
    """|Δt| of all pairs; NaN across trajectories."""
    observed = kept_table(observations).take(selection.read(paths, batch)[0])
    seconds, apart = (pdist(observed[name].to_numpy()[:, None]) for name in ("time_s", "trajectory"))
    seconds[apart > 0] = np.nan
    if np.isnan(seconds).all():
        raise UserError("dissimilarity.metric needs timestamps, and the data has none")
    return seconds


def _time(paths: Output, observations: Output, selection: Selection, batch: int, block: int) -> Floats:
    seconds = _seconds(paths, observations, selection, batch)
    return _share(np.nan_to_num(seconds, nan=float(np.nanmax(seconds))), selection, block)


def _adp_time(
    paths: Output, observations: Output, profile: Output, selection: Selection, batch: int, block: int
) -> Floats:
    seconds = _seconds(paths, observations, selection, batch)
    fused = baselines.fused_with_time(read_dissimilarity(profile, selection, batch), seconds)
    return _share(fused, selection, block)
