"""Whatever is killed, the run ends with the rows of an undisturbed one, and redoes nothing that was finished."""

import signal

import pandas as pd
import psutil
import pytest

from end_to_end.harness import (
    TINY,
    background,
    copy_stages,
    database,
    free_port,
    kill_tree,
    mlflow_server,
    plan_of,
    predictions,
    shard_times,
    titled,
    tracked_runs,
    unilocpro,
    wait_for,
)

pytestmark = pytest.mark.slow
RUN = ["run", TINY, "--set=methods=[unilocpro]"]


def assert_undisturbed(folder, finished, made_before):
    assert predictions(folder / "runs/tiny").equals(predictions(finished / "runs/tiny"))
    assert made_before.items() <= shard_times(folder).items()


def await_checkpoint(folder):
    wait_for(lambda: list(folder.glob("runs/stages/v1/models/*/checkpoint.npz")))


def test_a_data_worker_and_then_a_training_worker_are_killed(finished, tmp_path):
    with background(["unilocpro", *RUN], tmp_path) as run:
        wait_for(lambda: list(tmp_path.glob("runs/stages/v1/channels/*/part*")))
        made = shard_times(tmp_path)
        wait_for(lambda: titled(run, "ray::Map"))[0].kill()
        await_checkpoint(tmp_path)
        titled(run, "ray::RayTrainWorker")[0].kill()
        assert run.wait(600) == 0, (tmp_path / "background.log").read_text()
    assert_undisturbed(tmp_path, finished, made)
    assert plan_of(tmp_path)[1].job.record()["resumed_at_step"] >= 20


def test_the_driver_is_killed(finished, tmp_path):
    copy_stages(finished, tmp_path, without=["models"])
    with background(["unilocpro", *RUN], tmp_path):
        await_checkpoint(tmp_path)
    made = shard_times(tmp_path)
    unilocpro(*RUN, cwd=tmp_path)
    assert_undisturbed(tmp_path, finished, made)
    assert plan_of(tmp_path)[1].job.record()["resumed_at_step"] >= 20
    assert sorted(run.info.status for run in tracked_runs(database(tmp_path))[1]) == [
        "FINISHED",
        "FINISHED",
        "KILLED",
    ]


def test_the_mlflow_server_stops(finished, tmp_path):
    copy_stages(finished, tmp_path, without=["models"])
    port = free_port()
    arguments = [*RUN, f"--set=tracking.uri=http://127.0.0.1:{port}"]
    with mlflow_server(tmp_path, port) as server, background(["unilocpro", *arguments], tmp_path) as run:
        await_checkpoint(tmp_path)
        kill_tree(server)
        assert run.wait(600) == 0
    assert "MLflow failed" in (tmp_path / "background.log").read_text()
    assert_undisturbed(tmp_path, finished, {})
    assert "does not answer" in unilocpro(*arguments, cwd=tmp_path, ok=False).stderr
    with mlflow_server(tmp_path, port):
        assert "reused" in unilocpro(*arguments, cwd=tmp_path).stdout
        statuses = sorted(run.info.status for run in tracked_runs(f"http://127.0.0.1:{port}")[1])
    assert statuses == ["FINISHED", "FINISHED", "KILLED"]


def interrupt(process, folder, how=signal.SIGINT):
    started = process.children(recursive=True)
    process.send_signal(how)
    assert process.wait(120) == 128 + how
    assert "Traceback" not in (folder / "background.log").read_text()

    def alive(child):
        try:
            return child.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    wait_for(lambda: not any(map(alive, started)), 30)
    assert "RUNNING" not in [run.info.status for run in tracked_runs(database(folder))[1]]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_or_sigterm_ends_a_run_cleanly(finished, tmp_path, how):
    copy_stages(finished, tmp_path, without=["models"])
    with background(["unilocpro", *RUN], tmp_path) as run:
        await_checkpoint(tmp_path)
        interrupt(run, tmp_path, how)
    assert not list(tmp_path.rglob("*.partial"))


def test_ctrl_c_ends_a_sweep_cleanly_and_it_resumes(finished, tmp_path):
    copy_stages(finished, tmp_path)
    arguments = ["tune", TINY.with_name("sweep.yaml"), "--set=parameters={loss.los_weight: {values: [1, 2]}}"]

    def settled():
        return [
            path for path in tmp_path.glob("runs/sweep/trials/*/*.json") if "finished" in path.read_text()
        ]

    with background(["unilocpro", *arguments], tmp_path) as sweep:
        (first,) = wait_for(settled)
        interrupt(sweep, tmp_path)
    written = first.stat().st_mtime_ns
    unilocpro(*arguments, cwd=tmp_path)
    assert first.stat().st_mtime_ns == written
    assert pd.read_parquet(tmp_path / "runs/sweep/trials.parquet").status.tolist() == ["finished"] * 2
    runs = sorted((run.info.run_name, run.info.status) for run in tracked_runs(database(tmp_path))[1])
    assert runs == [(name, "FINISHED") for name in ("sweep", "trial-0", "trial-1", "unilocpro")]
