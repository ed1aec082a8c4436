"""The one training loop: Adam on whole batches, each divided among the strategy's workers."""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import keras
import numpy as np
import tensorflow as tf

from unilocpro.errors import UserError
from unilocpro.learning.examples import STEPS_PER_VISIT, Examples
from unilocpro.learning.methods import term_module
from unilocpro.learning.network import build_network, scale_setting_variables, to_perceptron
from unilocpro.learning.span import input_basis
from unilocpro.learning.term import Term
from unilocpro.locating.perceptron import Perceptron
from unilocpro.settings.learning import Recipe

_FINAL_RATE_SHARE = 0.01
_ORIGIN_STEP_M = 2000.0

Data = dict[str, tuple[tf.Tensor, ...]]


class Learner:
    """Every worker of `strategy` must build the same learner and make the same calls.

    Args:
        examples: The only batch, or the one that the warm-up uses.
        settings: A whole pipeline serves too.
        visits: For a set of several batches: from a visit's number to its batch and all that follow.
    """

    def __init__(
        self,
        examples: Examples,
        terms: Sequence[str],
        settings: Recipe,
        strategy: tf.distribute.Strategy,
        visits: Callable[[int], Iterator[Examples]] | None = None,
    ) -> None:
        self._settings, self._strategy, self._visits = settings, strategy, visits
        # Training is in single precision, which on a national grid has steps of half a metre.
        self._origin = np.round(np.median(examples.labels, axis=0) / _ORIGIN_STEP_M) * _ORIGIN_STEP_M
        examples = examples.seen_from(self._origin)
        self._span = None if visits else input_basis(examples.features, settings.features)
        if self._span is not None:
            examples = replace(examples, features=examples.features @ self._span)
        self.total_steps = settings.training.warm_up_steps + settings.training.steps
        with strategy.scope():
            shared = strategy.num_replicas_in_sync > 1
            layers = settings.training.layers
            self._network = build_network(
                examples.features, examples.labels, layers, settings.seed, shared=shared
            )
            self._optimiser = keras.optimizers.Adam(
                self._learning_rate, beta_2=0.99, weight_decay=settings.training.weight_decay or None
            )
            self._optimiser.exclude_from_weight_decay(scale_setting_variables(self._network))
            self._optimiser.build(self._network.trainable_variables)

        warm_up = self._bound(["twin" if "twin" in terms else "labels"], examples, 0)
        own = self._bound(terms, examples, 0)
        if not own:
            raise UserError(
                f"nothing to train on: the loss terms {', '.join(terms)} have no weight or no data"
            )
        self._terms, self._own = warm_up | own, list(own)
        self._features, self._unseen = tf.constant(examples.features), examples.unseen
        self._warm_up_data, self._data = _data_of(warm_up), _data_of(own)
        self._visit, self._stream = -1, iter(list[Examples]())
        self._take_step = tf.function(self._run, autograph=False, reduce_retracing=visits is not None)
        self._states = {name: tf.constant(term.state) for name, term in self._terms.items()}
        self.curves: dict[str, list[float]] = {name: [] for name in ("total", *self._states)}

    @property
    def step(self) -> int:
        return len(self.curves["total"])

    def advance(self, steps: int) -> None:
        for step in range(self.step, min(self.step + steps, self.total_steps)):
            own_step = step - self._settings.training.warm_up_steps
            if own_step >= 0:
                self._turn_to(own_step // STEPS_PER_VISIT)
            values, self._states = self._take_step(
                tf.constant(step), self._features, self._data, self._states
            )
            if not np.isfinite(values["total"]):
                raise UserError(
                    f"training diverged at step {step}; lower training.learning_rate or the weights"
                )
            for name, curve in self.curves.items():
                curve.append(float(values[name]))

    def perceptron(self) -> Perceptron:
        *hidden, (kernel, bias) = to_perceptron(self._network).layers
        if self._span is not None:
            hidden[0] = self._span @ hidden[0][0], hidden[0][1]
        return Perceptron((*hidden, (kernel, bias + self._origin)))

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

    def _bound(self, names: Sequence[str], examples: Examples, visit: int) -> dict[str, Term]:
        seeds = {name: (self._settings.seed, zlib.crc32(name.encode()), visit) for name in names}
        modules = {name: term_module(name) for name in names}
        built = {
            name: module.bind(examples, self._settings, np.random.default_rng(seeds[name]))
            for name, module in modules.items()
            if examples.lacks.isdisjoint(module.NEEDS)
        }
        return {name: term for name, term in built.items() if term and term.weight > 0}

    def _turn_to(self, visit: int) -> None:
        if self._visits is None or visit == self._visit:
            return
        if self._visit < 0:
            self._stream = self._visits(visit)
        examples, self._visit = next(self._stream).seen_from(self._origin), visit
        self._features = tf.constant(examples.features)
        self._data = _data_of(self._bound(self._own, examples, visit))

    def _run(self, step: tf.Tensor, features: tf.Tensor, data: Data, states: dict) -> tuple[dict, dict]:
        result = self._strategy.run(partial(self._replica_step, step, features, data, states))
        return self._strategy.experimental_local_results(result)[0]

    @tf.autograph.experimental.do_not_convert
    def _replica_step(
        self, step: tf.Tensor, features: tf.Tensor, data: Data, states: dict
    ) -> tuple[dict, dict]:
        replica = tf.distribute.get_replica_context()
        samples, workers = tf.shape(features)[0], replica.num_replicas_in_sync
        start, stop = ((replica.replica_id_in_sync_group + end) * samples // workers for end in (0, 1))
        if dropout := self._settings.features.dropout:
            # Drawn for the whole batch, so that the mask does not depend on how the batch is divided.
            chance = tf.random.stateless_uniform(tf.shape(features), (self._settings.seed, step))
            features *= tf.cast(chance >= dropout, tf.float32) / (1 - dropout)
        with tf.GradientTape() as network_tape:
            own = self._network(features[start:stop], training=True)

        # The losses couple all samples: workers pool their outputs, and each takes back its share of the gradient.
        positions = replica.all_reduce(
            tf.distribute.ReduceOp.SUM, tf.pad(own, [(start, samples - stop), (0, 0)])
        )
        # Both phases are in one graph, because tracing and optimising a second one takes seconds.
        values, states, pull = tf.cond(
            step < self._settings.training.warm_up_steps,
            partial(self._losses, positions, step, self._warm_up_data, states),
            partial(self._losses, positions, step, data, states),
        )
        if len(self._unseen):
            pull = tf.tensor_scatter_nd_update(pull, self._unseen[:, None], tf.zeros((len(self._unseen), 2)))
        variables = self._network.trainable_variables
        gradients = network_tape.gradient(own, variables, output_gradients=pull[start:stop])
        self._optimiser.apply(gradients, variables)
        return values, states

    def _losses(
        self, positions: tf.Tensor, step: tf.Tensor, data: Data, states: dict
    ) -> tuple[dict, dict, tf.Tensor]:
        """Each term's value, which is NaN without `data`, the next states, and the total's gradient."""
        values, states = (
            {"total": tf.constant(0.0)} | dict.fromkeys(states, tf.constant(np.nan)),
            dict(states),
        )
        with tf.GradientTape() as tape:
            tape.watch(positions)
            for name, tensors in sorted(data.items()):
                term = self._terms[name]
                values[name], states[name] = term.evaluate(positions, step, states[name], *tensors)
                ramp = tf.minimum(2 * self._progress(step), 1) if term.ramped else 1
                values["total"] += term.weight * ramp * values[name]
        return values, states, tf.convert_to_tensor(tape.gradient(values["total"], positions))


def _data_of(terms: dict[str, Term]) -> Data:
    return {name: term.tensors() for name, term in terms.items()}
