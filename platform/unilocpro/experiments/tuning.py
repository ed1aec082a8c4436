"""The wiring onto Ray Tune: its searcher, scheduler and callbacks."""

import os
import uuid
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ray import tune
from ray.tune.schedulers import ASHAScheduler

from unilocpro.errors import UserError
from unilocpro.experiments.ledger import FAILED, FINISHED, STOPPED, Ledger, Trial
from unilocpro.experiments.planning import Plan, Planner
from unilocpro.experiments.scoring import curves_of
from unilocpro.experiments.search import LedgerSearcher
from unilocpro.experiments.trial import FAILURE, NOTES, TrialOrder, run_trial
from unilocpro.runtime.progress import Progress
from unilocpro.settings.pipeline import Pipeline
from unilocpro.settings.sweep import Sweep
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import key_of
from unilocpro.tracking.tracker import Tracker

_MLFLOW_STATUS = {FINISHED: "FINISHED", STOPPED: "KILLED", FAILED: "FAILED"}
# A trial only waits for its workers. If it held a CPU, as many trials as CPUs would wait for ever.
_TRIAL_RESOURCES = {"CPU": 0, "memory": 1_000_000}
_TRIAL_RETRIES = 1


class Recorder(tune.Callback):
    """Keeps the ledger, and after it MLflow, up to date. It runs in the driver."""

    def __init__(
        self,
        ledger: Ledger,
        tracker: Tracker,
        parent: str,
        pipeline: Pipeline,
        count: int,
        progress: Progress,
    ) -> None:
        self.ledger, self.count = ledger, count
        self._tracker, self._parent, self._pipeline, self._progress = tracker, parent, pipeline, progress
        self._runs: dict[int, str] = {}
        self._show_progress()

    def folder(self, number: int) -> Folder:
        return self.ledger.folder / f"trial-{number:05}"

    def on_trial_start(self, iteration: int, trials: list[Any], trial: Any, **info: Any) -> None:
        self._open(self._of(trial))

    def on_trial_result(
        self, iteration: int, trials: list[Any], trial: Any, result: dict[str, Any], **info: Any
    ) -> None:
        known = self._of(trial)
        earlier = [scores for scores in known.scores if scores["step"] < result["scores"]["step"]]
        self.ledger.save(replace(known, scores=[*earlier, result["scores"]]))

    def on_trial_complete(self, iteration: int, trials: list[Any], trial: Any, **info: Any) -> None:
        self._settle(
            replace(self._of(trial), status=FINISHED if trial.last_result["percent"] == 100 else STOPPED)
        )

    def on_trial_error(self, iteration: int, trials: list[Any], trial: Any, **info: Any) -> None:
        known = self._of(trial)
        error = self.folder(known.number).read_json(FAILURE) or "its process died"
        failed = replace(known, status=FAILED, error=error)
        self._progress.note(f"trial {failed.number} failed: {failed.error}")
        self._settle(failed)

    def catch_up(self, trials: list[Trial]) -> None:
        """Log the trials that were settled while MLflow was away, or for another parent."""
        for trial in trials:
            logged = self._tracker.find(self._identity(trial))
            if not logged or logged.data.tags.get("status") != trial.status:
                self._log(trial)

    def _of(self, trial: Any) -> Trial:
        return self.ledger.trials[trial.config["number"]]

    def _identity(self, trial: Trial) -> str:
        return key_of(self._parent, trial.number)

    def _open(self, trial: Trial) -> str:
        if trial.number not in self._runs:
            try:
                settings = self._pipeline.changed(trial.parameters).model_dump(mode="json")
            except UserError:
                settings = trial.parameters
            self._runs[trial.number] = self._tracker.start(
                f"trial-{trial.number}", settings, self._parent, self._identity(trial)
            )
        return self._runs[trial.number]

    def _settle(self, trial: Trial) -> None:
        self.ledger.save(trial)
        for note in self.folder(trial.number).read_json(NOTES) or ():
            self._progress.note(f"trial {trial.number}: {note}")
        self._log(trial)
        self._show_progress()

    def _show_progress(self) -> None:
        settled = sum(trial.status in _MLFLOW_STATUS for trial in self.ledger.trials.values())
        self._progress.advance("trials", min(settled, self.count), self.count)

    def _log(self, trial: Trial) -> None:
        run, folder, tracker = self._open(trial), self.folder(trial.number), self._tracker
        names = trial.scores[-1].keys() - {"step"} if trial.scores else ()
        tracker.series(
            run, {name: {int(scores["step"] or 0): scores[name] for scores in trial.scores} for name in names}
        )
        tracker.curves(run, curves_of({"curves": folder.read_json("curves.json") or {}}))
        tracker.files(run, {name: folder.read(name) for name in folder.names() if name.endswith(".png")})
        if trial.error:
            tracker.tag(run, "error", trial.error[:1000])
        tracker.tag(run, "status", trial.status)
        tracker.end(run, _MLFLOW_STATUS[trial.status])


def tune_trials(
    sweep: Sweep,
    pipeline: Pipeline,
    planned: Callable[[Pipeline], tuple[Planner, Plan]],
    recorder: Recorder,
    at_once: int,
    store: Folder,
) -> None:
    """Run the ledger's unsettled trials."""
    waiting = len(recorder.ledger.unsettled(recorder.count))
    if not waiting:
        return
    scratch = store / "scratch" / uuid.uuid4().hex

    def order(trial: Trial) -> dict[str, Any]:
        folder = recorder.folder(trial.number)
        try:
            planner, plan = planned(pipeline.changed(trial.parameters))
        except UserError as error:
            return {"folder": folder, "refusal": str(error)}
        return {
            "folder": folder,
            "order": TrialOrder(
                plan,
                planner.map,
                planner.graph.only(plan.outputs(training=True)),
                pipeline.resources,
                folder,
                scratch,
                sweep.objective,
                sweep.early_stopping,
                not any(key.startswith("identification") for key in sweep.parameters),
            ),
        }

    # The ledger is the sweep's memory, so Tune's own logs, snapshots and handling of Ctrl-C are left out.
    os.environ.update(
        TUNE_DISABLE_AUTO_CALLBACK_LOGGERS="1",
        TUNE_DISABLE_SIGINT_HANDLER="1",
        TUNE_GLOBAL_CHECKPOINT_S="1000000",
        RAY_AIR_NEW_OUTPUT="0",
    )
    scheduler = (
        ASHAScheduler("percent", max_t=101, grace_period=35, reduction_factor=2)
        if sweep.early_stopping
        else None
    )
    tune.run(
        tune.with_resources(run_trial, tune.PlacementGroupFactory([_TRIAL_RESOURCES])),
        name="ray-tune",
        metric="objective",
        mode="min",
        search_alg=LedgerSearcher(sweep, recorder.ledger, pipeline.seed, order),
        scheduler=scheduler,
        num_samples=waiting,
        max_concurrent_trials=at_once,
        max_failures=_TRIAL_RETRIES,
        raise_on_failed_trial=False,
        callbacks=[recorder],
        storage_path=scratch.path,
        storage_filesystem=scratch.filesystem,
        verbose=0,
    )
    scratch.delete_all()
