"""Loss terms bound to a training set. A new term is one function here and one line in `TERMS`."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import tensorflow as tf

from unilocpro.learning import losses
from unilocpro.learning.examples import Examples
from unilocpro.learning.sinkhorn import sinkhorn_loss
from unilocpro.settings.pipeline import Pipeline

_POOL = 1_000_000
_PAIRS_PER_STEP = 40_000
_TRIPLETS_PER_STEP = 12_000
# The paper divides by the dissimilarity, which can be zero.
_NEAREST_M = 1.0
# Without LoS anchors there is no speed to turn metres into seconds; the paper's T_L spans this many samples.
_SAMPLES_IN_NEAR_WINDOW = 8

Evaluate = Callable[[tf.Tensor, tf.Tensor, tf.Tensor], tuple[tf.Tensor, tf.Tensor]]


@dataclass(frozen=True)
class Term:
    """Attributes:
    evaluate: From positions, the step's number and the term's state to its loss and its next state.
    ramped: Its weight grows over the first half of training. At full strength it would freeze the start.
    """

    weight: float
    evaluate: Evaluate
    state: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))
    ramped: bool = False


def _stateless(
    weight: float, loss: Callable[[tf.Tensor, tf.Tensor], tf.Tensor], ramped: bool = False
) -> Term:
    return Term(weight, lambda positions, step, state: (loss(positions, step), state), ramped=ramped)


def _tensor(values: np.ndarray) -> tf.Tensor:
    return tf.constant(values, tf.float32 if values.dtype.kind == "f" else tf.int32)


def _dealer(per_step: int, *pools: np.ndarray) -> Callable[[tf.Tensor], list[tf.Tensor]]:
    """Deal out pools drawn beforehand, so that a step's share depends only on its number."""
    tensors, hands = [_tensor(pool) for pool in pools], max(1, len(pools[0]) // per_step)
    return lambda step: [pool[step % hands * per_step : (step % hands + 1) * per_step] for pool in tensors]


def _labels(examples: Examples, settings: Pipeline, rng: np.random.Generator) -> Term:
    labels, squared = _tensor(examples.labels), settings.loss.squared_errors
    return _stateless(1.0, lambda positions, _: losses.label_loss(positions, labels, squared=squared))


def _los(examples: Examples, settings: Pipeline, rng: np.random.Generator) -> Term:
    anchors, labels = _tensor(np.flatnonzero(examples.los)), _tensor(examples.labels[examples.los])
    loss = settings.loss
    return _stateless(
        loss.los_weight,
        lambda positions, _: losses.label_loss(
            tf.gather(positions, anchors), labels, squared=loss.squared_errors
        ),
    )


def _pairwise(examples: Examples, settings: Pipeline, rng: np.random.Generator) -> Term | None:
    if examples.dissimilarity is None:
        return None
    samples, reach_m = len(examples.features), settings.loss.pairwise_reach_m
    pairs, metres = np.column_stack(np.triu_indices(samples, 1)), examples.dissimilarity.astype(float)
    weight = 1 / np.maximum(metres, _NEAREST_M)
    if reach_m is None:
        deal = _dealer(len(pairs), pairs, metres, weight * 2 / samples**2)
    else:
        weight *= np.exp((metres.min() - metres) / reach_m)
        drawn = rng.choice(len(pairs), _POOL, p=weight / weight.sum())
        # Scaled so that a collapsed chart would cost what it does under the paper's loss.
        each = metres.mean() / max(np.mean(metres[drawn] ** 2), 1e-12) / _PAIRS_PER_STEP
        deal = _dealer(_PAIRS_PER_STEP, pairs[drawn], metres[drawn], np.full(_POOL, each))
    # Without anchors or a map, nothing else would hold the scale.
    free_scale = reach_m is not None and (bool(examples.los.any()) or len(examples.targets) > 0)
    return _stateless(
        settings.loss.charting_weight * settings.loss.pairwise_weight,
        lambda positions, step: losses.pairwise_loss(positions, *deal(step), free_scale=free_scale),
    )


def _transport(examples: Examples, settings: Pipeline, rng: np.random.Generator) -> Term | None:
    if examples.los.all() or not len(examples.targets):
        return None
    hidden = _tensor(np.flatnonzero(~examples.los))
    targets, mass, transport = _tensor(examples.targets), _tensor(examples.target_mass), settings.transport

    def evaluate(positions: tf.Tensor, step: tf.Tensor, potential: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return sinkhorn_loss(
            tf.gather(positions, hidden),
            targets,
            mass,
            potential,
            sharpness_per_m=transport.sharpness_per_m,
            iterations=transport.iterations,
            differentiate_iterations=transport.differentiate_iterations,
        )

    return Term(settings.loss.transport_weight, evaluate, np.zeros(len(examples.targets), np.float32))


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
    return examples.timeline.triplets(
        near_s, near_s * loss.triplet_far_m / loss.triplet_near_m, _POOL // 4, rng
    )


def _triplet(examples: Examples, settings: Pipeline, rng: np.random.Generator) -> Term | None:
    triplets, _ = _timed_triplets(examples, settings, rng)
    deal, loss = _dealer(_TRIPLETS_PER_STEP, triplets), settings.loss
    term = _stateless(
        loss.charting_weight * loss.triplet_weight,
        lambda positions, step: losses.triplet_loss(positions, deal(step)[0], loss.triplet_margin_m),
    )
    return term if len(triplets) else None


def _speed(examples: Examples, settings: Pipeline, rng: np.random.Generator) -> Term | None:
    speed = examples.timeline.speed(examples.labels, examples.los)
    if speed is None:
        return None
    triplets, seconds = _timed_triplets(examples, settings, rng)
    # A walk can turn, so only successive samples have a least distance too.
    deal = _dealer(_TRIPLETS_PER_STEP, triplets[:, :2], 0 * seconds, speed.high * seconds)
    pairs, seconds = examples.timeline.steps()
    steps = [_tensor(values) for values in (pairs, speed.low * seconds, speed.high * seconds)]
    return _stateless(
        settings.loss.speed_weight,
        lambda positions, step: (
            losses.range_loss(positions, *deal(step)) + losses.range_loss(positions, *steps)
        ),
        ramped=True,
    )


TERMS: dict[str, Callable[[Examples, Pipeline, np.random.Generator], Term | None]] = {
    "labels": _labels,
    "los": _los,
    "pairwise": _pairwise,
    "transport": _transport,
    "triplet": _triplet,
    "speed": _speed,
}
