"""The paper's L_OT: the NLoS estimates spread over the map as the prior says."""

import numpy as np

from unilocpro.learning.examples import Examples
from unilocpro.learning.term import Tensor, Term
from unilocpro.settings.learning import Recipe

NEEDS = ("map",)


def bind(examples: Examples, recipe: Recipe, rng: np.random.Generator) -> Term | None:
    import tensorflow as tf

    from unilocpro.learning.sinkhorn import sinkhorn_loss

    if examples.los.all() or not len(examples.targets):
        return None
    transport = recipe.transport
    # XLA makes the backward pass through the iterations four times faster, and gains nothing otherwise.
    solve = (
        tf.function(sinkhorn_loss, jit_compile=True) if transport.differentiate_iterations else sinkhorn_loss
    )

    def evaluate(
        positions: Tensor, step: Tensor, potential: Tensor, hidden: Tensor, *grid: Tensor
    ) -> tuple[Tensor, Tensor]:
        return solve(
            tf.gather(positions, hidden),
            grid[0],
            grid[1],
            potential,
            sharpness_per_m=transport.sharpness_per_m,
            iterations=transport.iterations,
            differentiate_iterations=transport.differentiate_iterations,
        )

    data = (np.flatnonzero(~examples.los), examples.targets, examples.target_mass)
    return Term(recipe.loss.transport_weight, evaluate, data, np.zeros(len(examples.targets), np.float32))
