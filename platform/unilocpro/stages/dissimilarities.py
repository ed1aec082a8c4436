"""Dissimilarities of the training samples, in blocks of rows. Joined, the blocks are in SciPy's `pdist` order."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.spatial.distance import squareform

from unilocpro.arrays import Floats, Ints
from unilocpro.dissimilarity.fusion import fuse
from unilocpro.dissimilarity.geodesic import geodesic, neighbour_graph
from unilocpro.dissimilarity.gospa import gospa
from unilocpro.dissimilarity.point_sets import PointSets, early_path_masses, upper_pairs
from unilocpro.dissimilarity.wasserstein import wasserstein
from unilocpro.radio.paths import PathSets
from unilocpro.settings.pipeline import Pipeline
from unilocpro.settings.site import Site
from unilocpro.stages.execution import Stage
from unilocpro.stages.samples import Selection, read_measured
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Output

BLOCKS = 4


def dissimilarity_stage(store: Folder, paths: Stage, selection: Selection, pipeline: Pipeline) -> Stage:
    """Each stage's key holds only its own settings, so a sweep recomputes only what a setting touches."""
    settings, chosen = pipeline.dissimilarity, (paths.output, selection, pipeline.site)

    def stage(name: str, work: Callable[..., Floats], inputs: tuple[Stage, ...], *arguments: Any) -> Stage:
        return Stage(
            Output.keyed(store, name, 1, *arguments, shards=BLOCKS), partial(_block, work, arguments), inputs
        )

    direct = stage("gospa", _gospa, (paths,), *chosen, settings.cutoff_m)
    along_graph = stage("geodesic-gospa", _geodesic, (direct,), direct.output, settings.neighbours)
    moved = stage("wasserstein", _wasserstein, (paths,), *chosen, settings.path_decay_per_m)
    blend = (along_graph.output, moved.output, settings.fusion_threshold_m, settings.fusion_decay_per_m)
    fused = stage("fused", _fused, (along_graph, moved), *blend)
    return {option.output.name: option for option in (along_graph, moved, fused)}[settings.metric]


def read_dissimilarity(output: Output) -> Floats:
    return output.read()["metres"].to_numpy()


def _block(work: Callable[..., Floats], arguments: tuple[Any, ...], block: int) -> pa.Table:
    return pa.table({"metres": work(*arguments, block).astype(np.float32)})


def _rows(count: int, block: int) -> tuple[int, int]:
    """Later rows hold fewer pairs, so later blocks take more of them."""
    start, stop = (round(count * (1 - np.sqrt(1 - edge / BLOCKS))) for edge in (block, block + 1))
    return start, stop


def _chosen_pairs(paths: Output, selection: Selection, block: int) -> tuple[PathSets, Ints]:
    everything = read_measured(paths).paths
    chosen = everything[selection.rows(everything)]
    return chosen, upper_pairs(*_rows(len(chosen), block), len(chosen))


def _gospa(paths: Output, selection: Selection, site: Site, cutoff_m: float, block: int) -> Floats:
    chosen, pairs = _chosen_pairs(paths, selection, block)
    return gospa(PointSets.of(chosen, site), pairs, cutoff_m=cutoff_m)


def _wasserstein(paths: Output, selection: Selection, site: Site, decay_per_m: float, block: int) -> Floats:
    chosen, pairs = _chosen_pairs(paths, selection, block)
    return wasserstein(PointSets.of(chosen, site), early_path_masses(chosen, decay_per_m), pairs)


def _geodesic(direct: Output, neighbours: int, block: int) -> Floats:
    matrix = squareform(read_dissimilarity(direct))
    sources = np.arange(*_rows(len(matrix), block))
    return geodesic(neighbour_graph(matrix, neighbours), sources)[sources[:, None] < np.arange(len(matrix))]


def _fused(along_graph: Output, moved: Output, threshold_m: float, decay_per_m: float, block: int) -> Floats:
    parts = (output.read_shard(block)["metres"].to_numpy() for output in (along_graph, moved))
    return fuse(*parts, threshold_m=threshold_m, decay_per_m=decay_per_m)
