"""The OT loss by Sinkhorn iterations, stable in single precision at any distance."""

import tensorflow as tf

from unilocpro.learning.losses import distances

# The scalings grow by at most the ratio of the masses in one iteration. Folding them into the potential
# this often keeps them in range.
_ITERATIONS_PER_KERNEL = 10
# How firmly the unbalanced plan keeps to the prior: 1 is the balanced plan, and 0 ignores the prior.
FIRMNESS = 0.7
# A place that nobody visits counts as having this share of its mass, so that its pull stays bounded.
_EMPTY_SHARE = 1e-3


def sinkhorn_loss(
    positions: tf.Tensor,
    targets: tf.Tensor,
    mass: tf.Tensor,
    potential: tf.Tensor,
    *,
    sharpness_per_m: float,
    iterations: int,
    differentiate_iterations: bool,
) -> tuple[tf.Tensor, tf.Tensor]:
    """⟨Γ, C⟩ for the entropic plan Γ = diag(a) exp(-εC) diag(b) from `positions` to `targets`.

    Args:
        positions: Shape [samples, 2], of equal mass.
        targets, mass: Shapes [points, 2] and [points].
        potential: log b to start from, shape [points]: zeros, or what the last step returned.
        differentiate_iterations: Otherwise the plan is a constant, which at convergence gives the exact
            gradient of the entropic objective at a fraction of the cost.

    Returns:
        The loss in metres, and the potential to start the next step from.
    """
    sources = positions if differentiate_iterations else tf.stop_gradient(positions)
    cost = distances(sources, targets)
    affinity = -sharpness_per_m * cost
    share = 1 / tf.cast(tf.shape(positions)[0], cost.dtype)
    for done in range(0, iterations, _ITERATIONS_PER_KERNEL):
        # Shifted so that every row and every column holds a one: no sum can underflow to zero.
        logits = affinity + potential
        logits -= tf.stop_gradient(tf.reduce_max(logits, axis=1, keepdims=True))
        column_peak = tf.stop_gradient(tf.reduce_max(logits, axis=0))
        kernel = tf.exp(logits - column_peak)
        column_scale = tf.exp(column_peak)
        for _ in range(min(_ITERATIONS_PER_KERNEL, iterations - done)):
            row_scale = share / tf.linalg.matvec(kernel, column_scale)
            column_scale = mass / tf.linalg.matvec(kernel, row_scale, transpose_a=True)
        potential = potential - column_peak + tf.math.log(column_scale)
    row_scale = share / tf.linalg.matvec(kernel, column_scale)
    loss = tf.reduce_sum(row_scale * tf.linalg.matvec(kernel * cost, column_scale))
    if not differentiate_iterations:
        sums = (kernel / cost) @ (column_scale[:, None] * _homogeneous(targets))
        loss += _pull(positions, row_scale[:, None] * sums)
    return loss, tf.stop_gradient(potential - tf.reduce_mean(potential))


def unbalanced_loss(
    positions: tf.Tensor,
    targets: tf.Tensor,
    mass: tf.Tensor,
    evidence: tf.Tensor,
    potential: tf.Tensor,
    *,
    sharpness_per_m: float,
) -> tuple[tf.Tensor, tf.Tensor]:
    """⟨Γ, C⟩ for a plan that also follows `evidence` [samples, points], and keeps to `mass` only loosely.

    This is one iteration of unbalanced Sinkhorn, which converges over the steps of training
    much faster than the positions move. The other arguments and the result are those of `sinkhorn_loss`.
    """
    sources = tf.stop_gradient(positions)
    cost = distances(sources, targets)
    plan = tf.nn.softmax(evidence - sharpness_per_m * cost + (potential + tf.math.log(mass)))
    plan /= tf.cast(tf.shape(positions)[0], cost.dtype)
    filled = tf.reduce_sum(plan, axis=0) / mass
    loss = tf.reduce_sum(plan * cost) + _pull(positions, (plan / cost) @ _homogeneous(targets))
    return loss, FIRMNESS * (potential - tf.math.log(filled + _EMPTY_SHARE))


def _homogeneous(targets: tf.Tensor) -> tf.Tensor:
    return tf.pad(targets, [(0, 0), (0, 1)], constant_values=1)


def _pull(positions: tf.Tensor, sums: tf.Tensor) -> tf.Tensor:
    """Zero, with the gradient Σⱼ Γᵢⱼ (xᵢ - yⱼ) / Cᵢⱼ, from `sums` = (Γ / C) [y 1].

    That is one product, where automatic differentiation would make many passes.
    """
    sources = tf.stop_gradient(positions)
    return tf.reduce_sum((positions - sources) * (sources * sums[:, 2:] - sums[:, :2]))
