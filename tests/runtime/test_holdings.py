"""One private Ray of one CPU, which any holder fills. Work that never got it would end in the timeout."""

import json
import subprocess
import sys

import pytest

SCRIPT = """
import json, os, queue, signal, sys, time, warnings
from unilocpro.runtime.progress import Progress
from unilocpro.runtime.session import ray_session
from unilocpro.settings.pipeline import Resources

notes, told = queue.Queue(), {}

class Listener(Progress):
    def note(self, text):
        notes.put(text)

with ray_session(Resources(cpus=1), None, Listener()):
    import pyarrow as pa, ray
    from unilocpro.errors import UserNote
    from unilocpro.runtime import holdings, watch
    from unilocpro.runtime.background import in_background
    from unilocpro.runtime.shards import materialise
    from unilocpro.runtime.stages import Graph, Stage
    from unilocpro.storage.folder import Folder

    watch.LOOK_EVERY_S = 0

    @ray.remote(num_cpus=0)
    class Controller:
        def reserve(self):
            self.group = ray.util.placement_group([{"CPU": 1}])
            return self.group, os.getpid()

    def reserved():
        controller = Controller.remote()
        return controller, *ray.get(controller.reserve.remote())

    def warning(shard):
        warnings.warn("the buffer is full", UserNote)
        return pa.table({"shard": [shard]})

    holder, held, pid = reserved()
    assert held.wait(100)
    waiter, wanted, _ = reserved()
    told["training"] = notes.get(timeout=100)
    ray.kill(waiter)
    while any(not claim.granted for claim in holdings.claims()):
        time.sleep(0.1)

    graph = Graph(Folder(sys.argv[1]))
    output = graph.add(Stage("warning", 1, warning, lambda: 2))
    stage = in_background(lambda: materialise(graph, [output], Listener()))
    told["stage"] = notes.get(timeout=100)
    os.kill(pid, signal.SIGKILL)
    stage.result(100)
    told["later"] = list(notes.queue)
print(json.dumps(told))
"""


@pytest.fixture(scope="module")
def told(tmp_path_factory):
    command = [sys.executable, "-c", SCRIPT, str(tmp_path_factory.mktemp("stages"))]
    done = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def test_waiting_work_names_the_holder_and_goes_on_when_that_dies(told):
    for kind in ("training", "stage"):
        assert told[kind] == (
            f"a {kind} is waiting for 1 CPU(s). The cluster has 1 CPU(s): this run holds 1 CPU(s) in 1 training(s)"
        )
    # Both shards warned.
    assert told["later"] == ["the buffer is full"]
