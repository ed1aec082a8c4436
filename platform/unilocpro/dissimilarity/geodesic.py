"""Shortest paths through the neighbour graph of a dissimilarity."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial.distance import squareform

from unilocpro.arrays import Floats, Ints
from unilocpro.dissimilarity.metric import Block, Metric

# SciPy reads a zero as a missing edge, and twin samples are zero apart.
_SHORTEST_EDGE = 1e-12


def neighbour_graph(dissimilarity: Floats, neighbours: int) -> sparse.csr_array:
    """Join each sample to its nearest, and any parts left apart by their shortest links.

    Args:
        dissimilarity: Symmetric, shape [samples, samples].
    """
    count = len(dissimilarity)
    nearest = np.argsort(dissimilarity, axis=1, kind="stable")[:, : neighbours + 1]
    joined = np.zeros((count, count), bool)
    np.put_along_axis(joined, nearest, True, axis=1)
    while True:
        parts, part_of = csgraph.connected_components(sparse.csr_array(joined), directed=False)
        if parts == 1:
            break
        across = np.where(part_of[:, None] != part_of, dissimilarity, np.inf)
        partner, gap = across.argmin(axis=1), across.min(axis=1)
        for part in range(parts):
            sample = np.where(part_of == part, gap, np.inf).argmin()
            joined[sample, partner[sample]] = True
    rows, columns = np.nonzero(joined | joined.T)
    lengths = np.maximum(dissimilarity[rows, columns], _SHORTEST_EDGE)
    return sparse.csr_array(
        (lengths, (rows.astype(np.int32), columns.astype(np.int32))), shape=(count, count)
    )


def geodesic(graph: sparse.csr_array, sources: Ints | None = None) -> Floats:
    """Path lengths from `sources` (by default all) to every sample, shape [sources, samples]."""
    return csgraph.dijkstra(graph, indices=sources)


def along(direct: str, *, in_metres: bool) -> Metric:
    """The geodesic form of the dissimilarity called `direct`."""
    return Metric(_block, built_on=(direct,), settings=("neighbours",), in_metres=in_metres)


def _block(block: Block, direct: Floats, neighbours: int) -> Floats:
    return block.of_rows(
        geodesic(neighbour_graph(squareform(direct), neighbours), np.arange(block.start, block.stop))
    )
