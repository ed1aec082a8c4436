"""One trial of a sweep: the stages and the training of `run`, scored on the validation samples."""

from dataclasses import dataclass, replace
from typing import Any

import ray.tune

from unilocpro.errors import UserError
from unilocpro.experiments.planning import Plan
from unilocpro.experiments.scoring import Scorer
from unilocpro.locating.locator import Locator
from unilocpro.maps.regions import size_m
from unilocpro.metrics.errors import error_summary
from unilocpro.reporting.drawing import rendered
from unilocpro.reporting.figures import run_figures
from unilocpro.reporting.results import RunResult
from unilocpro.runtime.library_logs import quiet_libraries
from unilocpro.runtime.progress import Progress
from unilocpro.runtime.shards import materialise
from unilocpro.runtime.stages import Graph
from unilocpro.settings.pipeline import Resources
from unilocpro.stages.graph import Map
from unilocpro.stages.jobs import PROGRESS, Job, stored_model
from unilocpro.stages.training import train
from unilocpro.storage.folder import Folder

FAILURE, NOTES = "failure.json", "notes.json"


@dataclass(frozen=True)
class TrialOrder:
    """What a trial is given. It is planned in the driver, the only process known to have the user's files.

    Without `same_flags`, trials differ in their LoS flags, which then may not enter the objective.
    The sweep deletes `scratch` as it ends, with all that stopped trials have left there.
    """

    plan: Plan
    world: Map | None
    graph: Graph
    resources: Resources
    folder: Folder
    scratch: Folder
    objective: str
    early_stopping: bool
    same_flags: bool


class _Notes(Progress):
    """Kept in the trial's folder, for the driver to show."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder

    def note(self, text: str) -> None:
        self._folder.write_json(NOTES, [*(self._folder.read_json(NOTES) or []), text])


def run_trial(config: dict[str, Any]) -> None:
    """Reports to Tune at each checkpoint if the trial can be stopped early, and always at the end."""
    folder: Folder = config["folder"]
    folder.delete(FAILURE)
    folder.delete(NOTES)
    try:
        if "refusal" in config:
            raise UserError(config["refusal"])
        with quiet_libraries():
            _run(config["order"])
    except Exception as error:
        # Tune's own record of an error reaches the driver too late.
        folder.write_json(FAILURE, str(error) or type(error).__name__)
        raise


def _run(order: TrialOrder) -> None:
    plan = order.plan
    assert plan.job is not None
    job = replace(plan.job, keep_snapshots=order.early_stopping)
    untrained = job.record() is None
    materialise(order.graph, plan.outputs(training=untrained), _Notes(order.folder))
    scorer = Scorer.of(plan)
    scorer = replace(scorer, use_flags=order.same_flags)

    def on_step(job: Job, step: int) -> None:
        if order.early_stopping and step < job.total_steps:
            try:
                snapshot = stored_model(job.snapshot(step))
            except UserError:
                # The checkpoint is from a run that kept no snapshots.
                return
            _report(order, scorer, snapshot, job.folder.read_json(PROGRESS) or job.record(), step)

    if untrained:
        train([job], order.resources, order.scratch, 1, on_step)
    _report(order, scorer, stored_model(job.folder), job.record(), job.total_steps)


def _report(
    order: TrialOrder, scorer: Scorer, locator: Locator, record: dict[str, Any] | None, step: int
) -> None:
    assert order.plan.job is not None
    result = scorer.result(order.plan, locator, {"seconds": 0.0} | record if record else None)
    regions = order.world.regions if order.world else None
    shown = RunResult(
        "validation", {}, locator.site, regions, scorer.true, scorer.true_los, {}, (result,), (), ()
    )
    for name, content in rendered(run_figures(shown)).items():
        order.folder.write(name, content)
    order.folder.write_json("curves.json", record["curves"] if record else {})

    evidence = result.diagnostics.get("held_out_evidence")
    mae = error_summary(result.estimates, scorer.true, scorer.true_los)["all"]["mae_m"]
    if order.objective == "label-free" and evidence is not None:
        # A sample without paths counts as one that says nothing, so nothing is gained by placing fewer.
        objective = -evidence * result.placed_share
    elif order.objective == "validation-mae" and mae is not None and regions is not None:
        objective = mae + (1 - result.placed_share) * size_m(regions.area)
    else:
        needed = (
            "true positions of" if order.objective == "validation-mae" else "a method in metres, and paths in"
        )
        raise UserError(f"objective: {order.objective} needs {needed} the held-out samples")
    scores = {
        "step": step,
        "objective": objective,
        "validation_mae": mae,
        "held_out_evidence": evidence,
        "placed_share": result.placed_share,
    }
    total = order.plan.job.total_steps
    ray.tune.report({"objective": objective, "percent": 100 * step // total, "scores": scores})
