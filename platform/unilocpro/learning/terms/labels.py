"""Fit the family's labels."""

import numpy as np

from unilocpro.learning.examples import Examples
from unilocpro.learning.term import Term, fitting
from unilocpro.settings.learning import Recipe

NEEDS = ()


def bind(examples: Examples, recipe: Recipe, rng: np.random.Generator) -> Term:
    return fitting(1.0, np.arange(len(examples.labels)), examples.labels, recipe)
