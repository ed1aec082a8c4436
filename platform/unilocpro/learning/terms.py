"""Loss terms bound to a batch. A new term is one function here and one line in `TERMS`."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import tensorflow as tf
from scipy.spatial.distance import squareform

from unilocpro.dissimilarity.triplets import draw_triplets
from unilocpro.learning import losses
from unilocpro.learning.examples import STEPS_PER_VISIT, Examples
from unilocpro.learning.sinkhorn import sinkhorn_loss
from unilocpro.settings.pipeline import Pipeline

_PAIRS_PER_STEP = 40_000
_TRIPLETS_PER_STEP = 12_000
# Pairs and triplets are drawn for this many steps, and then used again.
_DRAWN_STEPS = 20
# The paper divides by the dissimilarity, which can be zero.
_NEAREST_M = 1.0
# Without LoS anchors there is no speed to turn metres into seconds; the paper's T_L spans this many samples.
_SAMPLES_IN_NEAR_WINDOW = 8
# The median of noisy steps pulls more weakly than exact steps do.
_THINNED_SPEED_GAIN = 3


@dataclass(frozen=True)
class Term:
    """Attributes:
    evaluate: From positions, the step's number, the state and then `data` to the loss and the next state.
    data: All that differs from batch to batch, so that one compiled step serves them all.
    ramped: Its weight grows over the first half of training. At full strength it would freeze the start.
    """

    weight: float
    evaluate: Callable[..., tuple[tf.Tensor, tf.Tensor]]
    data: tuple[np.ndarray, ...]
    state: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))
    ramped: bool = False

    def tensors(self) -> tuple[tf.Tensor, ...]:
        return tuple(
            tf.constant(part, tf.float32 if part.dtype.kind == "f" else tf.int32) for part in self.data
        )


def _stateless(
    weight: float, loss: Callable[..., tf.Tensor], *data: np.ndarray, ramped: bool = False
) -> Term:
    return Term(
        weight,
        lambda positions, step, state, *data: (loss(positions, step, *data), state),
        data,
        ramped=ramped,
    )


def _dealt(step: tf.Tensor, per_step: int, *pools: tf.Tensor) -> list[tf.Tensor]:
    """A step's share of pools drawn beforehand, which depends only on its number."""
    start = step % tf.maximum(1, tf.shape(pools[0])[0] // per_step) * per_step
    return [pool[start : start + per_step] for pool in pools]


def _fitting(weight: float, rows: np.ndarray, labels: np.ndarray, settings: Pipeline) -> Term:
    def loss(positions: tf.Tensor, step: tf.Tensor, rows: tf.Tensor, labels: tf.Tensor) -> tf.Tensor:
        return losses.label_loss(tf.gather(positions, rows), labels, squared=settings.loss.squared_errors)

    return _stateless(weight, loss, rows, labels)


def _labels(examples: Examples, settings: Pipeline, rng: np.random.Generator) -> Term:
    return _fitting(1.0, np.arange(len(examples.labels)), examples.labels, settings)


def _twin(examples: Examples, settings: Pipeline, rng: np.random.Generator) -> Term:
    return _fitting(settings.twin.label_weight, examples.placed_rows, examples.placed, settings)


def _los(examples: Examples, settings: Pipeline, rng: np.random.Generator) -> Term:
    anchors = np.flatnonzero(examples.los)
    return _fitting(settings.loss.los_weight, anchors, examples.labels[anchors], settings)


def _pairwise(examples: Examples, settings: Pipeline, rng: np.random.Generator) -> Term | None:
    if examples.dissimilarity is None:
        return None
    samples, reach_m = len(examples.labels), settings.loss.pairwise_reach_m
    pairs, metres = np.triu_indices(samples, 1), examples.dissimilarity.astype(float)
    weight = 1 / np.maximum(metres, _NEAREST_M)
    if reach_m is None:
        drawn, each, per_step = np.arange(len(metres)), weight * 2 / samples**2, len(metres)
    else:
        weight *= np.exp((metres.min() - metres) / reach_m)
        per_step = _PAIRS_PER_STEP
        count = (STEPS_PER_VISIT if examples.thinned else _DRAWN_STEPS) * per_step
        drawn = np.repeat(np.arange(len(metres)), rng.multinomial(count, weight / weight.sum()))
        rng.shuffle(drawn)
        # Scaled so that a collapsed chart would cost what it does under the paper's loss.
        each = np.full(len(drawn), metres.mean() / max(np.mean(metres[drawn] ** 2), 1e-12) / per_step)
    # Without anchors or a map, nothing else would hold the scale.
    free_scale = reach_m is not None and (bool(examples.los.any()) or len(examples.targets) > 0)

    def loss(positions: tf.Tensor, step: tf.Tensor, *pools: tf.Tensor) -> tf.Tensor:
        dealt = pools if reach_m is None else _dealt(step, per_step, *pools)
        return losses.pairwise_loss(positions, *dealt, free_scale=free_scale)

    weighting = settings.loss.charting_weight * settings.loss.pairwise_weight
    return _stateless(weighting, loss, np.column_stack([side[drawn] for side in pairs]), metres[drawn], each)


def _transport(examples: Examples, settings: Pipeline, rng: np.random.Generator) -> Term | None:
    if examples.los.all() or not len(examples.targets):
        return None
    transport = settings.transport
    # XLA makes the backward pass through the iterations four times faster, and gains nothing otherwise.
    solve = (
        tf.function(sinkhorn_loss, jit_compile=True) if transport.differentiate_iterations else sinkhorn_loss
    )

    def evaluate(
        positions: tf.Tensor, step: tf.Tensor, potential: tf.Tensor, hidden: tf.Tensor, *grid: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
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
    return Term(settings.loss.transport_weight, evaluate, data, np.zeros(len(examples.targets), np.float32))


def _timed_triplets(
    examples: Examples, settings: Pipeline, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    loss, seconds = settings.loss, examples.timeline.steps()[1]
    if not len(seconds):
        return np.zeros((0, 3), int), np.zeros(0)
    speed = examples.timeline.speed(examples.labels, examples.los)
    near_s = (
        loss.triplet_near_m / speed.typical if speed else _SAMPLES_IN_NEAR_WINDOW * float(np.median(seconds))
    )
    far_s = near_s * loss.triplet_far_m / loss.triplet_near_m
    return examples.timeline.triplets(near_s, far_s, _DRAWN_STEPS * _TRIPLETS_PER_STEP, rng)


def _ranking(weight: float, triplets: np.ndarray, settings: Pipeline) -> Term | None:
    def loss(positions: tf.Tensor, step: tf.Tensor, triplets: tf.Tensor) -> tf.Tensor:
        (dealt,) = _dealt(step, _TRIPLETS_PER_STEP, triplets)
        return losses.triplet_loss(positions, dealt, settings.loss.triplet_margin_m)

    return _stateless(settings.loss.charting_weight * weight, loss, triplets) if len(triplets) else None


def _triplet(examples: Examples, settings: Pipeline, rng: np.random.Generator) -> Term | None:
    return _ranking(settings.loss.triplet_weight, _timed_triplets(examples, settings, rng)[0], settings)


def _dissimilarity_triplet(examples: Examples, settings: Pipeline, rng: np.random.Generator) -> Term | None:
    loss, count = settings.loss, _DRAWN_STEPS * _TRIPLETS_PER_STEP
    if examples.dissimilarity is None or not loss.dissimilarity_triplet_weight:
        return None
    triplets = draw_triplets(
        squareform(examples.dissimilarity), loss.triplet_near_m, loss.triplet_far_m, count, rng
    )
    return _ranking(loss.dissimilarity_triplet_weight, triplets, settings)


def _speed(examples: Examples, settings: Pipeline, rng: np.random.Generator) -> Term | None:
    speed = examples.timeline.speed(examples.labels, examples.los)
    if speed is None:
        return None
    triplets, apart_s = _timed_triplets(examples, settings, rng)
    successive, step_s = examples.timeline.steps()

    def loss(
        positions: tf.Tensor, step: tf.Tensor, pairs: tf.Tensor, longest_m: tf.Tensor, *steps: tf.Tensor
    ) -> tf.Tensor:
        pairs, longest_m = _dealt(step, _TRIPLETS_PER_STEP, pairs, longest_m)
        return losses.range_loss(positions, pairs, 0.0, longest_m) + step_loss(positions, *steps)

    # A walk can turn, so only successive samples have a least distance too. Over skipped samples it winds, and
    # the range of speeds says little; their median still holds on average.
    step_loss: Callable[..., tf.Tensor] = losses.median_loss if examples.thinned else losses.range_loss
    speeds = [speed.typical] if examples.thinned else [speed.low, speed.high]
    data = (triplets[:, :2], speed.high * apart_s, successive, *(rate * step_s for rate in speeds))
    weight = settings.loss.speed_weight * (_THINNED_SPEED_GAIN if examples.thinned else 1)
    return _stateless(weight, loss, *data, ramped=True)


TERMS: dict[str, Callable[[Examples, Pipeline, np.random.Generator], Term | None]] = {
    "labels": _labels,
    "twin": _twin,
    "los": _los,
    "pairwise": _pairwise,
    "transport": _transport,
    "triplet": _triplet,
    "dissimilarity_triplet": _dissimilarity_triplet,
    "speed": _speed,
}
