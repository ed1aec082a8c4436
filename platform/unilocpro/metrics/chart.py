"""How well a chart keeps the true geometry, whatever its rotation, offset and scale."""

import numpy as np
from scipy.spatial.distance import pdist, squareform

from unilocpro.arrays import Floats, Metres

# These scores compare all pairs; above this many samples an even subset stands for the rest.
MAX_SAMPLES = 3000
NEIGHBOUR_SHARE = 0.05


def chart_scores(true: Metres, chart: Floats) -> dict[str, float]:
    """Continuity, trustworthiness and Kruskal stress of `chart` [samples, 2], with 5% of samples as neighbours."""
    stride = -(-len(true) // MAX_SAMPLES)
    true_distance, chart_distance = pdist(true[::stride]), pdist(chart[::stride])
    true_rank, chart_rank = _ranks(true_distance), _ranks(chart_distance)
    neighbours = max(1, int(NEIGHBOUR_SHARE * len(true_rank)))
    return {
        "continuity": _rank_agreement(true_rank, chart_rank, neighbours),
        "trustworthiness": _rank_agreement(chart_rank, true_rank, neighbours),
        "stress": kruskal_stress(true_distance, chart_distance),
    }


def kruskal_stress(true_distance: Metres, distance: Floats) -> float:
    """‖D - βE‖ / ‖D‖ at the best scale β, for true distances D and others E of the same pairs."""
    true_distance, distance = true_distance.ravel().astype(float), distance.ravel().astype(float)
    scale = true_distance @ distance / (distance @ distance) if distance.any() else 0
    return float(np.linalg.norm(true_distance - scale * distance) / np.linalg.norm(true_distance))


def _ranks(condensed: Floats) -> np.ndarray:
    distance = squareform(condensed)
    np.fill_diagonal(distance, -1)
    ranks = np.empty(distance.shape, np.int32)
    np.put_along_axis(ranks, distance.argsort(axis=1), np.arange(len(distance)), axis=1)
    return ranks


def _rank_agreement(chosen_by: np.ndarray, judged_by: np.ndarray, neighbours: int) -> float:
    count = len(chosen_by)
    excess = np.maximum(judged_by[chosen_by <= neighbours] - neighbours, 0).sum()
    return float(1 - 2 * excess / (count * neighbours * (2 * count - 3 * neighbours - 1)))
