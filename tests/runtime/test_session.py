"""Ray's `init` is replaced here, so that no test waits for a real start."""

import logging
import os
import socket
import subprocess
import sys

import pytest
import ray

from unilocpro.errors import UserError
from unilocpro.runtime import session as cluster
from unilocpro.settings.pipeline import Resources


@pytest.fixture
def starts(monkeypatch):
    """What each coming start raises. Later ones succeed."""
    failures = []

    def init(*arguments, **options):
        if failures:
            raise failures.pop()

    monkeypatch.setattr(os, "environ", dict(os.environ))
    monkeypatch.setattr(ray, "init", init)
    return failures


def test_a_slow_start_is_repeated_and_then_explained(starts):
    home, slow = os.environ["HOME"], Exception("The current node timed out during startup.")
    starts += [slow] * 2
    with cluster.ray_session(Resources()):
        assert not starts and os.environ["HOME"] == home
    starts += [slow] * 3
    with (
        pytest.raises(UserError, match=r"did not start in 3.*timed out.*busy"),
        cluster.ray_session(Resources()),
    ):
        pass


def test_the_services_of_a_failed_start_are_ended(starts, monkeypatch):
    services = []

    def init(*arguments, **options):
        services.append(subprocess.Popen([sys.executable, "-c", "import time; time.sleep(30)", ray.__file__]))
        raise TimeoutError

    monkeypatch.setattr(ray, "init", init)
    with pytest.raises(UserError, match="TimeoutError"), cluster.ray_session(Resources()):
        pass
    assert [service.wait() for service in services] == [-9] * 3


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("http://127.0.0.1:{}", "ray job submit"),
        ("127.0.0.1:{}", "nothing answered"),
        ("127.0.0.1:x", "HOST:PORT"),
    ],
)
def test_an_address_that_is_no_head_is_explained(starts, monkeypatch, address, cause):
    monkeypatch.setattr(cluster, "HEAD_PATIENCE_S", 0)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        os.environ["RAY_ADDRESS"] = address.format(deaf.getsockname()[1])
        with pytest.raises(UserError, match=cause), cluster.ray_session(Resources()):
            pass


@pytest.mark.parametrize(("debug", "heard"), [("", ["own", "later"]), ("1", ["library", "own", "later"])])
def test_only_the_libraries_logs_are_silenced_and_only_for_the_session(
    starts, caplog, monkeypatch, debug, heard
):
    os.environ["UNILOCPRO_DEBUG"] = debug
    library = logging.getLogger("ray.data.example")
    monkeypatch.setattr(library, "propagate", False)
    monkeypatch.setattr(library, "handlers", [caplog.handler])
    with cluster.ray_session(Resources()):
        library.error("library")
        logging.getLogger("my_program").warning("own")
    library.error("later")
    assert caplog.messages == heard
