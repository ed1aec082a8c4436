import json
import os
import subprocess
import sys

import pytest

from unilocpro.errors import UserError
from unilocpro.runtime import fork_client
from unilocpro.runtime.cores import forked_map
from unilocpro.runtime.fork_server import Preloads, forked_workers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
WORKER = "import os, sys; print(sys.argv[1:], os.environ['MINE'], *(name in sys.modules for name in ('wave', 'sched')))"


def started(tmp_path, **variables):
    """What a worker prints that is started as Ray starts one."""
    (tmp_path / "worker.py").write_text(WORKER)
    context = json.dumps({"env_vars": {"MINE": "a b"} | variables})
    command = [sys.executable, fork_client.__file__, tmp_path / "worker.py", "--flag=1", "--language=PYTHON"]
    return subprocess.check_output(
        [*command, f"--serialized-runtime-env-context={context}"], text=True
    ).strip()


def test_a_forked_worker_has_its_own_arguments_and_environment_and_the_preloaded_modules(tmp_path):
    with forked_workers(Preloads(["wave"], ["sched"])):
        assert started(tmp_path) == "['--flag=1'] a b True False"
        assert started(tmp_path, **{fork_client.TRAINS: "1"}) == "['--flag=1'] a b True True"


def test_a_worker_starts_in_the_usual_way_if_the_server_has_failed(tmp_path):
    with forked_workers(Preloads(["wave", "no_such_module"])):
        assert started(tmp_path) == "['--flag=1'] a b False False"


def test_a_worker_that_hangs_ends_with_the_run(tmp_path):
    (tmp_path / "worker.py").write_text("import time; print('hanging', flush=True); time.sleep(90)")
    with forked_workers(Preloads()):
        client = subprocess.Popen(
            [sys.executable, fork_client.__file__, tmp_path / "worker.py"], stdout=subprocess.PIPE
        )
        assert client.stdout.readline() == b"hanging\n"
    # The client lasts as long as its worker.
    client.communicate(timeout=30)
    assert client.returncode == 0


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_map_keeps_the_order_and_reports_a_death():
    results = list(forked_map(lambda number: (number, os.getpid()), range(9), cores=2))
    assert [number for number, _ in results] == list(range(9)) and results[-1][1] != os.getpid()
    with pytest.raises(UserError, match="died"):
        list(forked_map(lambda number: number and os._exit(1), range(3), cores=2))
