"""Run a sweep on Ray Tune, and then its best trial on the test samples."""

import json
from dataclasses import replace

import pyarrow as pa

from unilocpro.errors import UserError
from unilocpro.experiments.ledger import FAILED, FINISHED, Ledger, Trial, trial_count
from unilocpro.experiments.planning import Plan, Planner
from unilocpro.experiments.publishing import RESULTS_VERSION, publish
from unilocpro.experiments.results_folder import ResultsFolder
from unilocpro.experiments.work import Work, worker_preloads
from unilocpro.formats.settings.pipeline_file import pipeline_yaml
from unilocpro.learning.methods import Method
from unilocpro.reporting.results import RunResult
from unilocpro.reporting.sweep_figures import sweep_figures
from unilocpro.runtime.capacity import require_shared, trainings_at_once
from unilocpro.runtime.progress import Progress
from unilocpro.runtime.session import ray_session
from unilocpro.runtime.shards import materialise
from unilocpro.runtime.stages import Graph
from unilocpro.settings.pipeline import RUN_SECTIONS, Pipeline, flattened
from unilocpro.settings.sweep import Sweep
from unilocpro.stages.kernels import compiling
from unilocpro.storage.folder import Folder, parquet_bytes
from unilocpro.storage.outputs import Output, key_of
from unilocpro.tracking.runs import log_run
from unilocpro.tracking.server import tracking_uri
from unilocpro.tracking.tracker import Tracker


def run_sweep(
    name: str, sweep: Sweep, pipeline: Pipeline, out: ResultsFolder, store: Folder, progress: Progress
) -> tuple[Trial, RunResult]:
    method = Method.named(sweep.method)
    pipeline = pipeline.changed({"methods": [method.name], "studies": None})
    variants = _checked_variants(sweep, pipeline, method)
    uri = tracking_uri(pipeline.tracking.uri)
    out.check(pipeline, pipeline.methods, sweep=True)
    store.require_writable("stage outputs")
    compiling()
    graph = Graph(store)
    base = Planner(pipeline, graph)
    if base.usable_methods() != [method]:
        raise UserError("the data has no absolute delays, and a sweep needs them for its objective")
    for note in base.notes:
        progress.note(note)

    def planned(variant: Pipeline) -> tuple[Planner, Plan]:
        planner = Planner(variant, graph)
        return planner, planner.plan(method, "validation")

    first = planned(pipeline)[1]
    assert first.job is not None
    # The number of trials is left out, so that raising it extends a sweep.
    identity = key_of(
        sweep.model_dump(exclude={"trials", "pipeline"}),
        Output(first.job.folder),
        first.scored.observations,
    )
    ledger = Ledger(out.folder / "trials" / identity)
    with ray_session(pipeline.resources, worker_preloads(pipeline.resources, training=True), progress):
        from unilocpro.experiments.tuning import Recorder, tune_trials

        at_once = trainings_at_once(pipeline.resources)
        require_shared(store, uri)
        tracker = Tracker(uri, pipeline.tracking.experiment, progress.note)
        settings = pipeline.model_dump(mode="json") | {
            "sweep": sweep.model_dump(mode="json", exclude={"set"})
        }
        with tracker.running(
            name, settings, owner=str(out.folder), identity=key_of(str(out.folder), identity, sweep.trials)
        ) as parent:
            shared = _shared_outputs(graph, [first, *(planned(variant)[1] for variant in variants)])
            materialise(graph, shared, progress)
            if any(
                output in graph.nodes and output not in shared for output in first.outputs(training=False)
            ):
                # The trials will read the CSI, and cannot ask this process for a copy.
                graph.grant()
            recorder = Recorder(ledger, tracker, parent, pipeline, trial_count(sweep), progress)
            tune_trials(sweep, pipeline, planned, recorder, at_once, store)
            trials = [ledger.trials[number] for number in range(trial_count(sweep))]
            out.write("trials.parquet", parquet_bytes(_trials_table(trials, list(sweep.parameters))))
            best = _best(trials)
            winner = Planner(pipeline.changed(best.parameters), graph)
            files = sweep_figures([trial.row() for trial in trials], list(sweep.parameters))
            files["best.yaml"] = pipeline_yaml(
                winner.pipeline.changed({"storage": None, "tracking.uri": None})
            )
            for file, content in files.items():
                out.write(file, content)

            plans = [winner.plan(method)]
            Work.left({method.name: plans[0]}, [], graph).finish(pipeline.resources, at_once, progress)
            finished = publish(name, winner, plans, out)
            recorder.catch_up(trials)
            tracker.files(parent, files)
            tracker.metrics(parent, {"best_objective": best.objective, "best_trial": best.number})
            log_run(tracker, parent, finished.result, finished.figures | finished.files, finished.locators)
    return best, replace(finished.result, tracked_at=tracker.link(parent))


def _checked_variants(sweep: Sweep, pipeline: Pipeline, method: Method) -> list[Pipeline]:
    """The pipeline at each end of each range, which refuses a mistyped key or a bad bound before any work."""
    if method.family.labels is None or method.relative:
        raise UserError(f"method: a sweep needs a trained method that gives positions, not {method.name}")
    if pipeline.site.map is None:
        raise UserError("a sweep needs site.map for its objective")
    for key in sweep.parameters:
        if key.partition(".")[0] in RUN_SECTIONS:
            raise UserError(f"parameters: {key} does not change a model, so it cannot be swept")
        if key in flattened(method.prescribed):
            raise UserError(f"parameters: the method {method.name} fixes {key}, so it cannot be swept")
    return [
        pipeline.changed({key: value}, "parameters")
        for key, span in sweep.parameters.items()
        for value in span.extremes
    ]


def _shared_outputs(graph: Graph, plans: list[Plan]) -> list[Output]:
    """Those that no swept setting changes. Made before the trials start, they are made only once."""
    lineages = [graph.lineage(plan.outputs(training=True)) for plan in plans]
    return [output for output in lineages[0] if all(output in lineage for lineage in lineages)]


def _best(trials: list[Trial]) -> Trial:
    finished = [trial for trial in trials if trial.status == FINISHED]
    if not finished:
        causes = dict.fromkeys(trial.error for trial in trials if trial.status == FAILED)
        raise UserError(f"no trial finished: {'; '.join(causes)}")
    return min(finished, key=lambda trial: trial.objective or 0)


def _trials_table(trials: list[Trial], parameters: list[str]) -> pa.Table:
    rows = [trial.row() for trial in trials]
    columns = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        values = [row.get(name) for row in rows]
        try:
            columns[name] = pa.array(
                values, pa.float64() if name in ("objective", "validation_mae") else None
            )
        except pa.ArrowException:
            columns[name] = pa.array([json.dumps(value) for value in values])
    return pa.table(columns).replace_schema_metadata(
        {"version": str(RESULTS_VERSION), "parameters": json.dumps(parameters)}
    )
