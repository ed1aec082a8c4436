"""The paper's L_LoS: hold LoS samples to their model-based positions."""

import numpy as np

from unilocpro.learning.examples import Examples
from unilocpro.learning.term import Term, fitting
from unilocpro.settings.learning import Recipe

NEEDS = ("map",)


def bind(examples: Examples, recipe: Recipe, rng: np.random.Generator) -> Term:
    anchors = np.flatnonzero(examples.los)
    return fitting(recipe.loss.los_weight, anchors, examples.labels[anchors], recipe)
