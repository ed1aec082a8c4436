"""Run a pipeline from end to end."""

import importlib
from contextlib import ExitStack
from dataclasses import replace

from unilocpro.experiments.planning import Planner
from unilocpro.experiments.publishing import publish
from unilocpro.experiments.results_folder import ResultsFolder
from unilocpro.experiments.studies import plan_studies, score_studies
from unilocpro.experiments.work import Work, worker_preloads
from unilocpro.learning.methods import Method
from unilocpro.reporting.results import RunResult
from unilocpro.runtime.capacity import require_shared, trainings_at_once
from unilocpro.runtime.library_logs import quiet_libraries
from unilocpro.runtime.progress import Progress, Stopwatch
from unilocpro.runtime.session import connected, ray_prepared
from unilocpro.runtime.stages import Graph
from unilocpro.settings.pipeline import Pipeline
from unilocpro.stages.kernels import compiling
from unilocpro.storage.folder import Folder
from unilocpro.tracking.runs import log_run
from unilocpro.tracking.server import tracking_uri
from unilocpro.tracking.tracker import Tracker


def run_pipeline(
    name: str, pipeline: Pipeline, out: ResultsFolder, store: Folder, progress: Progress
) -> RunResult:
    caller, progress = progress, (watch := Stopwatch(progress))
    for method in pipeline.methods:
        Method.named(method).settings(pipeline)
    uri = tracking_uri(pipeline.tracking.uri)
    # Data without absolute delays gets a chart in place of its methods, and readings get geometry.
    stand_in = "model-based" if pipeline.site.readings else "chart"
    out.check(pipeline, [*pipeline.methods, *[stand_in] * bool(pipeline.data or pipeline.site.joint)])
    store.require_writable("stage outputs")
    compiling()
    graph = Graph(store)
    planner = Planner(pipeline, graph)
    plans = [planner.plan(method) for method in planner.usable_methods()]
    cases = plan_studies(pipeline, graph)
    for note in planner.notes:
        progress.note(note)
    named = {plan.method.name: plan for plan in plans} | {case.title: case.plan for case in cases}
    work = Work.left(named, [output for case in cases for output in case.figure_outputs()], graph)
    with ExitStack() as stack:
        stack.enter_context(quiet_libraries())
        if needs_ray := not work.done:
            stack.enter_context(
                ray_prepared(worker_preloads(pipeline.resources, training=bool(work.untrained)))
            )
        tracker, at_once = Tracker(uri, pipeline.tracking.experiment, progress.note), 1
        if needs_ray:
            importlib.import_module("ray.data")
            release_ray = stack.enter_context(connected(pipeline.resources, progress))
            at_once = trainings_at_once(pipeline.resources)
            require_shared(store, uri)
        run = stack.enter_context(
            tracker.running(name, pipeline.model_dump(mode="json"), owner=str(out.folder))
        )
        work.finish(pipeline.resources, at_once, progress, meanwhile=_import_for_the_report)
        if needs_ray:
            release_ray()
        progress.advance("report", 0, 1)
        finished = publish(name, planner, plans, out, score_studies(cases))
        progress.advance("report", 1, 1)
        progress.advance("tracking", 0, 1)
        log_run(tracker, run, finished.result, finished.figures | finished.files, finished.locators)
        progress.advance("tracking", 1, 1)
        tracker.metrics(run, {f"seconds/{stage}": seconds for stage, seconds in watch.seconds.items()})
        caller.timed(watch.seconds)
    return replace(finished.result, tracked_at=tracker.link(run))


def _import_for_the_report() -> None:
    importlib.import_module("unilocpro.reporting.figures")
