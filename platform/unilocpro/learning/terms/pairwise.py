"""The paper's L_PWD: distances in the chart follow the dissimilarity."""

import numpy as np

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
    pairs, metres = np.triu_indices(samples, 1), examples.dissimilarity.astype(float)
    weight = 1 / np.maximum(metres, _NEAREST_M)
    if reach_m is None:
        drawn, each, per_step = np.arange(len(metres)), weight * 2 / samples**2, len(metres)
    else:
        weight *= np.exp((metres.min() - metres) / reach_m)
        per_step = _PAIRS_PER_STEP
        count = (STEPS_PER_VISIT if examples.thinned else DRAWN_STEPS) * per_step
        drawn = np.repeat(np.arange(len(metres)), rng.multinomial(count, weight / weight.sum()))
        rng.shuffle(drawn)
        # Scaled so that a collapsed chart would cost what it does under the paper's loss.
        each = np.full(len(drawn), metres.mean() / max(np.mean(metres[drawn] ** 2), 1e-12) / per_step)
    # Without anchors or a map, nothing else would hold the scale.
    free_scale = reach_m is not None and (bool(examples.los.any()) or len(examples.targets) > 0)

    def loss(positions: Tensor, step: Tensor, *pools: Tensor) -> Tensor:
        own = pools if reach_m is None else losses.dealt(step, per_step, *pools)
        return losses.pairwise_loss(positions, *own, free_scale=free_scale)

    weighting = recipe.loss.charting_weight * recipe.loss.pairwise_weight
    return Term.stateless(
        weighting, loss, np.column_stack([side[drawn] for side in pairs]), metres[drawn], each
    )
