"""Run a pipeline from end to end."""

from dataclasses import replace
from itertools import chain

from unilocpro.experiments.planning import Plan, Planner
from unilocpro.experiments.publishing import publish
from unilocpro.experiments.results_folder import ResultsFolder
from unilocpro.experiments.studies import plan_studies, score_studies
from unilocpro.learning.methods import Method
from unilocpro.reporting.results import RunResult
from unilocpro.runtime.capacity import require_shared, trainings_at_once
from unilocpro.runtime.progress import Progress
from unilocpro.runtime.session import ray_session
from unilocpro.runtime.shards import materialise
from unilocpro.runtime.stages import Graph
from unilocpro.settings.pipeline import Pipeline, Resources
from unilocpro.stages.jobs import Job
from unilocpro.stages.kernels import compiling
from unilocpro.stages.training import train
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Output
from unilocpro.tracking.runs import log_run
from unilocpro.tracking.server import tracking_uri
from unilocpro.tracking.tracker import Tracker


def run_pipeline(
    name: str, pipeline: Pipeline, out: ResultsFolder, store: Folder, progress: Progress
) -> RunResult:
    for method in pipeline.methods:
        Method.named(method).settings(pipeline)
    uri = tracking_uri(pipeline.tracking.uri)
    # Data without absolute delays gets a chart in place of its methods.
    out.check(pipeline, [*pipeline.methods, *["chart"] * bool(pipeline.data or pipeline.site.joint)])
    store.require_writable("stage outputs")
    compiling()
    graph = Graph(store)
    planner = Planner(pipeline, graph)
    plans = [planner.plan(method) for method in planner.usable_methods()]
    cases = plan_studies(pipeline, graph)
    for note in planner.notes:
        progress.note(note)
    with ray_session(pipeline.resources):
        at_once = trainings_at_once(pipeline.resources)
        require_shared(store, uri)
        tracker = Tracker(uri, pipeline.tracking.experiment, progress.note)
        with tracker.running(name, pipeline.model_dump(mode="json"), owner=str(out.folder)) as run:
            named = {plan.method.name: plan for plan in plans} | {case.title: case.plan for case in cases}
            finish(
                named,
                [output for case in cases for output in case.figure_outputs()],
                graph,
                pipeline.resources,
                at_once,
                progress,
            )
            progress.advance("report", 0, 1)
            finished = publish(name, planner, plans, out, score_studies(cases))
            progress.advance("report", 1, 1)
            progress.advance("tracking", 0, 1)
            log_run(tracker, run, finished.result, finished.figures | finished.files, finished.locators)
            progress.advance("tracking", 1, 1)
    return replace(finished.result, tracked_at=tracker.link(run))


def finish(
    plans: dict[str, Plan],
    also: list[Output],
    graph: Graph,
    resources: Resources,
    at_once: int,
    progress: Progress,
) -> None:
    """Make whatever `plans` still lack: stages first, then models. Plans that share a model train it once."""
    jobs: dict[Folder, tuple[str, Job]] = {}
    for name, plan in plans.items():
        if plan.job:
            jobs.setdefault(plan.job.folder, (f"train {name}", plan.job))
    untrained = [job for _, job in jobs.values() if job.record() is None]
    waiting = {job.folder for job in untrained}
    outputs = (
        plan.outputs(training=bool(plan.job and plan.job.folder in waiting)) for plan in plans.values()
    )
    materialise(graph, [*chain.from_iterable(outputs), *also], progress)
    for name, job in jobs.values():
        if job.folder not in waiting:
            progress.reused(name)
    if untrained:
        progress.advance("models", 0, len(untrained))
        train(
            untrained,
            resources,
            graph.store,
            at_once,
            lambda job, step: progress.advance(jobs[job.folder][0], step, job.total_steps),
        )
