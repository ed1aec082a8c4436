"""The paper's L_PWD: distances in the chart follow the dissimilarity."""

import numpy as np
from scipy.spatial.distance import squareform

from unilocpro.learning.examples import STEPS_PER_VISIT, Examples
from unilocpro.learning.term import DRAWN_STEPS, Tensor, Term
from unilocpro.settings.learning import Recipe

NEEDS = ("dissimilarity",)
_PAIRS_PER_STEP = 40_000
# The paper divides by the dissimilarity, which can be zero.
_NEAREST_M = 1.0


def bind(examples: Examples, recipe: Recipe, rng: np.random.Generator) -> Term:
    from unilocpro.learning import losses

    assert examples.dissimilarity is not None
    samples, reach_m = len(examples.labels), recipe.loss.pairwise_reach_m
    metres, weighting = (
        examples.dissimilarity.astype(float),
        recipe.loss.charting_weight * recipe.loss.pairwise_weight,
    )
    weight = 1 / np.maximum(metres, _NEAREST_M)
    if reach_m is None:
        return Term.stateless(
            weighting,
            lambda positions, step, *matrices: losses.all_pairs_loss(positions, *matrices),
            squareform(metres),
            squareform(weight / samples**2),
        )
    weight *= np.exp((metres.min() - metres) / reach_m)
    count = (STEPS_PER_VISIT if examples.thinned else DRAWN_STEPS) * _PAIRS_PER_STEP
    drawn = np.repeat(np.arange(len(metres)), rng.multinomial(count, weight / weight.sum()))
    rng.shuffle(drawn)
    # Scaled so that a collapsed chart would cost what it does under the paper's loss.
    each = np.full(len(drawn), metres.mean() / max(np.mean(metres[drawn] ** 2), 1e-12) / _PAIRS_PER_STEP)
    # Without anchors or a map, nothing else would hold the scale.
    free_scale = bool(examples.los.any()) or len(examples.targets) > 0

    def loss(positions: Tensor, step: Tensor, *pools: Tensor) -> Tensor:
        return losses.pairwise_loss(
            positions, *losses.dealt(step, _PAIRS_PER_STEP, *pools), free_scale=free_scale
        )

    pairs = np.column_stack([side[drawn] for side in np.triu_indices(samples, 1)])
    return Term.stateless(weighting, loss, pairs, metres[drawn], each)
