import json
import pickle

import numpy as np
import pandas as pd
import shapely

from end_to_end.harness import TINY, all_csi, copy_stages, plan_of, sets, unilocpro
from unilocpro.formats.pipeline_file import read_pipeline
from unilocpro.learning.methods import Method
from unilocpro.maps.buildings import Buildings
from unilocpro.stages.mapping import build_map, map_buildings
from unilocpro.stages.planning import Planner
from unilocpro.storage.columns import record_of
from unilocpro.storage.folder import Folder

WRONG = {"map_error.wall_m": 0.5, "map_error.height_m": 1.0}


def test_a_twin_of_a_wrong_geojson_map_locates_imported_data_in_streamed_batches(finished, tmp_path):
    pipeline, store = read_pipeline(str(TINY), WRONG), Folder(str(tmp_path / "scratch"))
    wrong = record_of(Buildings, map_buildings(pipeline, build_map(pipeline, store), store).read())
    features = [
        {"type": "Feature", "properties": {"height": height}, "geometry": shapely.geometry.mapping(outline)}
        for outline, height in zip(wrong.outlines, wrong.heights_m, strict=True)
    ]
    (tmp_path / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    train = plan_of(finished)[1].train
    np.save(tmp_path / "csi.npy", all_csi(train))
    truth = train.truth.work(0).to_pandas()
    changes = {"site.map": "map.geojson", "data": "csi.npy", "methods": "[unilocpro-twin]"}
    changes |= {"twin": "{survey_users: 400, users: 400}", "training.max_samples": 299}
    printed = unilocpro("run", TINY, *sets(changes), cwd=tmp_path)
    assert "3 batches" in printed.stderr

    unilocpro("locate", "csi.npy", "--model=runs/tiny/models/unilocpro-twin", cwd=tmp_path)
    located = pd.read_csv(tmp_path / "positions.csv")
    error = np.hypot(located.x - truth.x, located.y - truth.y)
    without_twin = json.loads((finished / "runs/tiny/metrics.json").read_text())["methods"]["unilocpro"]
    assert error.mean() < 0.6 * without_twin["errors"]["all"]["mae_m"]
    assert np.mean((located.branch == "model-based") == truth.los) > 0.95
    assert 0.75 < np.mean(error <= located.radius_m) < 0.99


def test_with_a_wrong_map_the_twin_is_given_neither_the_scene_nor_the_true_regions(finished, tmp_path):
    copy_stages(finished, tmp_path)
    pipeline, store = read_pipeline(str(TINY), WRONG), Folder(str(tmp_path / "runs/stages"))
    true, plan = build_map(pipeline, store), Planner(pipeline, store).plan(Method.named("unilocpro-twin"))
    own = {
        stage
        for wanted in plan.job_inputs
        for stage in wanted.lineage().values()
        if "twin" in stage.output.name
    }
    told = pickle.dumps([plan.job, [stage.work for stage in own]])
    assert len(own) == 4 and plan.train.paths.output.folder.inner.encode() in told
    for secret in (true.scene, true.output, plan.train.truth.output):
        assert secret.folder.inner.encode() not in told
    assert plan.job.regions.los.symmetric_difference(true.regions.los).area > 10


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
