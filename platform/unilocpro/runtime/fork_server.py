"""Import the libraries once, and fork each worker of a private Ray from that process.

A run starts over a dozen workers and actors, and each would spend seconds on the same imports. A worker that finds
no server starts in the usual way.
"""

import ctypes
import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from unilocpro.runtime import fork_client
from unilocpro.runtime.library_logs import debugging

# A socket's path may have about a hundred bytes.
_LONGEST_FOLDER = 90
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
_PR_SET_PDEATHSIG = 1


class Preloads(NamedTuple):
    """Modules for every worker, and further ones for those that train. A name `module:function` is also called."""

    plain: Sequence[str] = ()
    training: Sequence[str] = ()


@contextmanager
def forked_workers(preloads: Preloads) -> Iterator[None]:
    """Start Ray inside this block. Elsewhere than on Linux, these libraries do not survive a fork."""
    with tempfile.TemporaryDirectory(prefix="unilocpro-") as folder, ExitStack() as listening:
        if sys.platform != "linux" or len(os.fsencode(folder)) > _LONGEST_FOLDER:
            yield
            return
        sockets = []
        for name in (fork_client.PLAIN, fork_client.TRAINING):
            listener = socket.create_server(f"{folder}/{name}", family=socket.AF_UNIX, backlog=1024)
            sockets.append(listening.enter_context(listener).fileno())
        output = None if debugging() else subprocess.DEVNULL
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, json.dumps([sockets, *preloads])],
            # The servers end when this pipe closes, however this process ends.
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            pass_fds=sockets,
            env={"OMP_NUM_THREADS": "1"} | os.environ,
            start_new_session=True,
        )
        listening.close()
        with server:
            try:
                with _started_by_the_client(folder):
                    yield
            finally:
                os.killpg(server.pid, signal.SIGKILL)


@contextmanager
def _started_by_the_client(folder: str) -> Iterator[None]:
    """Ray's public hook, `py_executable`, comes only after each worker has imported Ray once."""
    from ray._private import ray_constants

    before = ray_constants.SETUP_WORKER_FILENAME
    ray_constants.SETUP_WORKER_FILENAME, os.environ[fork_client.SERVER] = fork_client.__file__, folder
    try:
        yield
    finally:
        ray_constants.SETUP_WORKER_FILENAME = before
        del os.environ[fork_client.SERVER]


def _serve(sockets: list[int], plain: list[str], training: list[str]) -> None:
    """Returns only in a worker, which then has its own arguments and environment."""
    listener, other = (socket.socket(fileno=number) for number in sockets)
    _load(plain)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    if not os.fork():
        listener, other = other, listener
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        _load(training)
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    other.close()
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        client, _ = listener.accept()
        if not os.fork():
            listener.close()
            _become_worker(client)
            return
        client.close()
    os._exit(0)


def _load(names: list[str]) -> None:
    gc.disable()
    for name in names:
        module, _, function = name.partition(":")
        imported = importlib.import_module(module)
        if function:
            getattr(imported, function)()
    # The collector would otherwise copy every page into each worker.
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    gc.enable()


def _become_worker(client: socket.socket) -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    # Ray ends a worker's whole process group.
    os.setpgid(0, 0)
    # A worker that hangs as it ends would otherwise outlive the run.
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    for number, stream in enumerate(socket.recv_fds(client, 1, 3)[1]):
        os.dup2(stream, number)
        os.close(stream)
    with client.makefile("rb") as sent:
        sys.argv, environment = json.load(sent)
    os.environ.pop("OMP_NUM_THREADS", None)
    os.environ.update(environment)
    client.sendall(b".")
    client.detach()


if __name__ == "__main__":
    _serve(*json.loads(sys.argv[1]))
    runpy.run_path(sys.argv[0], run_name="__main__")
