"""Loss terms on the network's outputs, `positions` [samples, 2] in metres. Each is zero over an empty set."""

import tensorflow as tf

# Under every root: the gradient of a distance is undefined at zero.
SOFTENING_M2 = 1e-6


def label_loss(positions: tf.Tensor, labels: tf.Tensor, *, squared: bool) -> tf.Tensor:
    """The mean distance to `labels`, or with `squared` the paper's LoS and fingerprinting losses."""
    distance = _length(positions - labels)
    return _mean(distance**2 if squared else distance)


def pairwise_loss(
    positions: tf.Tensor, pairs: tf.Tensor, dissimilarity: tf.Tensor, weight: tf.Tensor, *, free_scale: bool
) -> tf.Tensor:
    """Σ weight · (distance - β · dissimilarity)² over `pairs` [pairs, 2].

    Args:
        free_scale: Fit β, instead of taking the dissimilarity for metres.
    """
    distance = _apart(positions, pairs[:, 0], pairs[:, 1])
    if not free_scale:
        return tf.reduce_sum(weight * (distance - dissimilarity) ** 2)
    fitted = tf.reduce_sum(weight * distance * dissimilarity), tf.reduce_sum(weight * dissimilarity**2)
    scale = tf.maximum(tf.math.divide_no_nan(*fitted), 1e-6)
    # Measured in units of the fitted scale, the loss gains nothing from shrinking the chart.
    return tf.reduce_sum(weight * (distance / scale - dissimilarity) ** 2) * tf.stop_gradient(scale**2)


@tf.function(jit_compile=True, autograph=False)
def all_pairs_loss(positions: tf.Tensor, dissimilarity: tf.Tensor, weight: tf.Tensor) -> tf.Tensor:
    """`pairwise_loss` at a fixed scale, over matrices [samples, samples]. That saves gathering every pair."""
    return tf.reduce_sum(weight * (distances(positions, positions) - dissimilarity) ** 2)


def distances(sources: tf.Tensor, targets: tf.Tensor) -> tf.Tensor:
    """Shape [sources, targets]."""
    across, along = (sources[:, axis, None] - targets[:, axis] for axis in (0, 1))
    return tf.sqrt(across * across + along * along + SOFTENING_M2)


def triplet_loss(positions: tf.Tensor, triplets: tf.Tensor, margin_m: float) -> tf.Tensor:
    """The mean of max(0, ‖positive - reference‖ - ‖negative - reference‖ + γ); rows start with the reference."""
    near, far = (_apart(positions, triplets[:, 0], triplets[:, other]) for other in (1, 2))
    return _mean(tf.nn.relu(near - far + margin_m))


def range_loss(
    positions: tf.Tensor, pairs: tf.Tensor, shortest_m: tf.Tensor | float, longest_m: tf.Tensor
) -> tf.Tensor:
    """How far, on average, the distances of `pairs` lie outside their allowed range."""
    distance = _apart(positions, pairs[:, 0], pairs[:, 1])
    return _mean(tf.nn.relu(distance - longest_m) + tf.nn.relu(shortest_m - distance))


def median_loss(positions: tf.Tensor, pairs: tf.Tensor, typical_m: tf.Tensor) -> tf.Tensor:
    """Least when half of `pairs` are further apart than is typical. A difference would favour a smaller chart."""
    distance, floor_m = _apart(positions, pairs[:, 0], pairs[:, 1]), typical_m / 4
    return _mean(typical_m * tf.abs(tf.math.log((distance + floor_m) / (typical_m + floor_m))))


def dealt(step: tf.Tensor, per_step: int, *pools: tf.Tensor) -> list[tf.Tensor]:
    """A step's share of pools drawn beforehand, which depends only on its number."""
    start = step % tf.maximum(1, tf.shape(pools[0])[0] // per_step) * per_step
    return [pool[start : start + per_step] for pool in pools]


def _apart(positions: tf.Tensor, first: tf.Tensor, second: tf.Tensor) -> tf.Tensor:
    return _length(tf.gather(positions, first) - tf.gather(positions, second))


def _length(vectors: tf.Tensor) -> tf.Tensor:
    return tf.sqrt(tf.reduce_sum(vectors * vectors, axis=1) + SOFTENING_M2)


def _mean(values: tf.Tensor) -> tf.Tensor:
    return tf.reduce_sum(values) / tf.cast(tf.maximum(tf.size(values), 1), values.dtype)
