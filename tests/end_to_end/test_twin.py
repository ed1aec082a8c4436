import json
import pickle

import numpy as np
import pandas as pd
import shapely

from end_to_end.harness import TINY, all_csi, plan_of, sets, true_table, unilocpro
from unilocpro.experiments.planning import Planner
from unilocpro.formats.models.model_files import read_model
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.learning.methods import Method
from unilocpro.maps.buildings import Buildings
from unilocpro.runtime.stages import Graph
from unilocpro.stages.graph import Wiring
from unilocpro.storage.columns import record_of
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import outputs_in

WRONG = {"map_error.wall_m": 0.5, "map_error.height_m": 1.0}


def test_a_twin_of_a_wrong_geojson_map_learns_from_an_excerpt_beside_streamed_batches(finished, tmp_path):
    pipeline, store = read_pipeline(str(TINY), WRONG), Folder(str(tmp_path / "scratch"))
    wrong = record_of(Buildings, Wiring(Graph(store), pipeline).map.buildings.read())
    features = [
        {"type": "Feature", "properties": {"height": height}, "geometry": shapely.geometry.mapping(outline)}
        for outline, height in zip(wrong.outlines, wrong.heights_m, strict=True)
    ]
    (tmp_path / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    planner, plan = plan_of(finished)
    train = plan.train
    np.save(tmp_path / "csi.npy", all_csi(train))
    truth = true_table(planner, train)
    changes = {
        "site.map": "map.geojson",
        "data": "{file: csi.npy, table: lies.csv}",
        "methods": "[unilocpro, unilocpro-twin]",
    }
    # A twin that saw these "true" positions would be ruined by them.
    truth[["x", "y"]].sample(frac=1, random_state=0).to_csv(tmp_path / "lies.csv", index=False)
    changes |= {"twin": "{survey_users: 400, users: 400}", "training.max_samples": 299}
    printed = unilocpro("run", TINY, *sets(changes), cwd=tmp_path)
    assert "3 batches" in printed.stderr and "from all over" in printed.stderr

    unilocpro("locate", "csi.npy", "--model=runs/tiny/models/unilocpro-twin", cwd=tmp_path)
    located = pd.read_csv(tmp_path / "positions.csv")
    error = np.hypot(located.x - truth.x, located.y - truth.y)
    # These had the true map.
    others = json.loads((finished / "runs/tiny/metrics.json").read_text())["methods"]
    assert error.mean() < 0.85 * min(method["errors"]["all"]["mae_m"] for method in others.values())
    assert np.mean((located.branch == "model-based") == truth.los) > 0.95
    assert 0.75 < np.mean(error <= located.radius_m) < 0.99
    # Far from a large array, what the fit leaves of its turn is most of geometry's error.
    assert read_model(tmp_path / "runs/tiny/models/unilocpro-twin").law.turn_rad > 0


def test_with_a_wrong_map_the_twin_is_given_neither_the_scene_nor_the_true_regions(tmp_path):
    pipeline, graph = read_pipeline(str(TINY), WRONG), Graph(Folder(str(tmp_path)))
    true, plan = (
        Wiring(graph, pipeline).true_map,
        Planner(pipeline, graph).plan(Method.named("unilocpro-twin")),
    )
    own = [
        node.task
        for output, node in graph.lineage(outputs_in(plan.job.inputs)).items()
        if "twin" in output.name
    ]
    told = pickle.dumps([plan.job, own])
    assert len(own) == 4 and plan.train.paths.folder.inner.encode() in told
    for secret in (true.scene, true.output, plan.train.truth):
        assert secret.folder.inner.encode() not in told
    assert plan.job.untrained.regions.los.symmetric_difference(true.regions.los).area > 10


def test_a_map_without_footprints_is_refused_for_a_twin(tmp_path):
    region = {
        "type": "Feature",
        "properties": {"kind": "los"},
        "geometry": shapely.box(0, 0, 50, 9).__geo_interface__,
    }
    (tmp_path / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [region]}))
    np.save(tmp_path / "csi.npy", np.ones((30, 64, 104), np.complex64))
    changes = {"site.map": "map.geojson", "data": "csi.npy", "methods": "[unilocpro-twin]"}
    assert (
        "needs building footprints" in unilocpro("run", TINY, *sets(changes), cwd=tmp_path, ok=False).stderr
    )
