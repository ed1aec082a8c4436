import itertools
from dataclasses import replace

import numpy as np
import ot
import pytest
import tensorflow as tf
from scipy.spatial.distance import cdist, pdist
from scipy.special import xlogy
from sklearn.decomposition import PCA

from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.learning import losses
from unilocpro.learning.examples import Examples
from unilocpro.learning.loop import Learner
from unilocpro.learning.methods import Method, term_module, with_finer_twin
from unilocpro.learning.network import build_network, to_perceptron
from unilocpro.learning.sinkhorn import FIRMNESS, sinkhorn_loss, unbalanced_loss
from unilocpro.learning.span import input_basis, span_of
from unilocpro.motion.timeline import Timeline
from unilocpro.settings.learning import Features

RNG = np.random.default_rng(0)
SOURCES, TARGETS, MASS = RNG.uniform(0, 10, (6, 2)), RNG.uniform(0, 10, (9, 2)), RNG.dirichlet(np.full(9, 5))
SETTINGS = read_pipeline("quickstart", {"training": {"layers": [32, 16], "steps": 400, "warm_up_steps": 20}})


def sinkhorn(positions, iterations=300, through=False, dtype=tf.float64):
    """The loss, and its gradient."""
    positions, *constants = (tf.constant(values, dtype) for values in (positions, TARGETS, MASS, np.zeros(9)))
    with tf.GradientTape() as tape:
        tape.watch(positions)
        options = {"sharpness_per_m": 2 / 3, "iterations": iterations, "differentiate_iterations": through}
        loss, _ = sinkhorn_loss(positions, *constants, **options)
    return float(loss), tape.gradient(loss, positions).numpy()


def pot(positions, *, entropic):
    cost = cdist(positions, TARGETS)
    plan = ot.sinkhorn(np.full(6, 1 / 6), MASS, cost, 1.5, stopThr=1e-14)
    return np.sum(plan * cost) + entropic * 1.5 * xlogy(plan, plan).sum()


@pytest.mark.parametrize("through", [False, True])
def test_the_sinkhorn_loss_and_its_gradient_match_finite_differences_of_pot(through):
    loss, gradient = sinkhorn(SOURCES, 100, through)
    nudges = np.eye(12).reshape(12, 6, 2) * 1e-5
    expected = [
        (pot(SOURCES + h, entropic=not through) - pot(SOURCES - h, entropic=not through)) / 2e-5
        for h in nudges
    ]
    assert loss == pytest.approx(pot(SOURCES, entropic=False), rel=1e-5)
    np.testing.assert_allclose(gradient.ravel(), expected, atol=1e-5)


@pytest.mark.parametrize("through", [False, True])
def test_sinkhorn_is_finite_in_single_precision_kilometres_away_and_on_a_target(through):
    positions = np.vstack([SOURCES[:5] * 1000, TARGETS[:1]])
    loss, gradient = sinkhorn(positions, 25, through, tf.float32)
    assert loss == pytest.approx(cdist(positions, TARGETS).mean(), rel=0.01)
    assert np.isfinite(gradient).all()


def test_the_unbalanced_loss_settles_on_pots_plan():
    evidence, positions = np.random.default_rng(1).normal(size=(6, 9)), tf.constant(SOURCES)
    potential, constants = tf.zeros(9, tf.float64), [tf.constant(part) for part in (TARGETS, MASS, evidence)]
    for _ in range(60):
        with tf.GradientTape() as tape:
            tape.watch(positions)
            loss, potential = unbalanced_loss(positions, *constants, potential, sharpness_per_m=2 / 3)
    cost, firm = cdist(SOURCES, TARGETS), (np.inf, 1.5 * FIRMNESS / (1 - FIRMNESS))
    plan = ot.sinkhorn_unbalanced(np.full(6, 1 / 6), MASS, cost - 1.5 * evidence, 1.5, firm, reg_type="kl")
    assert float(loss) == pytest.approx(np.sum(plan * cost), rel=2e-3)
    pull = np.einsum("st,sta->sa", plan / cost, SOURCES[:, None] - TARGETS)
    np.testing.assert_allclose(tape.gradient(loss, positions), pull, atol=1e-3)


def walk():
    """A winding walk whose first third is in line of sight, with labels that are wrong for the rest."""
    rng, along = np.random.default_rng(0), np.linspace(0, 1, 121)
    true = np.column_stack([60 * along, 10 * np.sin(9 * along)])
    phases, los = true @ rng.normal(0, 0.1, (2, 16)), along < 1 / 3
    features = np.hstack([np.cos(phases), np.sin(phases)]).astype(np.float32)
    time_s = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(true, axis=0), axis=1))])
    labels, timeline = true + ~los[:, None] * (8, -6), Timeline.of(time_s, np.zeros(121, int))
    return true, Examples(features, labels, los, timeline, pdist(true), true[~los], np.full(81, 1 / 81))


def test_the_published_losses_follow_the_papers_formulas():
    true, examples = walk()
    positions, published = (
        true + RNG.normal(0, 2, true.shape),
        Method.named("unilocpro-published").settings(SETTINGS),
    )
    examples = replace(examples, dissimilarity=examples.dissimilarity + 1)

    def term(name):
        bound = term_module(name).bind(examples, published, RNG)
        return float(bound.evaluate(tf.constant(positions, tf.float32), 0, None, *bound.tensors())[0])

    pairwise = 2 * np.sum((pdist(positions) - examples.dissimilarity) ** 2 / examples.dissimilarity) / 121**2
    assert term("pairwise") == pytest.approx(pairwise, rel=1e-4)
    assert term("los") == pytest.approx(
        np.sum((positions - true) ** 2, axis=1)[examples.los].mean(), rel=1e-4
    )
    line = tf.constant([[0.0, 0], [3, 0], [1, 0]])
    assert float(losses.triplet_loss(line, tf.constant([[0, 1, 2], [0, 2, 1]]), 0.1)) == pytest.approx(
        2.1 / 2, rel=1e-4
    )


def test_coincident_points_have_a_finite_gradient():
    positions, pair = tf.Variable(tf.zeros((3, 2))), tf.constant([[0, 1]])
    with tf.GradientTape() as tape:
        loss = losses.pairwise_loss(positions, pair, tf.zeros(1), tf.ones(1), free_scale=True)
        loss += losses.triplet_loss(positions, tf.constant([[0, 1, 2]]), 0.1) + losses.range_loss(
            positions, pair, 1.0, 2.0
        )
    assert np.isfinite(tf.convert_to_tensor(tape.gradient(loss, positions))).all()


def test_the_stored_network_equals_the_keras_one():
    true, examples = walk()
    network = build_network(examples.features, true, (8, 4), 0, shared=False)
    network.set_weights(
        [
            RNG.uniform(0.2, 1, w.shape) * (w.ndim == 1 or RNG.normal(size=w.shape))
            for w in network.get_weights()
        ]
    )
    np.testing.assert_allclose(
        to_perceptron(network)(examples.features), network(examples.features), rtol=1e-3, atol=1e-3
    )


def test_training_corrects_wrong_labels_and_resumes_to_the_same_weights():
    true, examples = walk()
    whole, resumed = (
        Learner(examples, Method.named("unilocpro").terms, SETTINGS, tf.distribute.get_strategy())
        for _ in range(2)
    )
    whole.advance(40)
    resumed.restore(whole.checkpoint())
    for learner in (whole, resumed):
        learner.advance(1000)
    np.testing.assert_equal(resumed.checkpoint(), whole.checkpoint())
    assert np.linalg.norm(whole.perceptron()(examples.features) - true, axis=1).mean() < 2


def test_no_loss_teaches_the_network_through_an_unseen_sample():
    true, examples = walk()
    unseen, rows = np.arange(42, 121, 6), np.arange(121)

    def outputs(moved_rows):
        placed = true + 30 * np.isin(rows, moved_rows)[:, None]
        given = replace(examples, placed_rows=rows, placed=placed, unseen=unseen)
        learner = Learner(given, ["twin"], SETTINGS, tf.distribute.get_strategy())
        learner.advance(30)
        return learner.perceptron()(examples.features)

    right = outputs([])
    np.testing.assert_allclose(outputs(unseen), right, atol=1e-4)
    assert np.abs(outputs(unseen - 1) - right).max() > 0.1


def test_weight_decay_shrinks_the_hidden_kernels_alone():
    _, examples = walk()

    def after_one_step(decay):
        settings = SETTINGS.changed({"training.weight_decay": decay})
        learner = Learner(examples, ["labels"], settings, tf.distribute.get_strategy())
        start = learner.checkpoint()
        learner.advance(1)
        return start, learner.checkpoint()

    (start, plain), (_, decayed) = after_one_step(None), after_one_step(2)
    changed = [name for name in plain if not np.array_equal(plain[name], decayed[name])]
    assert [plain[name].shape for name in changed] == [(32, 32), (32, 16)]
    for name in changed:
        np.testing.assert_allclose(plain[name] - decayed[name], 2 * 0.005 * start[name], atol=1e-6)


def test_a_large_set_gets_more_steps_and_a_decay_unless_one_is_given():
    def training(batches, decay):
        settings = SETTINGS.changed({"training.weight_decay": decay})
        chosen = Method.named("unilocpro").in_batches(settings, batches).training
        return chosen.steps, chosen.weight_decay

    assert [training(1, None), training(9, None), training(9, 0)] == [(400, None), (1200, 1), (1200, 0)]


def test_a_large_recording_gets_a_finer_twin_up_to_the_most_users():
    def effort(samples):
        settings = with_finer_twin(SETTINGS, samples)
        return settings.twin.users, settings.training.steps

    assert [effort(4000), effort(64_000), effort(40_000_000)] == [(3000, 400), (6000, 800), (20_000, 4000)]


def test_the_free_scale_gives_no_reward_for_shrinking_the_chart():
    positions, pairs = tf.Variable(SOURCES), tf.constant(np.column_stack(np.triu_indices(6, 1)))
    with tf.GradientTape() as tape:
        loss = losses.pairwise_loss(positions, pairs, RNG.uniform(1, 9, 15), np.ones(15), free_scale=True)
    gradient = tf.convert_to_tensor(tape.gradient(loss, positions)).numpy()
    assert np.abs(gradient).max() > 1 and np.sum(gradient * SOURCES) == pytest.approx(0, abs=1e-3)


def test_a_resumed_training_goes_on_with_the_same_batch_of_a_stream():
    _, examples = walk()
    shorter = np.arange(121) < 100
    other = replace(
        examples,
        features=examples.features[shorter],
        labels=examples.labels[shorter],
        los=examples.los[shorter],
        timeline=Timeline.of(np.full(100, np.nan), np.zeros(100, int)),
        dissimilarity=None,
    )

    def visits(first):
        return ([examples, other][visit % 2] for visit in itertools.count(first))

    whole, resumed = (
        Learner(examples, Method.named("unilocpro").terms, SETTINGS, tf.distribute.get_strategy(), visits)
        for _ in range(2)
    )
    whole.advance(35)
    resumed.restore(whole.checkpoint())
    for learner in (whole, resumed):
        learner.advance(20)
    np.testing.assert_allclose(resumed.curves["total"], whole.curves["total"], rtol=1e-4)
    assert np.isfinite(whole.curves["pairwise"][20:50:10]).tolist() == [True, False, True]


def test_training_on_a_national_grid_is_as_exact_as_at_the_origin():
    _, near = walk()
    origin = np.array([500_000.0, 5_400_000.0])
    learners = [
        Learner(examples, ["labels"], SETTINGS, tf.distribute.get_strategy())
        for examples in (near, near.seen_from(-origin))
    ]
    for learner in learners:
        learner.advance(5)
    at_origin, far = (learner.perceptron()(near.features) for learner in learners)
    np.testing.assert_allclose(far - origin, at_origin, atol=0.01)


def test_features_wider_than_their_batch_are_trained_in_their_span_and_stored_whole():
    true, examples = walk()
    wide = examples.features @ np.random.default_rng(1).normal(size=(32, 500)).astype(np.float32) + 3
    span = span_of(wide)
    assert span.shape[1] <= 32
    np.testing.assert_allclose(pdist(wide @ span), pdist(wide), rtol=0.01)
    settings = SETTINGS.changed({"features": {"kind": "angle-delay", "dropout": 0}, "training.steps": 150})
    learner = Learner(
        replace(examples, features=wide, labels=true), ["labels"], settings, tf.distribute.get_strategy()
    )
    learner.advance(200)
    assert np.linalg.norm(learner.perceptron()(wide) - true, axis=1).mean() < 0.5


def test_the_strongest_directions_are_those_of_scikit_learn_once_phases_are_scaled_down():
    features = np.random.default_rng(2).normal(size=(30, 80)) * np.linspace(3, 1, 80)
    settings = Features(kind="angle-delay", dropout=0, phase_weight=0.2, directions=4)
    expected = PCA(4, svd_solver="full").fit_transform(features * np.repeat([1, 0.2], 40))
    np.testing.assert_allclose(pdist(features @ input_basis(features, settings)), pdist(expected))


def test_the_loss_over_all_pairs_is_the_papers_formula():
    wanted = pdist(TARGETS[:6]) + 1
    examples = replace(walk()[1], labels=SOURCES, dissimilarity=wanted)
    term = term_module("pairwise").bind(examples, SETTINGS.changed({"loss.pairwise_reach_m": None}), RNG)
    loss, _ = term.evaluate(tf.constant(SOURCES, tf.float32), 0, None, *term.tensors())
    assert float(loss) == pytest.approx(2 * np.sum((pdist(SOURCES) - wanted) ** 2 / wanted) / 36, rel=1e-4)
