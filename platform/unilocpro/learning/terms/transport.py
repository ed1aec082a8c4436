"""The paper's L_OT: the NLoS estimates spread over the map as the prior says, or as their paths do."""

from collections.abc import Callable
from functools import partial

import numpy as np

from unilocpro.learning.examples import Examples
from unilocpro.learning.term import Tensor, Term
from unilocpro.settings.learning import Recipe

NEEDS = ("map",)


def bind(examples: Examples, recipe: Recipe, rng: np.random.Generator) -> Term | None:
    import tensorflow as tf

    from unilocpro.learning.sinkhorn import sinkhorn_loss, unbalanced_loss

    if examples.los.all() or not len(examples.targets):
        return None
    transport = recipe.transport
    data: tuple[np.ndarray, ...] = (
        np.flatnonzero(~examples.los),
        examples.targets,
        examples.target_mass,
    )
    solve: Callable[..., tuple[Tensor, Tensor]]
    if examples.evidence is None:
        solve = partial(
            # XLA makes the backward pass through the iterations four times faster, and gains nothing otherwise.
            tf.function(sinkhorn_loss, jit_compile=True)
            if transport.differentiate_iterations
            else sinkhorn_loss,
            sharpness_per_m=transport.sharpness_per_m,
            iterations=transport.iterations,
            differentiate_iterations=transport.differentiate_iterations,
        )
    else:
        solve = partial(unbalanced_loss, sharpness_per_m=transport.sharpness_per_m)
        data += (examples.evidence,)

    def evaluate(
        positions: Tensor, step: Tensor, potential: Tensor, hidden: Tensor, *grid: Tensor
    ) -> tuple[Tensor, Tensor]:
        return solve(tf.gather(positions, hidden), *(*grid, potential))

    return Term(recipe.loss.transport_weight, evaluate, data, np.zeros(len(examples.targets), np.float32))
