"""The paper's L_Tri, on triplets from the dissimilarity."""

import numpy as np
from scipy.spatial.distance import squareform

from unilocpro.dissimilarity.triplets import draw_triplets
from unilocpro.learning.examples import Examples
from unilocpro.learning.term import DRAWN_STEPS, TRIPLETS_PER_STEP, Term, ranking
from unilocpro.settings.learning import Recipe

NEEDS = ("dissimilarity",)


def bind(examples: Examples, recipe: Recipe, rng: np.random.Generator) -> Term | None:
    loss, count = recipe.loss, DRAWN_STEPS * TRIPLETS_PER_STEP
    if not loss.dissimilarity_triplet_weight:
        return None
    triplets = draw_triplets(
        squareform(examples.dissimilarity), loss.triplet_near_m, loss.triplet_far_m, count, rng
    )
    return ranking(loss.dissimilarity_triplet_weight, triplets, recipe)
