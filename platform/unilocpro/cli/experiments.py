"""`run` and `tune`."""

import os
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from unilocpro.cli.console import Console
from unilocpro.errors import UserError
from unilocpro.experiments.results_folder import ResultsFolder
from unilocpro.formats.inputs import pipeline_files
from unilocpro.formats.settings.pipeline_file import definition_files, read_pipeline, read_sweep
from unilocpro.formats.settings.site_checks import site_warnings
from unilocpro.formats.settings.yaml_files import parse_value
from unilocpro.settings.pipeline import Pipeline
from unilocpro.storage.folder import Folder
from unilocpro.storage.places import results_and_store


def run(options: Namespace) -> None:
    console, name = Console(), Path(options.name).stem
    pipeline = read_pipeline(options.name, _changes(options.set))
    _check_site(pipeline, console)
    out, store = results_and_store(name, options.out, pipeline.storage)
    warnings.simplefilter("ignore")
    from unilocpro.experiments.run import run_pipeline
    from unilocpro.reporting.study_tables import study_rows
    from unilocpro.reporting.tables import as_text, result_rows

    inputs = [*definition_files("pipelines", options.name), *pipeline_files(pipeline)]
    result = run_pipeline(name, pipeline, ResultsFolder(out, inputs), store, console)
    print(f"\n{as_text(result_rows(result))}\n")
    for study in result.studies:
        print(f"{study.study.title}\n{as_text(study_rows(study))}\n")
    if result.advice:
        print(f"Verdict: {result.advice}.\n")
    for warning in result.warnings:
        console.warn(warning)
    files = ["positions.csv" if pipeline.data else "predictions.parquet"]
    _say_where(
        out, store, pipeline, result.tracked_at, *files, *(["tables/", "figures/"] if result.studies else [])
    )
    print(f"Time     {console.times}")


def tune(options: Namespace) -> None:
    console, name = Console(), Path(options.name).stem
    sweep, pipeline = read_sweep(options.name, _changes(options.set))
    _check_site(pipeline, console)
    out, store = results_and_store(name, options.out, pipeline.storage)
    warnings.simplefilter("ignore")
    from unilocpro.experiments.sweep import run_sweep
    from unilocpro.reporting.tables import as_text, result_rows

    inputs = [*definition_files("tune", options.name), *pipeline_files(pipeline)]
    best, result = run_sweep(name, sweep, pipeline, ResultsFolder(out, inputs), store, console)
    print(f"\nTrial {best.number} is best, with an objective of {best.objective:.3f}:")
    for key, value in best.parameters.items():
        print(f"  {key}: {value:.4g}" if isinstance(value, float) else f"  {key}: {value}")
    print(f"\n{as_text(result_rows(result))}\n")
    _say_where(out, store, pipeline, result.tracked_at, "trials.parquet", "best.yaml")


def _check_site(pipeline: Pipeline, console: Console) -> None:
    for warning in site_warnings(pipeline.site, need_map=True):
        console.warn(warning)


def _changes(assignments: list[str]) -> dict[str, Any]:
    changes = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise UserError(f"--set takes KEY=VALUE, such as users.train=500, not '{assignment}'")
        changes[key.strip()] = parse_value(value)
    return changes


def _say_where(out: Folder, store: Folder, pipeline: Pipeline, link: str, *files: str) -> None:
    print(f"Report   {out}/report.html")
    print(f"Results  {out}  ({', '.join(files)}, metrics.json, models/)")
    print(f"Stages   {store}")
    server = pipeline.tracking.uri or os.environ.get("MLFLOW_TRACKING_URI", "")
    print(f"MLflow   {link}" + "  (start `unilocpro ui` first)" * (not server.startswith("http")))
