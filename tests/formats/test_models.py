import io
import json
from dataclasses import replace

import numpy as np
import pytest

from sites import direct_paths, make_site
from unilocpro import UserError
from unilocpro.formats.models.model_files import decode_model, encode_model
from unilocpro.locating.features import AngleDelayFeatures
from unilocpro.locating.locator import Locator
from unilocpro.locating.perceptron import Perceptron
from unilocpro.radio.channel import synthesise_csi

SITE = make_site()
NETWORK = Perceptron(((np.random.default_rng(0).normal(size=(2 * 32 * 10, 2)), np.ones(2)),))
LOCATOR = replace(
    Locator(SITE, "fingerprinting-published"), features=AngleDelayFeatures(5, 15), network=NETWORK
)


def test_a_model_with_the_papers_features_survives_storage():
    csi = synthesise_csi(direct_paths(np.array([[10.0, 30], [40, 5]]), SITE), SITE)
    stored = decode_model(encode_model(LOCATOR).__getitem__, "model")
    before, after = (model.locate(model.measure(csi), np.ones(2)) for model in (LOCATOR, stored))
    np.testing.assert_array_equal(after.xy, before.xy)
    assert after.branch.tolist() == ["network"] * 2


def test_a_newer_damaged_or_pickled_model_is_refused():
    files, pickled = encode_model(LOCATOR), io.BytesIO()
    np.savez(pickled, kernel_0=np.array([print], object))
    newer = json.dumps(json.loads(files["model.json"]) | {"version": 3}).encode()
    cases = [("model.json", newer, "upgrade"), ("weights.npz", files["weights.npz"][:-40], "damaged")]
    for name, content, cause in [*cases, ("weights.npz", pickled.getvalue(), "pickle")]:
        with pytest.raises(UserError, match=cause):
            decode_model((files | {name: content}).__getitem__, "model")
