"""`doctor` against a mock of MLflow's REST API on loopback, which answers `/health` whatever else it refuses."""

import json
import os
import threading
import uuid
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from unilocpro.cli import tools

EXPERIMENT = {"experiment_id": "1", "name": "unilocpro", "lifecycle_stage": "active"}
RUN = {"experiment_id": "1", "artifact_uri": "mlflow-artifacts:/1/run/artifacts", "lifecycle_stage": "active"}
DENIED = json.dumps({"error_code": "PERMISSION_DENIED", "message": "Permission denied"})


@pytest.fixture
def doctor(monkeypatch, capsys):
    """Runs `doctor` with a server that gives `status` and `body` for each path that contains `refused`."""
    monkeypatch.setattr(os, "environ", dict(os.environ))
    for check in ("_storage", "_kernels"):
        monkeypatch.setattr(tools, check, str)

    def run(refused="nothing", status=200, body=""):
        # MLflow's client remembers where each run's files go, by the run's id.
        asked, willing = [], {"experiment": EXPERIMENT, "run": {"info": RUN | {"run_id": uuid.uuid4().hex}}}

        class Handler(BaseHTTPRequestHandler):
            def answer(self):
                self.rfile.read(int(self.headers.get("Content-Length", 0)))
                asked.append(self.path)
                code, text = (status, body) if refused in self.path else (200, json.dumps(willing))
                self.send_response(code)
                self.end_headers()
                self.wfile.write(text.encode())

            do_GET = do_POST = do_PUT = answer

            def log_message(self, *arguments):
                pass

        with HTTPServer(("127.0.0.1", 0), Handler) as server:
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
            os.environ["MLFLOW_TRACKING_URI"] = f"http://me:secret@127.0.0.1:{server.server_port}"
            try:
                failed = tools.doctor(None)
            finally:
                server.shutdown()
        printed = capsys.readouterr()
        assert "secret" not in printed.out + printed.err
        return failed, printed.err, asked

    yield run
    import mlflow

    mlflow.set_tracking_uri(None)


def test_a_willing_server_passes_and_keeps_no_run(doctor):
    failed, errors, asked = doctor()
    assert not failed, errors
    assert asked[-1].endswith("runs/delete")


@pytest.mark.parametrize(
    ("refused", "status", "body", "told"),
    [
        ("/api/", 403, "Invalid Host header - possible DNS rebinding attack detected", "Add 127.0.0.1:"),
        ("/api/", 401, "You are not authenticated.", "MLFLOW_TRACKING_USERNAME"),
        ("/api/", 200, "<html>Please sign in</html>", "cannot use MLflow"),
        ("runs/create", 403, DENIED, "cannot start a run"),
        ("mlflow-artifacts", 403, DENIED, "cannot store a run's files"),
        ("registered-models", 404, "Not found", "model registry"),
    ],
)
def test_a_server_that_would_fail_a_run_fails(doctor, refused, status, body, told):
    failed, errors, asked = doctor(refused, status, body)
    assert failed and "FAILED  MLflow" in errors and told in errors, errors
    started = refused not in ("/api/", "runs/create")
    assert asked[-1].endswith("runs/delete") == started
