import json

import numpy as np
import pandas as pd
import pytest
import yaml

from antenna_layouts import circle
from end_to_end.harness import all_csi, predictions, unilocpro
from unilocpro.experiments.planning import Planner
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.runtime.stages import Graph
from unilocpro.storage.folder import Folder

PIPELINE = {
    "extends": "twin",
    "site": {
        "subcarriers": 104,
        "subcarrier_spacing_hz": 480e3,
        "base_station": {"antenna_positions_m": circle(24, 0.055).tolist()},
    },
    "channel": {"snr_db": 25, "radio": {"missed_share": 0.02, "narrow_share": 0.1}},
    "users": {"train": 300, "test": 100},
    "twin": {"survey_users": 300, "users": 300},
    "tracing": {"rays": 20_000, "depth": 2},
    "training": {"steps": 100},
    "resources": {"cpus": 2},
}


@pytest.mark.slow
def test_a_circle_whose_samples_have_gaps_is_simulated_trained_with_its_twin_and_located(tmp_path):
    (tmp_path / "circle.yaml").write_text(yaml.safe_dump(PIPELINE))
    unilocpro("run", "circle.yaml", cwd=tmp_path)
    out = tmp_path / "runs/circle"
    errors = {
        name: own["errors"] for name, own in json.loads((out / "metrics.json").read_text())["methods"].items()
    }
    error_m = {name: own["all"]["mae_m"] for name, own in errors.items()}
    assert errors["model-based"]["los"]["mae_m"] < 1, errors
    assert max(error_m["unilocpro"], error_m["unilocpro-twin"]) < error_m["model-based"] / 2, error_m

    pipeline = read_pipeline(str(tmp_path / "circle.yaml"), {})
    planner = Planner(pipeline, Graph(Folder(str(tmp_path / "runs/stages"))))
    np.save(tmp_path / "csi.npy", csi := all_csi(planner.plan(planner.usable_methods()[0]).scored))
    assert not csi.any(axis=2).all() and not csi.any(axis=1).all()
    unilocpro("locate", "csi.npy", f"--model={out}/models/unilocpro-twin", "--no-smoothing", cwd=tmp_path)
    located, scored = pd.read_csv(tmp_path / "positions.csv"), predictions(out, "unilocpro-twin")
    np.testing.assert_allclose(located[["x", "y"]], scored[["x", "y"]], atol=0.01)
