"""Stands in for Ray's `setup_worker.py`, which imports Ray only to start Python again.

It has `fork_server` run the worker instead. It is run by its path, and imports little, so that it starts at once.
"""

import json
import os
import socket
import sys

SERVER, TRAINS = "UNILOCPRO_FORK_SERVER", "UNILOCPRO_TRAINS"
PLAIN, TRAINING = "plain", "training"
_CONTEXT, _PYTHON = "--serialized-runtime-env-context=", "--language=PYTHON"


def main(arguments: list[str]) -> None:
    context = json.loads(
        next((word for word in arguments if word.startswith(_CONTEXT)), "").removeprefix(_CONTEXT) or "{}"
    )
    own = [word for word in arguments if not word.startswith(_CONTEXT) and word != _PYTHON]
    usual = (
        not context.get("command_prefix") and context.get("py_executable", sys.executable) == sys.executable
    )
    if not (usual and _served(own, dict(os.environ) | context.get("env_vars", {}))):
        os.execv(sys.executable, [sys.executable, "-m", "ray._private.workers.setup_worker", *arguments])


def _served(arguments: list[str], environment: dict[str, str]) -> bool:
    try:
        with socket.socket(socket.AF_UNIX) as server:
            server.connect(f"{environment[SERVER]}/{TRAINING if TRAINS in environment else PLAIN}")
            socket.send_fds(server, [b"."], [0, 1, 2])
            server.sendall(json.dumps([arguments, environment]).encode())
            server.shutdown(socket.SHUT_WR)
            started = bool(server.recv(1))
            # Ray watches this process, so it lasts as long as the worker, which holds the other end.
            server.recv(1)
            return started
    except (OSError, KeyError):
        return False


if __name__ == "__main__":
    main(sys.argv[1:])
