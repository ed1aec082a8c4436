"""One training step's OT loss and gradient, against POT's Sinkhorn differentiated through."""

from collections.abc import Iterator

import numpy as np
import ot
import tensorflow as tf
from scipy.spatial.distance import cdist
from scipy.special import softmax

from benchmarks.harness import PIPELINE, Result, regions, timed
from unilocpro.arrays import Floats
from unilocpro.learning.sinkhorn import sinkhorn_loss
from unilocpro.maps.prior import draw_positions

SAMPLES, POINTS = 1250, 12_482
# About what dropout and one update move an output by, from one step to the next.
JITTER_M, STEPS_BEFORE = 0.5, 30
SHARPNESS = PIPELINE.transport.sharpness_per_m


def measure() -> Iterator[Result]:
    tf.config.threading.set_intra_op_parallelism_threads(1)
    tf.config.threading.set_inter_op_parallelism_threads(1)
    rng = np.random.default_rng(0)
    places, grid = (draw_positions(regions().nlos, count, rng) for count in (SAMPLES, POINTS))
    targets, mass, share = (
        tf.constant(grid, tf.float32),
        tf.fill([POINTS], 1 / POINTS),
        tf.fill([SAMPLES], 1 / SAMPLES),
    )

    options = PIPELINE.transport.model_dump(exclude={"grid_spacing_m"})

    @tf.function(autograph=False)
    def ours(positions: tf.Tensor, potential: tf.Tensor) -> tuple[tf.Tensor, ...]:
        with tf.GradientTape() as tape:
            tape.watch(positions)
            loss, potential = sinkhorn_loss(positions, targets, mass, potential, **options)
        return loss, tape.gradient(loss, positions), potential

    potential = tf.zeros(POINTS)
    for _ in range(STEPS_BEFORE):
        earlier, positions = potential, tf.constant(rng.normal(places, JITTER_M), tf.float32)
        potential = ours(positions, earlier)[2]
    ours_s, (loss, gradient, _) = timed(lambda: ours(positions, earlier))

    # POT needs this of TensorFlow.
    tf.experimental.numpy.experimental_enable_numpy_behavior()
    logits = -SHARPNESS * cdist(positions, grid)
    error = np.abs(softmax(logits + potential.numpy(), axis=1).sum(axis=0) / SAMPLES - 1 / POINTS).sum()
    kernel = np.exp(logits)
    warm = 1 / SAMPLES / (kernel @ np.exp(earlier.numpy()))
    for name, start, target in (("cold", np.full(SAMPLES, 1 / SAMPLES), 10), ("warm", warm, None)):
        iterations = _iterations_to_reach(error, kernel, start)

        def by_pot(start: Floats = start, iterations: int = iterations) -> tuple[tf.Tensor, tf.Tensor]:
            scalings = tf.constant(np.log(start), tf.float32), tf.zeros(POINTS)
            with tf.GradientTape() as tape:
                tape.watch(positions)
                cost = tf.sqrt(ot.dist(positions, targets) + 1e-3)
                plan = ot.sinkhorn(
                    share,
                    mass,
                    cost,
                    1 / SHARPNESS,
                    numItermax=iterations,
                    stopThr=0,
                    warn=False,
                    warmstart=scalings,
                )
                value = tf.reduce_sum(plan * cost)
            return value, tape.gradient(value, positions)

        baseline_s, (value, through) = timed(by_pot, 2)
        gap, cosine = (
            abs(float(value / loss) - 1),
            1 - cdist(*(np.reshape(g, (1, -1)) for g in (gradient, through)), "cosine").item(),
        )
        answers = f"loss within {gap:.1%}, gradients' cosine {cosine:.2f}; POT took {iterations} iterations to {error:.1%}"
        work = f"OT loss and gradient, 1,250 x 12,482, POT started {name}"
        yield Result(work, "a step", ours_s, baseline_s, target, gap < 0.2 and cosine > 0.5, answers)


def _iterations_to_reach(error: float, kernel: Floats, row_scale: Floats) -> int:
    """POT's own updates, counted until the columns' marginal is as close as ours."""
    iterations, reached = 0, np.inf
    while reached > error:
        column_scale = 1 / POINTS / (row_scale @ kernel)
        row_scale = 1 / SAMPLES / (kernel @ column_scale)
        iterations, reached = iterations + 1, np.abs(column_scale * (row_scale @ kernel) - 1 / POINTS).sum()
    return iterations
