import io
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sites import direct_paths, make_site
from unilocpro import UserError
from unilocpro.formats.models.model_files import decode_model, encode_model
from unilocpro.locating.features import AngleDelayFeatures
from unilocpro.locating.locator import Locator
from unilocpro.locating.network import Network
from unilocpro.locating.perceptron import Perceptron
from unilocpro.locating.positioning import locate
from unilocpro.radio.channel import synthesise_csi

SITE = make_site()
NETWORK = Perceptron(((np.random.default_rng(0).normal(size=(2 * 32 * 10, 2)), np.ones(2)),))
LOCATOR = replace(
    Locator(SITE, "fingerprinting-published"), features=AngleDelayFeatures(5, 15), network=Network(NETWORK)
)


def test_a_model_with_the_papers_features_survives_storage():
    csi = synthesise_csi(direct_paths(np.array([[10.0, 30], [40, 5]]), SITE), SITE)
    stored = decode_model(encode_model(LOCATOR).__getitem__, "model")
    before, after = (locate(model, model.measure(csi), np.ones(2)) for model in (LOCATOR, stored))
    np.testing.assert_array_equal(after.xy, before.xy)
    assert after.branch.tolist() == ["network"] * 2


def test_a_newer_damaged_or_pickled_model_is_refused():
    files, pickled = encode_model(LOCATOR), io.BytesIO()
    np.savez(pickled, kernel_0=np.array([print], object))
    newer = json.dumps(json.loads(files["model.json"]) | {"version": 4}).encode()
    cases = [("model.json", newer, "upgrade"), ("weights.npz", files["weights.npz"][:-40], "damaged")]
    for name, content, cause in [*cases, ("weights.npz", pickled.getvalue(), "pickle")]:
        with pytest.raises(UserError, match=cause):
            decode_model((files | {name: content}).__getitem__, "model")


def test_a_law_is_stored_whole_and_one_that_does_not_suit_its_site_is_refused():
    paths = direct_paths(np.array([[10.0, 30]]), SITE)
    locator = Locator(SITE).with_law(paths, np.ones(1), None)
    files = encode_model(locator)
    np.testing.assert_equal(vars(decode_model(files.__getitem__, "model").law), vars(locator.law))
    for name, values in (("clutter", [[[1.0]]]), ("size_m", float("nan")), ("size_m", 0)):
        description = json.loads(files["model.json"])
        description["law"][name] = values
        with pytest.raises(UserError, match="law of errors"):
            decode_model({"model.json": json.dumps(description).encode()}.__getitem__, "model")


def test_the_weights_of_another_model_are_refused_by_name():
    kernel, bias = NETWORK.layers[0]
    files, alike = (
        encode_model(LOCATOR),
        encode_model(replace(LOCATOR, network=Network(Perceptron(((2 * kernel, bias),))))),
    )
    version_1 = (Path(__file__).parents[1] / "released/version-1/model/model.json").read_bytes()
    for mixed in ({"weights.npz": alike["weights.npz"]}, {"model.json": version_1}):
        with pytest.raises(UserError, match=r"weights\.npz is not the one"):
            decode_model((files | mixed).__getitem__, "model")


def test_a_saved_mlflow_model_takes_numbers_of_any_type(tmp_path):
    import mlflow

    from unilocpro.tracking.runs import register_model
    from unilocpro.tracking.tracker import Tracker

    tracker = Tracker(f"sqlite:///{tmp_path}/mlflow.db", "test", pytest.fail)
    with tracker.running("test", {}, owner="test") as run:
        register_model(tracker, run, "test", Locator(SITE))
    served = mlflow.pyfunc.load_model(f"{tracker.client.get_run(run).info.artifact_uri}/model")
    csi = synthesise_csi(direct_paths(np.array([[10.0, 30]]), SITE), SITE)
    parts = np.stack([csi.real, csi.imag], axis=-1)
    for values in (parts, parts.astype(float), (1e5 * parts).astype(np.int16)):
        np.testing.assert_allclose(served.predict(values)[["x", "y"]].astype(float), [[10, 30]], atol=0.01)
