import json

import numpy as np
import pandas as pd
import pytest

from end_to_end.harness import TINY, all_csi, predictions, sets, unilocpro
from unilocpro.experiments.planning import Planner
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.runtime.stages import Graph
from unilocpro.storage.folder import Folder

SMALL = {"users.train": 300, "users.test": 100, "twin.survey_users": 300, "twin.users": 300}
SMALL |= {"tracing.rays": 20_000, "tracing.depth": 2, "training.steps": 100, "resources.cpus": 2}


@pytest.mark.slow
def test_three_stations_on_a_shared_clock_are_simulated_trained_and_located(tmp_path):
    unilocpro("run", "three-stations", *sets(SMALL), cwd=tmp_path)
    out = tmp_path / "runs/three-stations"
    metrics = json.loads((out / "metrics.json").read_text())
    error_m = {name: scores["errors"]["all"]["mae_m"] for name, scores in metrics["methods"].items()}
    assert max(error_m["unilocpro"], error_m["unilocpro-twin"]) < min(error_m["model-based"], 3), error_m
    assert metrics["methods"]["model-based"]["errors"]["los"]["mae_m"] < 1

    planner = Planner(read_pipeline("three-stations", SMALL), Graph(Folder(str(tmp_path / "runs/stages"))))
    np.save(tmp_path / "csi.npy", all_csi(planner.plan(planner.usable_methods()[0]).scored))
    unilocpro("locate", "csi.npy", f"--model={out}/models/unilocpro-twin", cwd=tmp_path)
    located, scored = pd.read_csv(tmp_path / "positions.csv"), predictions(out, "unilocpro-twin")
    np.testing.assert_allclose(located[["x", "y"]], scored[["x", "y"]], atol=0.01)


def test_one_station_without_a_clock_keeps_its_twin_and_charts_in_place_of_the_rest(tmp_path):
    changes = {"site.clock": "shared", "methods": ["model-based", "unilocpro", "unilocpro-twin"]}
    planner = Planner(read_pipeline(str(TINY), changes), Graph(Folder(str(tmp_path))))
    assert [method.name for method in planner.usable_methods()] == ["chart", "unilocpro-twin"]
    assert "a second array would help" in planner.notes[0]
