"""Drive the installed command as a user would."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import time
import urllib.request
from pathlib import Path

import numpy as np
import psutil
import pyarrow.parquet as pq

from unilocpro.experiments.planning import Planner
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.runtime.stages import Graph
from unilocpro.storage.folder import Folder

ROOT = Path(__file__).parents[2]
TINY = Path(__file__).with_name("tiny.yaml")


def sets(changes):
    return [f"--set={key}={value}" for key, value in changes.items()]


def unilocpro(*arguments, cwd, ok=True, env=None):
    command = ["unilocpro", *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | (env or {}), capture_output=True, text=True, timeout=900
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert (done.returncode == 0) == ok, done.stdout + done.stderr
    return done


@contextlib.contextmanager
def background(command, cwd, log="background.log", env=None):
    """A process that is ended, with all that it started, when the block ends."""
    with (Path(cwd) / log).open("w") as output:
        process = psutil.Popen(
            list(map(str, command)),
            cwd=cwd,
            env=os.environ | (env or {}),
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    try:
        yield process
    finally:
        kill_tree(process)


def kill_tree(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        for member in [process, *process.children(recursive=True)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait()


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return result


def titled(process, title):
    """Ray names a worker's process for what it runs."""
    found = []
    for child in process.children(recursive=True):
        with contextlib.suppress(psutil.Error):
            found += [child] if title in " ".join(child.cmdline()[:1]) else []
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as vacant:
        return vacant.getsockname()[1]


def answers(url):
    try:
        return urllib.request.urlopen(url, timeout=5).status == 200
    except OSError:
        return False


@contextlib.contextmanager
def mlflow_server(folder, port):
    command = ["mlflow", "server", "--host=127.0.0.1", f"--port={port}", "--workers=1"]
    command += [
        f"--backend-store-uri=sqlite:///{folder}/server.db",
        f"--artifacts-destination={folder}/artifacts",
    ]
    with background(command, folder, "mlflow.log", {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}) as server:
        wait_for(lambda: answers(f"http://127.0.0.1:{port}/health"))
        yield server


def tracked_runs(uri):
    import mlflow

    client = mlflow.MlflowClient(uri, uri)
    return client, client.search_runs([client.get_experiment_by_name("unilocpro").experiment_id])


def database(folder):
    return f"sqlite:///{folder}/runs/mlflow.db"


def copy_stages(source, target, *, without=()):
    """A start from another run's finished stages."""
    shutil.copytree(source / "runs/stages", target / "runs/stages", ignore=shutil.ignore_patterns(*without))


def plan_of(folder, method="unilocpro"):
    planner = Planner(read_pipeline(str(TINY), {}), Graph(Folder(str(folder / "runs/stages"))))
    return planner, next(planner.plan(known) for known in planner.usable_methods() if known.name == method)


def true_table(planner, samples):
    """Made on the spot, since no label-free run makes that of its training users."""
    return planner.graph.nodes[samples.truth].task.shard(0).to_pandas()


def all_csi(samples):
    return np.concatenate([csi for shard in range(samples.paths.shards) for csi in samples.csi.read(shard)])


def predictions(out, method="unilocpro"):
    table = pq.read_table(out / "predictions.parquet").to_pandas()
    return table[table.method == method].reset_index(drop=True)


def shard_times(folder):
    return {path: path.stat().st_mtime_ns for path in (folder / "runs/stages").rglob("part-*.parquet")}
