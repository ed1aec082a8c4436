from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from unilocpro.dissimilarity.metric import Metric
from unilocpro.dissimilarity.table import METRICS
from unilocpro.errors import UserError
from unilocpro.experiments.planning import Planner
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.learning.dealing import excerpt
from unilocpro.learning.methods import Method
from unilocpro.motion.timeline import Timeline
from unilocpro.runtime.stages import Graph, Requested
from unilocpro.stages.dissimilarities import read_dissimilarity
from unilocpro.storage.folder import Folder


@pytest.fixture
def planner(tmp_path):
    """400 recorded samples, whose rows alternate between four users. Sample 7 is all zeros."""
    csi = np.ones((400, 8, 16), np.complex64)
    csi[7] = 0
    np.save(tmp_path / "csi.npy", csi)
    (tmp_path / "side.csv").write_text(
        "time,trajectory\n" + "".join(f"{n // 4},{n % 4}\n" for n in range(400))
    )
    changes = {
        "site": {"subcarriers": 16, "base_station.antennas": 8, "map": None},
        "data": {"file": str(tmp_path / "csi.npy"), "table": str(tmp_path / "side.csv")},
        "training.max_samples": 200,
    }
    return Planner(read_pipeline("quickstart", changes), Graph(Folder(str(tmp_path / "stages"))))


def make(graph, outputs):
    for output, node in sorted(graph.lineage(outputs).items(), key=lambda item: item[1].depth):
        for shard in output.missing():
            output.write(shard, node.task.shard(shard))


def test_batches_share_out_all_usable_samples_and_each_has_every_user(planner):
    plan = planner.plan(Method.named("chart"))
    make(planner.graph, [plan.train.paths])
    batches = [plan.job.inputs.selection.read(batch)[0] for batch in range(4)]
    assert any("4 batches" in note for note in planner.notes)
    assert sorted(np.concatenate(batches)) == [sample for sample in range(400) if sample != 7]
    assert min(np.bincount(rows % 4, minlength=4).min() for rows in batches) >= 24


def test_what_needs_all_samples_at_once_is_refused_for_a_large_set(planner):
    planner.pipeline = planner.pipeline.changed({"features.kind": "angle-delay"})
    with pytest.raises(UserError, match=r"training\.max_samples \(200\)"):
        planner.plan(Method.named("chart"))


@pytest.mark.parametrize(
    ("setting", "touched"),
    [
        ("dissimilarity.path_decay_per_m", {"wasserstein", "fused"}),
        ("dissimilarity.neighbours", {"geodesic-gospa", "fused"}),
        (
            "estimation.max_paths",
            {"paths", "steps", "stepped-paths", "gospa", "geodesic-gospa", "wasserstein", "fused"},
        ),
        ("loss.los_weight", set()),
    ],
)
def test_a_setting_touches_only_the_stages_that_read_it_and_those_after_them(planner, setting, touched):
    before = planner.plan(Method.named("chart")).job
    known, planner.pipeline = set(planner.graph.nodes), planner.pipeline.changed({setting: 7})
    after = Planner(planner.pipeline, planner.graph).plan(Method.named("chart")).job
    assert {output.name for output in planner.graph.nodes.keys() - known} == touched
    assert after.folder != before.folder


def test_a_new_dissimilarity_is_one_entry_and_has_a_geodesic_form(planner, monkeypatch):
    def by_row(block, paths):
        return block.of_all(pdist(np.arange(len(paths))[:, None]))

    monkeypatch.setitem(METRICS, "rows", Metric(by_row, reads=("paths",)))
    planner.pipeline = planner.pipeline.changed(
        {"dissimilarity.metric": "geodesic-rows", "training.max_samples": 400}
    )
    inputs = planner.plan(Method.named("chart")).job.inputs
    make(planner.graph, [inputs.dissimilarity])
    np.testing.assert_allclose(
        read_dissimilarity(inputs.dissimilarity, inputs.selection, 0), pdist(np.arange(399)[:, None])
    )
    planner.pipeline = planner.pipeline.changed({"dissimilarity.metric": "colums"})
    with pytest.raises(UserError, match=r"dissimilarity\.metric.*gospa"):
        planner.plan(Method.named("chart"))


def test_on_a_cluster_the_file_is_copied_only_for_a_worker_that_sees_another(planner, tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "auto")
    joined = Planner(planner.pipeline, planner.graph)
    # Beneath the undoing of steps and of turns.
    csi = joined.recorded.csi.csi.csi
    assert joined.recorded.paths == planner.recorded.paths
    own = np.concatenate(list(csi.read(0)))
    assert len(csi.copy.missing()) == csi.copy.shards

    elsewhere = replace(csi, glimpse="that of another file")
    with pytest.raises(Requested, match="cannot read"):
        elsewhere.read(0)
    planner.graph.grant()
    (tmp_path / "csi.npy").unlink()
    np.testing.assert_array_equal(next(elsewhere.read(0)), own)


@pytest.mark.parametrize(("interval_s", "stride"), [(1.0, 1), (0.1, 5), (0.001, 24), (np.nan, 24)])
def test_an_excerpt_is_stretches_of_distinct_samples_from_all_over_a_repeated_route(interval_s, stride):
    rows = excerpt(np.arange(96_000), np.arange(96_000) * interval_s, 4000).reshape(40, 100)
    assert np.all(np.diff(rows) == stride) and np.array_equal(rows[:, 0] // 2400, np.arange(40))
    assert len(np.unique(rows % 2400)) > 1500


def test_nothing_joins_two_stretches_of_an_excerpt(planner):
    plan = planner.plan(Method.named("chart"))
    make(planner.graph, [plan.train.paths])
    selection = replace(plan.job.inputs.selection, batches=1, most=200)
    batch = replace(plan.job.inputs, selection=selection, dissimilarity=None).batch(0)
    assert len(batch.paths) == 200 and Timeline.of(batch.time_s, batch.trajectory).steps()[1].max() <= 2
