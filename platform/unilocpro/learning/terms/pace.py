"""Over skipped samples a walk winds, and the range of speeds says little. Their median still holds on average."""

import numpy as np

from unilocpro.learning.examples import Examples
from unilocpro.learning.term import Term, walking
from unilocpro.settings.learning import Recipe

NEEDS = ("times", "thinned walks")
# The median of noisy steps pulls more weakly than exact steps do.
_GAIN = 3


def bind(examples: Examples, recipe: Recipe, rng: np.random.Generator) -> Term | None:
    from unilocpro.learning.losses import median_loss

    if (speeds := examples.speeds) is None:
        return None
    return walking(_GAIN * recipe.loss.speed_weight, median_loss, [speeds[:, 1]], examples, recipe, rng)
