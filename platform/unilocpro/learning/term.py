"""A loss term that is bound to a batch, and the kinds of term that several modules make."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.learning.examples import Examples
from unilocpro.settings.learning import Recipe

Tensor = Any

TRIPLETS_PER_STEP = 12_000
# Pairs and triplets are drawn for this many steps, and then used again.
DRAWN_STEPS = 20
# Without LoS anchors there is no speed to turn metres into seconds; the paper's T_L spans this many samples.
_SAMPLES_IN_NEAR_WINDOW = 8


@dataclass(frozen=True)
class Term:
    """Attributes:
    evaluate: From positions, the step's number, the state and then `data` to the loss and the next state.
    data: All that differs from batch to batch, so that one compiled step serves them all.
    ramped: Its weight grows over the first half of training. At full strength it would freeze the start.
    """

    weight: float
    evaluate: Callable[..., tuple[Tensor, Tensor]]
    data: tuple[np.ndarray, ...]
    state: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))
    ramped: bool = False

    @classmethod
    def stateless(
        cls, weight: float, loss: Callable[..., Tensor], *data: np.ndarray, ramped: bool = False
    ) -> Self:
        """`loss` takes positions, the step's number and then `data`."""
        return cls(
            weight,
            lambda positions, step, state, *data: (loss(positions, step, *data), state),
            data,
            ramped=ramped,
        )

    def tensors(self) -> tuple[Tensor, ...]:
        import tensorflow as tf

        return tuple(
            tf.constant(part, tf.float32 if part.dtype.kind == "f" else tf.int32) for part in self.data
        )


def fitting(weight: float, rows: Ints, labels: Metres, recipe: Recipe) -> Term:
    """Pulls the outputs of `rows` toward `labels`."""
    import tensorflow as tf

    from unilocpro.learning.losses import label_loss

    def loss(positions: Tensor, step: Tensor, rows: Tensor, labels: Tensor) -> Tensor:
        return label_loss(tf.gather(positions, rows), labels, squared=recipe.loss.squared_errors)

    return Term.stateless(weight, loss, rows, labels)


def ranking(weight: float, triplets: Ints, recipe: Recipe) -> Term | None:
    from unilocpro.learning.losses import dealt, triplet_loss

    def loss(positions: Tensor, step: Tensor, triplets: Tensor) -> Tensor:
        return triplet_loss(
            positions, dealt(step, TRIPLETS_PER_STEP, triplets)[0], recipe.loss.triplet_margin_m
        )

    return Term.stateless(recipe.loss.charting_weight * weight, loss, triplets) if len(triplets) else None


def timed_triplets(examples: Examples, recipe: Recipe, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """And the seconds between each reference and its positive."""
    loss, seconds = recipe.loss, examples.timeline.steps()[1]
    if not len(seconds):
        return np.zeros((0, 3), int), np.zeros(0)
    speed = examples.speed
    near_s = (
        loss.triplet_near_m / speed.typical if speed else _SAMPLES_IN_NEAR_WINDOW * float(np.median(seconds))
    )
    far_s = near_s * loss.triplet_far_m / loss.triplet_near_m
    return examples.timeline.triplets(near_s, far_s, DRAWN_STEPS * TRIPLETS_PER_STEP, rng)


def walking(
    weight: float,
    step_loss: Callable[..., Tensor],
    speeds: list[Floats],
    examples: Examples,
    recipe: Recipe,
    rng: np.random.Generator,
) -> Term:
    """A speed limit between samples close in time, plus `step_loss` of successive ones at each of `speeds` [samples]."""
    from unilocpro.learning.losses import dealt, range_loss

    def loss(positions: Tensor, step: Tensor, pairs: Tensor, longest_m: Tensor, *steps: Tensor) -> Tensor:
        pairs, longest_m = dealt(step, TRIPLETS_PER_STEP, pairs, longest_m)
        return range_loss(positions, pairs, 0.0, longest_m) + step_loss(positions, *steps)

    assert examples.speeds is not None
    (triplets, apart_s), (successive, step_s) = (
        timed_triplets(examples, recipe, rng),
        examples.timeline.steps(),
    )
    data = (
        triplets[:, :2],
        examples.speeds[triplets[:, 0], 2] * apart_s,
        successive,
        *(rate[successive[:, 0]] * step_s for rate in speeds),
    )
    return Term.stateless(weight, loss, *data, ramped=True)
