from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.stats import multivariate_t
from sklearn.linear_model import LinearRegression

from sites import direct_paths, make_site
from unilocpro.formats.models.model_files import decode_model, encode_model
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.locating.alignment import affinely_aligned
from unilocpro.locating.locator import Locator
from unilocpro.locating.network import Network
from unilocpro.locating.perceptron import Perceptron
from unilocpro.locating.positioning import locate
from unilocpro.locating.receiver import Measured
from unilocpro.locating.sight import SightClassifier, free_space_labels
from unilocpro.maps.regions import Regions
from unilocpro.radio.geometry import model_based_positions
from unilocpro.radio.paths import PathSets

PIPELINE = read_pipeline("quickstart", {})
SITE, ESTIMATION = PIPELINE.site, PIPELINE.estimation


def users(seed):
    """A direct path dwarfs the second; a diffracted one is 30 dB weaker, and has an equal."""
    rng = np.random.default_rng(seed)
    los, length_m = rng.random(300) < 0.4, rng.uniform(70, 120, (300, 1)) + np.array([0, 25])
    gain = np.where(los[:, None], (1, 0.03), (0.03, 0.03)) * rng.lognormal(0, 0.1, (300, 2)) / length_m
    paths = PathSets(gain + 0j, rng.uniform(-0.4, 0.4, (300, 2, 1)), length_m, np.full(300, 2))
    return paths, los, los | (rng.random(300) < 0.3)


def test_gains_label_the_training_set_and_the_classifier_needs_none():
    paths, los, by_map = users(0)
    labels = free_space_labels(replace(paths, gain=paths.gain * 1e-9), by_map, SITE, ESTIMATION)
    assert labels.tolist() == los.tolist() != by_map.tolist()
    classifier = SightClassifier.fitted(paths, labels, SITE, ESTIMATION, np.random.default_rng(0))
    others, others_los, _ = users(1)
    scaled = replace(others, gain=others.gain * np.random.default_rng(2).lognormal(0, 9, (300, 1)))
    assert np.mean(classifier(scaled, SITE, ESTIMATION) == others_los) > 0.97


def test_samples_that_were_normalised_one_by_one_give_no_labels():
    paths, _, by_map = users(0)
    normalised = replace(paths, gain=paths.gain / np.linalg.norm(paths.gain, axis=1, keepdims=True))
    assert free_space_labels(normalised, by_map, SITE, ESTIMATION) is None


def test_a_networks_law_is_that_of_scipys_multivariate_t_with_strays():
    rng = np.random.default_rng(0)
    unsteadiness_m = rng.uniform(0.1, 2, 20_000)
    errors = 0.7 * unsteadiness_m[:, None] * multivariate_t(np.zeros(2), df=4).rvs(20_000, random_state=rng)
    errors[:4000] = rng.uniform(-50, 50, (4000, 2))
    found = Network(None).calibrated(np.linalg.norm(errors, axis=1), unsteadiness_m, 100.0**2)
    assert (found.scale, found.share) == pytest.approx((0.7, 0.8), rel=0.02)


def test_the_affine_fit_equals_scikit_learns():
    rng = np.random.default_rng(0)
    network = Perceptron(
        tuple((rng.normal(size=shape), rng.normal(size=shape[1])) for shape in ((5, 7), (7, 2)))
    )
    features, true = rng.normal(size=(30, 5)), rng.normal(size=(30, 2))
    expected = LinearRegression().fit(network(features), true).predict(network(features))
    np.testing.assert_allclose(affinely_aligned(network, features, true)(features), expected)


def test_the_geometrys_radius_holds_a_turned_array_and_users_of_other_heights():
    site, rng = make_site(), np.random.default_rng(0)
    true = rng.uniform((-60, 5), (60, 90), (50, 2))
    actual = site.turned(np.radians(0.4)).model_copy(update={"user_height_m": 1.62})
    paths = direct_paths(true, actual)
    found = locate(Locator(site), Measured.of_paths(paths), np.full(50, np.nan))
    error_m = np.linalg.norm(found.xy - true, axis=1)
    np.testing.assert_array_equal(found.xy, model_based_positions(paths, site))
    assert (error_m < found.radius_m).all() and np.median(found.radius_m / error_m) < 3


def test_stored_geometry_doubts_echoes_that_land_in_sight():
    paths, los, _ = users(0)
    places = model_based_positions(paths, SITE)
    edge, far = np.quantile(places[~los, 1], 0.5), 500
    area = shapely.box(-far, -far, far, far)
    regions = Regions(
        shapely.box(-far, -far, far, edge), shapely.box(-far, edge, far, far), shapely.Polygon(), area
    )
    kept = (places[:, 1] < edge) | ~los
    paths, los, unknown = paths[kept], los[kept], np.full(kept.sum(), np.nan)
    plain = Locator(SITE, regions=regions)
    files = encode_model(plain.with_sight(paths, unknown, np.random.default_rng(0)))
    measured = Measured(paths, np.full(len(paths), "ok"))
    assert (locate(plain, measured, unknown).status[~los] == "ok").mean() > 0.4
    located = locate(decode_model(files.__getitem__, "the model"), measured, unknown)
    assert (located.status == "ok").tolist() == los.tolist()
