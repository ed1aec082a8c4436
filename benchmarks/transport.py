"""One training step's OT loss and gradient, against POT's Sinkhorn computing the same gradient."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import ot
import tensorflow as tf
from scipy.spatial.distance import cdist

from benchmarks.agreement import compare_steps
from benchmarks.harness import PIPELINE, Result, regions, timed
from unilocpro.arrays import Floats
from unilocpro.learning.losses import SOFTENING_M2
from unilocpro.learning.sinkhorn import sinkhorn_loss
from unilocpro.maps.prior import draw_positions

SAMPLES, POINTS = 1250, 12_482
# About what dropout and one update move an output by, from one step to the next.
JITTER_M, STEPS_BEFORE = 0.5, 30
SHARPNESS, ITERATIONS = PIPELINE.transport.sharpness_per_m, PIPELINE.transport.iterations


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

    @tf.function(autograph=False)
    def ours(positions: tf.Tensor, potential: tf.Tensor) -> tuple[tf.Tensor, ...]:
        with tf.GradientTape() as tape:
            tape.watch(positions)
            loss, potential = sinkhorn_loss(
                positions,
                targets,
                mass,
                potential,
                sharpness_per_m=SHARPNESS,
                iterations=ITERATIONS,
                differentiate_iterations=False,
            )
        return loss, tape.gradient(loss, positions), potential

    potential = tf.zeros(POINTS)
    for _ in range(STEPS_BEFORE):
        earlier, positions = potential, tf.constant(rng.normal(places, JITTER_M), tf.float32)
        potential = ours(positions, earlier)[2]
    ours_s, (loss, gradient, _) = timed(lambda: ours(positions, earlier))

    # POT needs this of TensorFlow.
    tf.experimental.numpy.experimental_enable_numpy_behavior()

    def by_pot(start: Floats, iterations: int) -> tuple[tf.Tensor, tf.Tensor]:
        """As in ours, the plan is a constant for the gradient."""
        scalings = tf.constant(np.log(start), tf.float32), tf.zeros(POINTS)
        with tf.GradientTape() as tape:
            tape.watch(positions)
            cost = tf.sqrt(ot.dist(positions, targets) + SOFTENING_M2)
            with tape.stop_recording():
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

    kernel = np.exp(-SHARPNESS * np.sqrt(cdist(positions, grid, "sqeuclidean") + SOFTENING_M2))
    warm, cold = _row_scale(kernel, np.exp(earlier.numpy())), np.full(SAMPLES, 1 / SAMPLES)
    error = _marginal_error(kernel, np.exp(potential.numpy()))
    starts = (
        ("from the same warm start", warm, ITERATIONS, 10),
        ("POT started cold", cold, _iterations_to_reach(error, kernel, cold), None),
    )
    for name, start, iterations, target in starts:
        baseline_s, (value, theirs) = timed(partial(by_pot, start, iterations), 2)
        agrees, answers = compare_steps(float(loss), gradient.numpy(), float(value), theirs.numpy())
        work = f"OT loss and gradient, 1,250 x 12,482, {name}"
        yield Result(
            work, "a step", ours_s, baseline_s, target, agrees, f"{answers}; POT ran {iterations} iterations"
        )


def _row_scale(kernel: Floats, column_scale: Floats) -> Floats:
    return 1 / SAMPLES / (kernel @ column_scale)


def _marginal_error(kernel: Floats, column_scale: Floats) -> float:
    return np.abs(column_scale * (_row_scale(kernel, column_scale) @ kernel) - 1 / POINTS).sum()


def _iterations_to_reach(error: float, kernel: Floats, row_scale: Floats) -> int:
    """POT's own updates, counted until the columns' marginal is as close as ours."""
    iterations, reached = 0, np.inf
    while reached > error:
        column_scale = 1 / POINTS / (row_scale @ kernel)
        row_scale = _row_scale(kernel, column_scale)
        iterations, reached = iterations + 1, _marginal_error(kernel, column_scale)
    return iterations
