"""A first chart, by classical scaling of the dissimilarity."""

from scipy.spatial.distance import squareform

from unilocpro.arrays import Metres
from unilocpro.dissimilarity.embedding import classical_scaling
from unilocpro.learning.examples import Examples

NEEDS = ("dissimilarity",)


def labels(examples: Examples, true: Metres | None) -> Metres:
    return classical_scaling(squareform(examples.dissimilarity))
