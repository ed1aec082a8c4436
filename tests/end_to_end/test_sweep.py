from collections import Counter

import pandas as pd
import pytest
import yaml

from end_to_end.harness import TINY, copy_stages, database, predictions, shard_times, tracked_runs, unilocpro
from unilocpro.formats.settings.pipeline_file import read_pipeline

SWEEP = TINY.with_name("sweep.yaml")


def write_sweep(folder, **settings):
    (folder / "mine.yaml").write_text(yaml.safe_dump({"pipeline": str(TINY)} | settings, sort_keys=False))
    return folder / "mine.yaml"


@pytest.mark.long
def test_a_sweep_shares_stages_tracks_its_trials_and_is_not_repeated(finished, tmp_path):
    copy_stages(finished, tmp_path)
    unilocpro("tune", SWEEP, cwd=tmp_path)
    out = tmp_path / "runs/sweep"
    trials = pd.read_parquet(out / "trials.parquet")
    assert trials.status.tolist() == ["finished"] * 4 and trials.validation_mae.between(0.1, 15).all()
    # Trials whose networks add nothing all equal geometry, and only those tie.
    assert trials.objective.nunique() == trials.validation_mae.nunique()
    made = Counter(folder.parent.name for folder in (tmp_path / "runs/stages/v1").glob("*/*"))
    assert [made[name] for name in ("channels", "paths", "wasserstein", "gospa", "fused")] == [3, 3, 1, 2, 4]

    best = read_pipeline(str(out / "best.yaml"), {})
    assert best.dissimilarity.cutoff_m == trials["dissimilarity.cutoff_m"][trials.objective.idxmin()]
    client, runs = tracked_runs(database(tmp_path))
    parent = next(run for run in runs if run.info.run_name == "sweep").info.run_id
    children = [run for run in runs if run.info.run_name.startswith("trial-")]
    assert {run.data.tags["mlflow.parentRunId"] for run in children} == {parent}
    assert sorted(run.data.metrics["objective"] for run in children) == sorted(trials.objective)
    assert "best.yaml" in [item.path for item in client.list_artifacts(parent)]

    before = shard_times(tmp_path)
    unilocpro("run", out / "best.yaml", cwd=tmp_path)
    assert predictions(tmp_path / "runs/best").equals(predictions(out))
    assert shard_times(tmp_path) == before


@pytest.mark.slow
def test_bad_trials_stop_early_or_fail_and_say_so_with_two_workers_each(finished, tmp_path):
    copy_stages(finished, tmp_path)
    parameters = {
        "training.learning_rate": {"values": [5e-3, 1e-7]},
        "loss.triplet_far_m": {"values": [50, 15]},
    }
    parameters["loss.triplet_near_m"] = {"values": [20]}
    changes = {"resources.train_workers": 2, "training.steps": 200, "training.checkpoint_every": 50}
    sweep = write_sweep(
        tmp_path,
        search="grid",
        early_stopping=True,
        objective="validation-mae",
        parameters=parameters,
        set=changes,
    )
    unilocpro("tune", sweep, cwd=tmp_path)
    trials = pd.read_parquet(tmp_path / "runs/mine/trials.parquet").set_index("trial")
    assert trials.status.tolist() == ["finished", "failed", "stopped-early", "failed"]
    assert "triplet_near_m" in trials.error[1] and trials.objective[0] == trials.validation_mae[0]
    statuses = {run.info.run_name: run.info.status for run in tracked_runs(database(tmp_path))[1]}
    assert [statuses[f"trial-{number}"] for number in range(3)] == ["FINISHED", "FAILED", "KILLED"]


@pytest.mark.slow
def test_a_sweep_goes_on_after_more_trials_are_stopped_than_there_are_cpus(finished, tmp_path):
    copy_stages(finished, tmp_path)
    parameters = {"training.learning_rate": {"values": [5e-3, 1e-5, 3e-6, 2e-6, 1e-6, 5e-7]}}
    sweep = write_sweep(
        tmp_path, search="grid", early_stopping=True, parameters=parameters, set={"training.steps": 400}
    )
    unilocpro("tune", sweep, cwd=tmp_path)
    statuses = Counter(pd.read_parquet(tmp_path / "runs/mine/trials.parquet").status)
    assert statuses["stopped-early"] > 2 and statuses["stopped-early"] + statuses["finished"] == 6
    assert not list((tmp_path / "runs/stages/scratch").glob("*"))


@pytest.mark.parametrize(
    ("parameters", "named"),
    [
        ({"loss.los_wieght": {"values": [1]}}, "loss.los_wieght"),
        ({"loss.los_weight": {"low": -1, "high": 1}}, "loss.los_weight"),
        ({"resources.cpus": {"values": [1]}}, "resources.cpus"),
    ],
)
def test_a_bad_parameter_is_refused_before_any_work(tmp_path, parameters, named):
    refused = unilocpro("tune", write_sweep(tmp_path, parameters=parameters), cwd=tmp_path, ok=False)
    assert named in refused.stderr and refused.stdout == ""
