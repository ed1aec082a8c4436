"""Steps must fit the speeds between LoS anchors. A walk can turn, so only successive samples have a least distance."""

import numpy as np

from unilocpro.learning.examples import Examples
from unilocpro.learning.term import Term, walking
from unilocpro.settings.learning import Recipe

NEEDS = ("times", "whole walks")


def bind(examples: Examples, recipe: Recipe, rng: np.random.Generator) -> Term | None:
    from unilocpro.learning.losses import range_loss

    if (speeds := examples.speeds) is None:
        return None
    return walking(recipe.loss.speed_weight, range_loss, [speeds[:, 0], speeds[:, 2]], examples, recipe, rng)
