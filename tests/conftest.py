"""Keep the tests, and everything that they start, from reaching another host."""

import ctypes
import fcntl
import os
import socket
import struct
import sys
import tempfile
from pathlib import Path

import pytest

CLONE_NEWNET, SIOCSIFFLAGS, IFF_UP = 0x40000000, 0x8914, 0x1

pytest.register_assert_rewrite("end_to_end.harness")


def pytest_configure(config):
    home = tempfile.TemporaryDirectory(prefix="unilocpro-tests-")
    config.add_cleanup(home.cleanup)
    os.environ.setdefault("DRJIT_CACHE_DIR", str(Path.home() / ".drjit"))
    Path(os.environ["DRJIT_CACHE_DIR"]).mkdir(parents=True, exist_ok=True)
    # Ray asks cloud metadata addresses where it runs when this file is missing.
    (Path(home.name) / "ray_bootstrap_config.yaml").write_text("{}")
    os.environ.update(
        HOME=home.name,
        RAY_USAGE_STATS_ENABLED="0",
        RAY_USAGE_STATS_REPORT_URL="off",
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
        MLFLOW_DISABLE_TELEMETRY="true",
        MLFLOW_MODEL_CATALOG_URI="",
        AWS_EC2_METADATA_DISABLED="true",
        UV_OFFLINE="1",
        PATH=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    )
    for name in list(os.environ):
        users_own = name.startswith("UNILOCPRO_") or name in ("RAY_ADDRESS", "MLFLOW_TRACKING_URI")
        if users_own or name.lower() in ("http_proxy", "https_proxy"):
            del os.environ[name]
    # Where it is allowed (root on Linux), a network namespace leaves loopback as the only route.
    if sys.platform == "linux" and ctypes.CDLL(None).unshare(CLONE_NEWNET) == 0:
        with socket.socket() as control:
            fcntl.ioctl(control, SIOCSIFFLAGS, struct.pack("16sH14x", b"lo", IFF_UP))
