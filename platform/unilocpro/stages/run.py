"""Run a pipeline from end to end."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from unilocpro.formats.pipeline_file import pipeline_yaml
from unilocpro.formats.positions import position_columns, write_positions
from unilocpro.learning.locator import Locator
from unilocpro.learning.methods import Method
from unilocpro.metrics.plausibility import plausibility_warning
from unilocpro.reporting.figures import run_figures
from unilocpro.reporting.page import run_page
from unilocpro.reporting.results import RunResult
from unilocpro.settings.pipeline import Pipeline
from unilocpro.stages.cluster import ray_session, require_shared, trainings_at_once
from unilocpro.stages.evaluation import Scorer, status_counts
from unilocpro.stages.execution import materialise
from unilocpro.stages.jobs import store_model, stored_model
from unilocpro.stages.planning import Plan, Planner
from unilocpro.stages.progress import Progress
from unilocpro.stages.training import train
from unilocpro.storage.folder import Folder
from unilocpro.tracking.runs import log_run
from unilocpro.tracking.server import tracking_uri
from unilocpro.tracking.tracker import Tracker

RESULTS_VERSION = 1


@dataclass(frozen=True)
class Finished:
    """A run whose results are on storage."""

    result: RunResult
    figures: dict[str, bytes]
    locators: dict[str, Locator]
    files: dict[str, bytes]


def run_pipeline(name: str, pipeline: Pipeline, out: Folder, store: Folder, progress: Progress) -> RunResult:
    for method in pipeline.methods:
        Method.named(method).settings(pipeline)
    uri = tracking_uri(pipeline.tracking.uri)
    out.require_writable("results")
    store.require_writable("stage outputs")
    planner = Planner(pipeline, store)
    plans = [planner.plan(method) for method in planner.usable_methods()]
    for note in planner.notes:
        progress.note(note)
    with ray_session(pipeline.resources):
        at_once = trainings_at_once(pipeline.resources)
        require_shared(store, uri)
        tracker = Tracker(uri, pipeline.tracking.experiment, progress.note)
        with tracker.running(name, pipeline.model_dump(mode="json"), owner=str(out)) as run:
            finish(plans, store, at_once, progress)
            finished = publish(name, planner, plans, out)
            progress.advance("tracking", 0, 1)
            log_run(tracker, run, finished.result, finished.figures | finished.files, finished.locators)
            progress.advance("tracking", 1, 1)
    return finished.result


def finish(plans: list[Plan], store: Folder, at_once: int, progress: Progress) -> None:
    """Make whatever `plans` still lack: stages first, then models."""
    jobs = {plan.method.name: plan.job for plan in plans if plan.job and plan.job.record() is None}
    materialise(
        [stage for plan in plans for stage in plan.stages(training=plan.method.name in jobs)], progress
    )
    for plan in plans:
        if plan.method.name in jobs:
            progress.advance(f"train {plan.method.name}", 0, jobs[plan.method.name].total_steps)
        elif plan.job:
            progress.reused(f"train {plan.method.name}")
    if jobs:
        train(
            list(jobs.values()),
            store,
            at_once,
            lambda job, step: progress.advance(f"train {job.method.name}", step, job.total_steps),
        )


def publish(name: str, planner: Planner, plans: list[Plan], out: Folder) -> Finished:
    """Score the finished `plans`, and write everything to `out`."""
    pipeline, world = planner.pipeline, planner.map
    locators, methods = {}, []
    for plan in plans:
        scorer, locator = (
            Scorer.of(plan, world),
            stored_model(plan.job.folder) if plan.job else plan.untrained,
        )
        methods.append(scorer.result(plan, locator, plan.job.record() if plan.job else None))
        locators[plan.method.name] = locator
        store_model(locator, out / "models" / plan.method.name)

    counts = {"data" if pipeline.data else "test": status_counts(plans[0].scored)}
    if not pipeline.data and (trained := next((plan for plan in plans if plan.job), None)):
        counts["train"] = status_counts(trained.train)
    warnings = [
        f"{sum(count.values()) - count.get('ok', 0)} of {sum(count.values())} {split} samples have no usable path "
        "(no ray reaches the user, or the CSI is zero, not finite or only noise); they get no position"
        for split, count in counts.items()
        if set(count) != {"ok"}
    ]
    if pipeline.data and locator.absolute_delays:
        area = world.regions.area if world else None
        warnings += filter(
            None, [plausibility_warning(scorer.measured.paths, pipeline.site, pipeline.estimation, area)]
        )
    result = RunResult(
        name=name,
        settings=pipeline.model_dump(mode="json")
        | {"storage": str(planner.store), "tracking": {"experiment": pipeline.tracking.experiment}},
        site=pipeline.site,
        regions=world.regions if world else None,
        true=scorer.true,
        true_los=scorer.true_los,
        counts=counts,
        methods=tuple(methods),
        notes=tuple(planner.notes),
        warnings=tuple(warnings),
    )
    figures = run_figures(result)
    portable = pipeline.changed({"storage": None, "tracking.uri": None})
    files = {"report.html": run_page(result, figures).encode(), "pipeline.yaml": pipeline_yaml(portable)}
    for file, content in files.items():
        out.write(file, content)
    if pipeline.data:
        out.write("positions.csv", _positions_csv(scorer, locator))
    out.write_table("predictions.parquet", _predictions(result))
    out.write_json("metrics.json", _metrics(result))
    return Finished(result, figures, locators, files | {"metrics.json": out.read("metrics.json")})


def _positions_csv(scorer: Scorer, locator: Locator) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "positions.csv"
        write_positions(path, position_columns(scorer.locate(locator), locator))
        return path.read_bytes()


def _predictions(result: RunResult) -> pa.Table:
    true_los = pa.array(result.true_los == 1, mask=np.isnan(result.true_los))
    tables = []
    for method in result.methods:
        numbers = dict(
            zip(("x", "y", "true_x", "true_y"), (*method.estimates.T, *result.true.T), strict=True)
        )
        columns = {"method": [method.name] * len(true_los), "sample_id": np.arange(len(true_los))}
        columns |= {name: pa.array(values, mask=np.isnan(values)) for name, values in numbers.items()}
        tables.append(pa.table(columns | {"true_los": true_los}))
    return pa.concat_tables(tables).replace_schema_metadata({"version": str(RESULTS_VERSION)})


def _metrics(result: RunResult) -> dict[str, Any]:
    shown = ("uses_labels", "relative", "errors", "chart", "diagnostics", "training_s")
    return {
        "version": RESULTS_VERSION,
        "samples": result.counts,
        "notes": result.notes,
        "warnings": result.warnings,
        "methods": {method.name: {key: getattr(method, key) for key in shown} for method in result.methods},
    }
