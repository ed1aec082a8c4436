import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml

from end_to_end.harness import (
    TINY,
    copy_stages,
    database,
    plan_of,
    predictions,
    sets,
    shard_times,
    tracked_runs,
    unilocpro,
)
from unilocpro.formats.models.model_files import pack_arrays
from unilocpro.locating.checks import CHECKS
from unilocpro.tracking.tracker import latest_runs

LEARNED = ("uniloc-conservative-no-time", "unilocpro")


def weights(folder, method):
    return dict(np.load(folder / "runs/tiny/models" / method / "weights.npz"))


def test_the_figures_follow_from_the_predictions_and_learning_beats_geometry(finished):
    out = finished / "runs/tiny"
    methods = json.loads((out / "metrics.json").read_text())["methods"]
    for name, scores in methods.items():
        rows = predictions(out, name)
        error = np.hypot(rows.x - rows.true_x, rows.y - rows.true_y)
        assert rows.sample_id.tolist() == list(range(100))
        assert scores["errors"]["all"]["mae_m"] == pytest.approx(error.mean())
        assert scores["errors"]["los"]["p95_m"] == pytest.approx(error[rows.true_los].quantile(0.95))
    assert (
        methods["unilocpro"]["errors"]["nlos"]["mae_m"]
        < 0.85 * methods["model-based"]["errors"]["nlos"]["mae_m"]
    )
    assert (out / "report.html").read_text().count("data:image/png") >= 6


def test_the_label_free_score_prefers_a_method_that_is_as_good_as_the_best(finished):
    metrics = json.loads((finished / "runs/tiny/metrics.json").read_text())
    methods = metrics["methods"]
    errors = {name: method["errors"]["all"] for name, method in methods.items()}
    best = max(methods, key=lambda name: methods[name]["diagnostics"]["held_out_evidence"])
    least = min(errors.values(), key=lambda own: own["mae_m"])
    # So few users cannot order methods that are within a standard error of each other.
    assert errors[best]["mae_m"] < least["mae_m"] + least["rmse_m"] / np.sqrt(least["users"])
    assert metrics["trusted"] == best or f"the best, {best}," in " ".join(metrics["warnings"])


def test_every_row_has_a_status_a_reason_and_a_radius_that_holds(finished):
    for name in ("model-based", *LEARNED):
        rows = predictions(finished / "runs/tiny", name).dropna(subset="x")
        ok, error_m = rows.status == "ok", np.hypot(rows.x - rows.true_x, rows.y - rows.true_y)
        assert (
            (rows.radius_m > 0).all()
            and ((rows.reason == "") == ok).all()
            and set(rows.reason[~ok]) <= set(CHECKS)
        )
        assert np.mean(error_m[ok] < 3 * rows.radius_m[ok]) > 0.9
    assert ok.mean() > 0.7


def test_the_terminal_shows_stages_and_the_table_and_no_chatter(finished):
    stdout, stderr = ((finished / name).read_text() for name in ("stdout", "stderr"))
    assert all(word in stdout for word in ("channels", "gospa", "train unilocpro", "report.html", "MAE"))
    assert [line for line in stderr.splitlines() if not line.startswith(("note:", "warning:"))] == []


def test_mlflow_has_settings_curves_metrics_figures_and_the_model(finished):
    client, runs = tracked_runs(database(finished))
    assert {run.info.status for run in runs} == {"FINISHED"}
    run = next(run for run in runs if run.info.run_name == "unilocpro")
    assert run.data.params["users.train"] == "300"
    assert run.data.metrics["all_mae_m"] > 0
    assert len(client.get_metric_history(run.info.run_id, "loss_transport")) == 50
    assert {"model", "estimates-unilocpro.png"} <= {
        item.path for item in client.list_artifacts(run.info.run_id)
    }
    assert client.get_model_version("tiny-unilocpro", 1).run_id == run.info.run_id


def test_scrambled_truth_changes_no_label_free_model(finished, tmp_path):
    copy_stages(finished, tmp_path, without=["models"])
    _, plan = plan_of(tmp_path)
    truth = plan.train.truth
    truth.write(
        0,
        pq.read_table(Path(plan_of(finished)[1].scored.truth.folder.path)).take(np.arange(300) % 100),
    )
    for path in (tmp_path / "runs/stages").glob("*/users/*/*.parquet"):
        table = pq.read_table(path)
        pq.write_table(table.take(np.random.default_rng(0).permutation(len(table))), path)
    # Times and flags come from the true positions too, and one method may use neither.
    observed = plan_of(tmp_path, LEARNED[0])[1].train.observations
    noise = np.random.default_rng(0).random(300)
    observed.write(
        0, pa.table({"time_s": noise, "trajectory": np.zeros(300, int), "los_flag": noise.round()})
    )

    unilocpro("run", TINY, *sets({"methods": f"[{', '.join(LEARNED)}, fingerprinting]"}), cwd=tmp_path)
    for method in LEARNED:
        np.testing.assert_equal(weights(tmp_path, method), weights(finished, method))
    # The control: a method that does read the scrambled positions is ruined by them.
    rows = predictions(tmp_path / "runs/tiny", "fingerprinting")
    assert np.hypot(rows.x - rows.true_x, rows.y - rows.true_y).mean() > 15


def test_a_second_run_rebuilds_a_truncated_shard_and_nothing_else(finished, tmp_path):
    copy_stages(finished, tmp_path)
    damaged = Path(plan_of(tmp_path)[1].scored.paths.folder.path) / "part-00000.parquet"
    damaged.write_bytes(damaged.read_bytes()[:-100])
    before = shard_times(tmp_path)
    printed = unilocpro("run", TINY, cwd=tmp_path).stdout
    assert [path for path, time in shard_times(tmp_path).items() if time != before.get(path)] == [damaged]
    assert "reused" in next(line for line in printed.splitlines() if "train unilocpro" in line)
    assert predictions(tmp_path / "runs/tiny").equals(predictions(finished / "runs/tiny"))


def test_a_repeated_run_replaces_its_own_files_and_starts_no_heavy_library(finished, tmp_path):
    copy_stages(finished, tmp_path)
    shutil.copytree(finished / "runs/tiny", tmp_path / "runs/tiny")
    # A model without a network may still have weights.
    sight = pack_arrays({"sight_weights": np.ones(2)})
    (tmp_path / "runs/tiny/models/model-based/weights.npz").write_bytes(sight)
    code = f"import sys, unilocpro.cli.main as cli; assert not cli.main(['run', {str(TINY)!r}]); "
    code += "print({'ray', 'sionna', 'tensorflow', 'ot', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).endswith("set()\n")
    assert (tmp_path / "runs/tiny/metrics.json").read_text() == (
        finished / "runs/tiny/metrics.json"
    ).read_text()


def test_the_table_of_runs_shows_an_error_for_each_and_the_printed_link_leads_to_it(finished):
    (listed,) = latest_runs(database(finished), 5)
    assert f"/#/experiments/{listed.experiment}/runs/{listed.id}?" in (finished / "stdout").read_text()
    client = tracked_runs(database(finished))[0]
    view = json.loads(client.get_experiment(listed.experiment).tags["mlflow.sharedViewState.errors"])
    run = client.get_run(listed.id).data
    logged = {f"{kind}.`{name}`" for kind in ("tags", "metrics") for name in getattr(run, kind)}
    assert logged >= set(view["selectedColumns"])


@pytest.mark.slow
def test_two_training_workers_take_the_same_steps_as_one(finished, tmp_path):
    copy_stages(finished, tmp_path, without=["models"])
    unilocpro("run", TINY, *sets({"methods": "[unilocpro]", "resources.train_workers": 2}), cwd=tmp_path)
    one, two = (plan_of(folder)[1].job.record()["curves"]["total"] for folder in (finished, tmp_path))
    # Each loss depends on all the steps before it. Rounding differences grow from there on.
    np.testing.assert_allclose(two[:4], one[:4], rtol=1e-3)
    np.testing.assert_allclose(two[-1], one[-1], rtol=0.2)


@pytest.fixture(scope="module")
def by_geometry(tmp_path_factory):
    """One run on one CPU: the tiny pipeline's data again, a planar array, a real radio, and a street of shadows."""
    folder = tmp_path_factory.mktemp("geometry")
    radio = {"guard_subcarriers": 5, "dead_antennas": 1, "phase_error_deg": 8, "droop_db": 3}
    changes = {
        "again": {"tracing": {"depth": 3, "diffraction": True}, "users.train": 300},
        "planar": {"site.base_station": {"antennas": [16, 8], "second_axis": [0, 0, 1]}},
        "walks": {"users": {"placement": "walks", "walk_samples": 10, "speed_m_per_s": 1.3}},
        "real radio": {"channel": {"radio": radio, "snr_db": 20, "noise_floor": "fixed"}},
    }
    pipeline = {
        "extends": str(TINY),
        "methods": ["model-based"],
        "users": {"train": 100},
        "tracing": {"depth": 1, "diffraction": False},
        "resources": {"cpus": 1},
        "studies": {
            "more": {
                "title": "More",
                "cases": [
                    {"method": "model-based", "label": label, "set": own} for label, own in changes.items()
                ],
            }
        },
    }
    (folder / "tiny.yaml").write_text(yaml.safe_dump(pipeline))
    printed = unilocpro("run", "tiny.yaml", cwd=folder)
    cases = json.loads((folder / "runs/tiny/metrics.json").read_text())["studies"]["more"]
    return folder, printed, {case["case"]: case["scores"] for case in cases}


@pytest.mark.long
@pytest.mark.xdist_group("geometry")
def test_one_worker_makes_the_same_data(finished, by_geometry):
    one, two = (plan_of(folder)[1].scored.paths.read() for folder in (by_geometry[0], finished))
    assert one.equals(two)


@pytest.mark.long
@pytest.mark.xdist_group("geometry")
def test_unreached_users_are_counted(by_geometry):
    folder, printed, _ = by_geometry
    rows = predictions(folder / "runs/tiny", "model-based")
    unreached = int(rows.x.isna().sum())
    assert len(rows) == 100 and unreached > 20
    assert f"{unreached} of 100 test samples" in printed.stderr and f"{100 - unreached}.0%" in printed.stdout


@pytest.mark.long
@pytest.mark.xdist_group("geometry")
def test_a_planar_array_a_real_radio_and_walks_go_from_simulation_to_positions(by_geometry):
    scores = by_geometry[2]
    # Eight rows resolve about 25 m here, and cannot tell the direct path from its bounce off the ground.
    assert all(scores[case]["los_mae_m"] < 1 for case in ("planar", "real radio", "walks"))


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"users.trian": 5}, "users.trian"),
        ({"identification.accuracy": 1.5}, "identification.accuracy"),
        ({"users.speed_m_per_s": 0}, "users.speed_m_per_s"),
        ({"site.map": "atlantis"}, "atlantis"),
        ({"site.map": "gone.xml"}, "gone.xml"),
        ({"area_m": "[0, 15, 10, 30]"}, "region is empty"),
        ({"methods": "[unilocpro-no-time-conservative]"}, "unilocpro-no-time-conservative"),
        ({"tracking.uri": "file:mlruns"}, "tracking.uri"),
    ],
)
def test_bad_settings_are_refused_by_name_before_any_work(tmp_path, changes, named):
    refused = unilocpro("run", TINY, *sets(changes), cwd=tmp_path, ok=False)
    assert named in refused.stderr
    assert refused.stdout == ""


def test_an_unusable_llvm_is_caught_before_any_worker(tmp_path):
    for command in (["run", TINY], ["doctor"]):
        refused = unilocpro(*command, cwd=tmp_path, ok=False, env={"DRJIT_LIBLLVM_PATH": str(TINY)})
        assert "DRJIT_LIBLLVM_PATH" in refused.stderr and "channels" not in refused.stdout


def test_more_workers_than_the_cluster_holds_are_refused_with_the_numbers(tmp_path):
    refused = unilocpro("run", TINY, *sets({"resources.train_workers": 3}), cwd=tmp_path, ok=False)
    assert "3 training worker" in refused.stderr and "2 CPU" in refused.stderr
