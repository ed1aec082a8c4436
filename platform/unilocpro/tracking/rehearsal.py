"""Try on an MLflow server what a run will ask of it. Its `/health` answers even those whom it refuses all else."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from unilocpro.errors import UserError
from unilocpro.tracking.server import refusal
from unilocpro.tracking.tracker import Tracker


def rehearse(uri: str, experiment: str) -> None:
    """Log a run with a setting, a metric and a file, and ask the model registry. The run is then deleted."""
    tracker = Tracker(uri, experiment, lambda note: None)
    client = tracker.client

    @contextmanager
    def trying(action: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise UserError(refusal(uri, error, action)) from None

    with trying("search the runs of"):
        client.search_runs([tracker.experiment_id], max_results=1)
    with trying("start a run in"):
        run = client.create_run(tracker.experiment_id, run_name="doctor").info.run_id
    try:
        with trying("log settings and metrics to"):
            client.log_param(run, "doctor", "ok")
            client.log_metric(run, "doctor", 1.0)
        with trying("store a run's files through"):
            client.log_text(run, "ok", "doctor.txt")
        with trying("use the model registry of"):
            client.search_registered_models(max_results=1)
    finally:
        # A user may be allowed to log runs and not to delete them.
        with suppress(Exception):
            client.set_terminated(run)
            client.delete_run(run)
