"""Fit the positions that a twin gives."""

import numpy as np

from unilocpro.learning.examples import Examples
from unilocpro.learning.term import Term, fitting
from unilocpro.settings.learning import Recipe

NEEDS = ("twin",)


def bind(examples: Examples, recipe: Recipe, rng: np.random.Generator) -> Term:
    return fitting(recipe.twin.label_weight, examples.placed_rows, examples.placed, recipe)
