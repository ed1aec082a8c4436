"""The paper's L_Tri, on triplets from timestamps."""

import numpy as np

from unilocpro.learning.examples import Examples
from unilocpro.learning.term import Term, ranking, timed_triplets
from unilocpro.settings.learning import Recipe

NEEDS = ("times",)


def bind(examples: Examples, recipe: Recipe, rng: np.random.Generator) -> Term | None:
    return ranking(recipe.loss.triplet_weight, timed_triplets(examples, recipe, rng)[0], recipe)
