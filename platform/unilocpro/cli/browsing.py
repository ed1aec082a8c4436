"""`ui`."""

import os
import socket
import subprocess
import sys
import time
import webbrowser
from argparse import Namespace

from unilocpro.errors import UserError
from unilocpro.runtime.library_logs import quiet_libraries
from unilocpro.storage.places import home
from unilocpro.tracking.server import check_server, tracking_uri, without_credentials
from unilocpro.tracking.tracker import TrackedRun, latest_runs
from unilocpro.tracking.views import run_link, runs_link

_MOST_LISTED = 10


def ui(options: Namespace) -> int:
    uri = tracking_uri(None)
    if uri.startswith("http"):
        _show(without_credentials(uri), latest_runs(uri, _MOST_LISTED), options)
        return 0
    if not os.environ.get("MLFLOW_TRACKING_URI") and not (home() / "mlflow.db").exists():
        raise UserError(f"{home()} holds no runs yet. Run a pipeline from this folder, or set UNILOCPRO_HOME")
    try:
        socket.create_server(("127.0.0.1", options.port)).close()
    except (OSError, OverflowError) as error:
        raise UserError(f"cannot use port {options.port} ({error}); choose another with --port") from None
    address = f"http://127.0.0.1:{options.port}"
    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", uri, "--no-serve-artifacts"]
    command += ["--host", "127.0.0.1", "--port", str(options.port), "--workers", "1"]
    command += ["--default-artifact-root", (home() / "mlflow-artifacts").as_uri()]
    quiet = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_LOGGING_LEVEL": "WARNING"}
    log = home() / "mlflow-server.log"
    log.parent.mkdir(parents=True, exist_ok=True)
    with (
        log.open("w") as output,
        subprocess.Popen(command, env=quiet | os.environ, stdout=output, stderr=output) as server,
    ):
        try:
            with quiet_libraries():
                runs = latest_runs(uri, _MOST_LISTED)
            while server.poll() is None and not _answers(address):
                time.sleep(0.5)
            if server.poll() is None:
                _show(address, runs, options)
            if server.wait() > 0:
                raise UserError(f"MLflow's server stopped; {log} says why")
            return 0
        except KeyboardInterrupt:
            return 0
        finally:
            server.terminate()


def _answers(address: str) -> bool:
    try:
        check_server(address)
    except UserError:
        return False
    return True


def _show(address: str, runs: list[TrackedRun], options: Namespace) -> None:
    for run in reversed(runs):
        print(f"{run.started:%Y-%m-%d %H:%M}  {run.name:<22} {run_link(address, run.experiment, run.id)}")
    landing = runs_link(address, runs[0].experiment) if runs else address
    print(f"MLflow is at {landing}", flush=True)
    if not options.no_browser:
        webbrowser.open(landing)
