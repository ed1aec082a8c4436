"""An MLflow client whose failure, once work has begun, costs only the tracking."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock

from unilocpro.errors import UserError
from unilocpro.privacy import keep_private
from unilocpro.settings.pipeline import flattened
from unilocpro.storage.outputs import key_of
from unilocpro.tracking.server import cause_of, refusal, without_credentials
from unilocpro.tracking.views import EXPERIMENT_TAGS, LOCAL_PORT, run_link

_BRIEF_RETRIES = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2", "MLFLOW_HTTP_REQUEST_TIMEOUT": "30"}
_OWNER_TAG, _IDENTITY_TAG = "unilocpro.owner", "unilocpro.identity"
_POINTS_PER_CURVE = 100
# Two may hold credentials, and each case of a study is a run of its own.
_UNLOGGED = ("storage", "tracking.uri", "studies", "site.terrain.packed")


class TrackedRun(NamedTuple):
    id: str
    experiment: str
    name: str
    started: datetime


def latest_runs(uri: str, most: int) -> list[TrackedRun]:
    """Our runs and sweeps, the newest first. The newest one's experiment is given our view, if it lacks that."""
    try:
        client = _imported_mlflow().MlflowClient(uri, uri)
        experiments = {found.experiment_id: found for found in client.search_experiments()}
        ours = f"tags.`{_OWNER_TAG}` LIKE '%' and tags.`mlflow.parentRunId` IS NULL"
        runs = [run.info for run in client.search_runs(list(experiments), ours, max_results=most)]
        if runs:
            _add_view(client, experiments[runs[0].experiment_id])
    except Exception as error:
        raise UserError(refusal(uri, error)) from None
    return [
        TrackedRun(run.run_id, run.experiment_id, run.run_name, datetime.fromtimestamp(run.start_time / 1000))
        for run in runs
    ]


def _add_view(client: Any, experiment: Any) -> None:
    # A user may be allowed to see an experiment and not to change it.
    with suppress(_imported_mlflow().MlflowException):
        for name in EXPERIMENT_TAGS.keys() - experiment.tags.keys():
            client.set_experiment_tag(experiment.experiment_id, name, EXPERIMENT_TAGS[name])


def _imported_mlflow() -> Any:
    keep_private()
    for name, value in (_BRIEF_RETRIES | {"MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true"}).items():
        os.environ.setdefault(name, value)
    import mlflow

    return mlflow


class Tracker:
    def __init__(self, uri: str, experiment: str, warn: Callable[[str], None]) -> None:
        mlflow = _imported_mlflow()
        self._server = (
            without_credentials(uri) if uri.startswith("http") else f"http://127.0.0.1:{LOCAL_PORT}"
        )
        self._warn, self._broken, self._owner = warn, False, ""
        self._open: list[str] = []
        try:
            if uri.startswith("sqlite:///"):
                database = Path(uri.removeprefix("sqlite:///"))
                database.parent.mkdir(parents=True, exist_ok=True)
                # Two first runs at once would both create the tables.
                with FileLock(f"{database}.lock"):
                    self._connect(mlflow, uri, experiment, (database.parent / "mlflow-artifacts").as_uri())
            else:
                self._connect(mlflow, uri, experiment, None)
        except Exception as error:
            raise UserError(refusal(uri, error)) from None

    def _connect(self, mlflow: Any, uri: str, experiment: str, artifacts: str | None) -> None:
        mlflow.set_tracking_uri(uri)
        self.client = mlflow.MlflowClient(uri, uri)
        found = self.client.get_experiment_by_name(experiment)
        if found and found.lifecycle_stage != "active":
            raise UserError(
                f"the experiment '{experiment}' was deleted; restore it, or change tracking.experiment"
            )
        self.experiment_id = (
            found.experiment_id
            if found
            else self.client.create_experiment(experiment, artifacts, EXPERIMENT_TAGS)
        )

    def link(self, run: str) -> str:
        """For a database, it works while `unilocpro ui` runs."""
        return run_link(self._server, self.experiment_id, run)

    def attempt(self, action: Callable[[], Any]) -> Any:
        """The result of `action`, or None from the first failure on."""
        try:
            return None if self._broken else action()
        except Exception as error:
            self._broken = True
            self._warn(
                f"MLflow failed; the results are safe, and running again logs them ({cause_of(error)[:200]})"
            )
            return None

    @contextmanager
    def running(
        self, name: str, settings: Mapping[str, Any], *, owner: str, identity: str | None = None
    ) -> Iterator[str]:
        """A parent run. It and its children end with a true status, however the block ends.

        Args:
            owner: The results' folder. Runs that a killed process left open for it are closed first.
        """
        self._owner = key_of(owner)
        for stale in self._search(f"tags.`{_OWNER_TAG}` = '{self._owner}' and attributes.status = 'RUNNING'"):
            self.end(stale.info.run_id, "KILLED")
        run, status = self.start(name, settings, identity=identity), "KILLED"
        try:
            yield run
            status = "FINISHED"
        except Exception:
            status = "FAILED"
            raise
        finally:
            # A server that failed may be back, and should not be left with open runs.
            was_broken, self._broken = self._broken, False
            self._warn = (lambda text: None) if was_broken else self._warn
            for unfinished in self._open[::-1]:
                self.end(unfinished, "FAILED" if was_broken else status)

    def start(
        self, name: str, settings: Mapping[str, Any], parent: str | None = None, identity: str | None = None
    ) -> str:
        """Open a run, or reopen the one that has this `identity`."""
        from mlflow.entities import Param

        if earlier := self.find(identity):
            run = earlier.info.run_id
            self.attempt(lambda: self.client.update_run(run, "RUNNING"))
        else:
            tags = {_OWNER_TAG: self._owner, _IDENTITY_TAG: identity, "mlflow.parentRunId": parent}
            tags = {key: value for key, value in tags.items() if value}
            run = self.attempt(
                lambda: self.client.create_run(self.experiment_id, tags=tags, run_name=name).info.run_id
            )
            params = [
                Param(key, str(value))
                for key, value in flattened(settings).items()
                if not key.startswith(_UNLOGGED)
            ]
            self.attempt(lambda: self.client.log_batch(run, params=params))
        self._open += [run] if run else []
        return run or ""

    def find(self, identity: str | None) -> Any:
        return next(iter(self._search(f"tags.`{_IDENTITY_TAG}` = '{identity}'")), None) if identity else None

    def end(self, run: str, status: str) -> None:
        self.attempt(lambda: self.client.set_terminated(run, status))
        if run in self._open and not self._broken:
            self._open.remove(run)

    def tag(self, run: str, name: str, value: str) -> None:
        self.attempt(lambda: self.client.set_tag(run, name, value))

    def metrics(self, run: str, values: Mapping[str, float | None]) -> None:
        self.series(run, {name: {0: value} for name, value in values.items()})

    def curves(self, run: str, curves: Mapping[str, list[float]]) -> None:
        """Loss curves, thinned for the page to stay quick."""
        thinned = {
            name: list(enumerate(curve))[:: -(-len(curve) // _POINTS_PER_CURVE) or 1]
            for name, curve in curves.items()
        }
        self.series(run, {f"loss_{name}": dict(points) for name, points in thinned.items()})

    def series(self, run: str, values: Mapping[str, Mapping[int, float | None]]) -> None:
        from mlflow.entities import Metric

        now = int(time.time() * 1000)
        points = [
            Metric(name, value, now, step)
            for name, by_step in values.items()
            for step, value in by_step.items()
            if value is not None and np.isfinite(value)
        ]
        self.attempt(lambda: self.client.log_batch(run, metrics=points))

    def files(self, run: str, files: Mapping[str, bytes]) -> None:
        with tempfile.TemporaryDirectory() as folder:
            for name, content in files.items():
                (Path(folder) / name).parent.mkdir(exist_ok=True)
                (Path(folder) / name).write_bytes(content)
            self.attempt(lambda: self.client.log_artifacts(run, folder))

    def _search(self, condition: str) -> list[Any]:
        return self.attempt(lambda: self.client.search_runs([self.experiment_id], condition)) or []
