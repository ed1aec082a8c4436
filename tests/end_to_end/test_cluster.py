"""Jobs on a real Ray cluster on loopback, with token authentication, S3 storage and an MLflow server."""

import contextlib
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import urllib.error
import urllib.request

import boto3
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from end_to_end.harness import (
    TINY,
    all_csi,
    answers,
    background,
    free_port,
    kill_tree,
    mlflow_server,
    plan_of,
    predictions,
    tracked_runs,
    wait_for,
)

pytestmark = pytest.mark.slow


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.nodes = folder, stack, []
        self.gcs, self.dashboard = free_port(), f"http://127.0.0.1:{free_port()}"
        self.env = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        self.env |= {
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "RAY_health_check_period_ms": "1000",
        }
        (folder / "job").mkdir()
        for name in ("tiny.yaml", "sweep.yaml"):
            shutil.copy(TINY.with_name(name), folder / "job")

    def start_node(self):
        if self.nodes:
            command = [sys.executable, TINY.with_name("worker_node.py"), f"127.0.0.1:{self.gcs}"]
        else:
            # Unix socket paths must be short, and pytest's folders are not.
            scratch = self.stack.enter_context(
                tempfile.TemporaryDirectory(prefix="ray", ignore_cleanup_errors=True)
            )
            command = ["ray", "start", "--block", "--head", "--num-cpus=1", "--object-store-memory=300000000"]
            command += [f"--port={self.gcs}", f"--dashboard-port={self.dashboard.rpartition(':')[2]}"]
            command += [f"--temp-dir={scratch}", f"--ray-client-server-port={free_port()}"]
            command += [
                f"--dashboard-agent-listen-port={free_port()}",
                "--min-worker-port=0",
                "--max-worker-port=0",
            ]
        log = f"node-{len(self.nodes)}.log"
        self.nodes.append(self.stack.enter_context(background(command, self.folder, log, self.env)))
        wait_for(lambda: "Ray runtime started" in (self.folder / log).read_text(), 120)

    def submission(self, *arguments):
        return [
            "ray",
            "job",
            "submit",
            f"--address={self.dashboard}",
            "--working-dir=job",
            "--",
            "unilocpro",
            *arguments,
        ]

    def submit(self, *arguments):
        command = self.submission(*arguments)
        return subprocess.run(
            command, cwd=self.folder, env=os.environ | self.env, capture_output=True, text=True, timeout=900
        )


@pytest.fixture
def cluster(tmp_path):
    with contextlib.ExitStack() as stack:
        yield Cluster(tmp_path, stack)


def test_a_run_and_a_sweep_on_three_nodes_of_which_one_dies(finished, cluster):
    folder, s3_port, mlflow_port = cluster.folder, free_port(), free_port()
    cluster.stack.enter_context(
        background(["moto_server", "-H", "127.0.0.1", "-p", s3_port], folder, "s3.log")
    )
    for _ in range(3):
        cluster.start_node()
    cluster.stack.enter_context(mlflow_server(folder, mlflow_port))
    wait_for(lambda: answers(f"http://127.0.0.1:{s3_port}"))
    s3 = boto3.client(
        "s3",
        "us-east-1",
        endpoint_url=f"http://127.0.0.1:{s3_port}",
        aws_access_key_id="test",
        aws_secret_access_key="test",
    )
    s3.create_bucket(Bucket="shared")
    with pytest.raises(urllib.error.HTTPError, match="401"):
        urllib.request.urlopen(f"{cluster.dashboard}/api/jobs/")

    def listed(prefix):
        return [
            entry["Key"] for entry in s3.list_objects_v2(Bucket="shared", Prefix=prefix).get("Contents", [])
        ]

    def table(key):
        return pq.read_table(pa.BufferReader(s3.get_object(Bucket="shared", Key=key)["Body"].read()))

    storage = (
        f"--set=storage=s3://shared/work?scheme=http&endpoint_override=127.0.0.1:{s3_port}&region=us-east-1"
    )
    tracking = f"--set=tracking.uri=http://127.0.0.1:{mlflow_port}"
    for half, cause in ((tracking, "is a folder on one of them"), (storage, "is a database on one of them")):
        refused = cluster.submit("run", "tiny.yaml", half)
        assert refused.returncode != 0 and cause in refused.stdout, refused.stdout + refused.stderr

    command = cluster.submission("run", "tiny.yaml", storage, tracking, "--set=methods=[unilocpro]")
    with background(command, folder, "job.log", cluster.env) as job:
        wait_for(lambda: listed("work/stages/v1/channels") or job.poll() is not None)
        kill_tree(cluster.nodes[-1])
        assert job.wait(600) == 0, (folder / "job.log").read_text()
    shards = {
        key: table(key)
        for stage in ("channels", "paths", "fused")
        for key in listed(f"work/stages/v1/{stage}/")
        if key.endswith(".parquet")
    }
    assert len(shards) == 12 and len({shard.schema.metadata[b"node"] for shard in shards.values()}) > 1
    for key, shard in shards.items():
        assert shard.equals(pq.read_table(finished / "runs" / key.removeprefix("work/")))
    located = table("work/tiny/predictions.parquet").to_pandas()
    pd.testing.assert_frame_equal(located, predictions(finished / "runs/tiny"), atol=1e-4)

    swept = cluster.submit(
        "tune", "sweep.yaml", storage, tracking, "--set=parameters={loss.los_weight: {values: [1, 2]}}"
    )
    assert swept.returncode == 0, swept.stdout + swept.stderr
    assert table("work/sweep/trials.parquet")["status"].to_pylist() == ["finished"] * 2
    assert [run.info.status for run in tracked_runs(f"http://127.0.0.1:{mlflow_port}")[1]] == ["FINISHED"] * 6

    np.save(folder / "job/csi.npy", all_csi(plan_of(finished)[1].scored))
    recorded = cluster.submit(
        "run", "tiny.yaml", storage, tracking, "--set=data=csi.npy", "--set=methods=[model-based]"
    )
    assert recorded.returncode == 0 and not listed("work/stages/v1/csi"), recorded.stdout + recorded.stderr
    geometry = predictions(finished / "runs/tiny", "model-based")
    assert np.median(np.abs(table("work/tiny/predictions.parquet")["x"].to_numpy() - geometry.x)) < 1e-3
