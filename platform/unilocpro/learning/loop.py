"""The one training loop: full-batch Adam, with the batch divided among the strategy's workers."""

import zlib
from collections.abc import Mapping, Sequence
from functools import partial

import keras
import numpy as np
import tensorflow as tf

from unilocpro.errors import UserError
from unilocpro.learning.examples import Examples
from unilocpro.learning.network import build_network, to_perceptron
from unilocpro.learning.perceptron import Perceptron
from unilocpro.learning.terms import TERMS, Term
from unilocpro.settings.pipeline import Pipeline

_FINAL_RATE_SHARE = 0.01


class Learner:
    """Every worker of `strategy` must build the same learner and make the same calls."""

    def __init__(
        self, examples: Examples, terms: Sequence[str], settings: Pipeline, strategy: tf.distribute.Strategy
    ) -> None:
        self._settings, self._strategy = settings, strategy
        self._features = tf.constant(examples.features)
        self.total_steps = settings.training.warm_up_steps + settings.training.steps
        with strategy.scope():
            shared = strategy.num_replicas_in_sync > 1
            layers = settings.training.layers
            self._network = build_network(
                examples.features, examples.labels, layers, settings.seed, shared=shared
            )
            self._optimiser = keras.optimizers.Adam(self._learning_rate, beta_2=0.99)
            self._optimiser.build(self._network.trainable_variables)

        def bound(names: Sequence[str]) -> dict[str, Term]:
            seeds = {name: (settings.seed, zlib.crc32(name.encode())) for name in names}
            built = {
                name: TERMS[name](examples, settings, np.random.default_rng(seeds[name])) for name in names
            }
            return {name: term for name, term in built.items() if term and term.weight > 0}

        warm_up, own = bound(["labels"]), bound(terms)
        if not own:
            raise UserError(
                f"nothing to train on: the loss terms {', '.join(terms)} have no weight or no data"
            )
        self._warm_up_step, self._own_step = (
            tf.function(partial(self._run, phase)) for phase in (warm_up, own)
        )
        self._states = {name: tf.constant(term.state) for name, term in (warm_up | own).items()}
        self.curves: dict[str, list[float]] = {name: [] for name in ("total", *self._states)}

    @property
    def step(self) -> int:
        return len(self.curves["total"])

    def advance(self, steps: int) -> None:
        for step in range(self.step, min(self.step + steps, self.total_steps)):
            take_step = self._warm_up_step if step < self._settings.training.warm_up_steps else self._own_step
            values, self._states = take_step(tf.constant(step), self._states)
            if not np.isfinite(values["total"]):
                raise UserError(
                    f"training diverged at step {step}; lower training.learning_rate or the weights"
                )
            for name, curve in self.curves.items():
                curve.append(float(values.get(name, np.nan)))

    def perceptron(self) -> Perceptron:
        return to_perceptron(self._network)

    def checkpoint(self) -> dict[str, np.ndarray]:
        """Everything that later steps depend on."""
        arrays = {f"variable-{index}": variable.numpy() for index, variable in enumerate(self._variables())}
        arrays |= {f"state-{name}": state.numpy() for name, state in self._states.items()}
        return arrays | {f"curve-{name}": np.array(curve) for name, curve in self.curves.items()}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        for index, variable in enumerate(self._variables()):
            variable.assign(arrays[f"variable-{index}"])
        self._states = {name: tf.constant(arrays[f"state-{name}"]) for name in self._states}
        self.curves = {name: arrays[f"curve-{name}"].tolist() for name in self.curves}

    def _variables(self) -> list[keras.Variable]:
        return [*self._network.weights, *self._optimiser.variables]

    def _progress(self, step: tf.Tensor) -> tf.Tensor:
        training = self._settings.training
        return tf.maximum(tf.cast(step, tf.float32) - training.warm_up_steps, 0) / training.steps

    def _learning_rate(self) -> tf.Tensor:
        decay = (1 + tf.cos(np.pi * self._progress(self._optimiser.iterations))) / 2
        return self._settings.training.learning_rate * (_FINAL_RATE_SHARE + (1 - _FINAL_RATE_SHARE) * decay)

    def _run(
        self, terms: dict[str, Term], step: tf.Tensor, states: dict[str, tf.Tensor]
    ) -> tuple[dict, dict]:
        result = self._strategy.run(partial(self._replica_step, terms), (step, states))
        return self._strategy.experimental_local_results(result)[0]

    def _replica_step(
        self, terms: dict[str, Term], step: tf.Tensor, states: dict[str, tf.Tensor]
    ) -> tuple[dict, dict]:
        replica = tf.distribute.get_replica_context()
        samples, workers = self._features.shape[0], replica.num_replicas_in_sync
        start, stop = ((replica.replica_id_in_sync_group + end) * samples // workers for end in (0, 1))
        features = self._features
        if dropout := self._settings.features.dropout:
            # Drawn for the whole batch, so that the mask does not depend on how the batch is divided.
            chance = tf.random.stateless_uniform(features.shape, (self._settings.seed, step))
            features *= tf.cast(chance >= dropout, tf.float32) / (1 - dropout)
        with tf.GradientTape() as network_tape:
            own = self._network(features[start:stop], training=True)

        # The losses couple all samples: workers pool their outputs, and each takes back its share of the gradient.
        positions = replica.all_reduce(
            tf.distribute.ReduceOp.SUM, tf.pad(own, [(start, samples - stop), (0, 0)])
        )
        values, states = {"total": tf.constant(0.0)}, dict(states)
        with tf.GradientTape() as loss_tape:
            loss_tape.watch(positions)
            for name, term in terms.items():
                values[name], states[name] = term.evaluate(positions, step, states[name])
                ramp = tf.minimum(2 * self._progress(step), 1) if term.ramped else 1
                values["total"] += term.weight * ramp * values[name]
        pull = tf.convert_to_tensor(loss_tape.gradient(values["total"], positions))[start:stop]
        variables = self._network.trainable_variables
        self._optimiser.apply(network_tape.gradient(own, variables, output_gradients=pull), variables)
        return values, states
