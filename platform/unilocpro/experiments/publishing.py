"""Score finished plans, and write a run's results."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from unilocpro.experiments.planning import Plan, Planner
from unilocpro.experiments.results_folder import ResultsFolder
from unilocpro.experiments.scoring import Scorer, status_counts
from unilocpro.formats.maps.reading import picture_of
from unilocpro.formats.models.model_files import encode_model
from unilocpro.formats.settings.pipeline_file import pipeline_yaml
from unilocpro.formats.tables.positions import position_columns, write_positions
from unilocpro.locating.examination import judge
from unilocpro.locating.locator import Locator
from unilocpro.locating.positioning import can_follow
from unilocpro.locating.positions import Positions
from unilocpro.locating.surveys import surveyed_regions
from unilocpro.maps.aliases import has_aliases
from unilocpro.maps.buildings import Buildings
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.calibration import probe_rows
from unilocpro.radio.findings import counted, snr_finding
from unilocpro.radio.fitting.threads import allowed_cores
from unilocpro.reporting.naming import site_title
from unilocpro.reporting.page import run_page
from unilocpro.reporting.results import MethodResult, RunResult, StudyResult
from unilocpro.reporting.study_tables import study_csv, study_latex
from unilocpro.reporting.trust import Trust, trust
from unilocpro.stages.history import histories_of
from unilocpro.stages.survey_table import survey_of
from unilocpro.storage.columns import record_of
from unilocpro.storage.folder import Folder, json_bytes, parquet_bytes
from unilocpro.storage.outputs import remembered
from unilocpro.survey.surveying import Survey

RESULTS_VERSION = 3

_SMOOTHED = (
    "positions are smoothed along their trajectories; `smoothing: false` keeps each sample's own estimate"
)
_SURVEYED = "the survey corrected {} of the site's description; the report lists them, and `survey: false` turns it off"
_IDLE = "the network of {} predicts held-out samples too roughly to add anything, so its positions are those of geometry"


@dataclass(frozen=True)
class Finished:
    """A run whose results are on storage."""

    result: RunResult
    figures: dict[str, bytes]
    locators: dict[str, Locator]
    files: dict[str, bytes]


def publish(
    name: str, planner: Planner, plans: list[Plan], out: ResultsFolder, studies: tuple[StudyResult, ...] = ()
) -> Finished:
    """Score the finished `plans`, and write everything to `out`."""
    pipeline, world = planner.pipeline, planner.map
    # The kernels release the interpreter, and each model has its own table of cells.
    with ThreadPoolExecutor(allowed_cores()) as threads:
        scorers, models, methods = zip(*threads.map(_scored, plans), strict=True)
    locators = {plan.method.name: model for plan, model in zip(plans, models, strict=True)}
    plan, scorer, locator = plans[-1], scorers[-1], models[-1]

    counts = {"data" if pipeline.data else "test": status_counts(plans[0].scored)}
    if not pipeline.data and (trained := next((plan for plan in plans if plan.job), None)):
        counts["train"] = status_counts(trained.train)
    cause = "no ray reaches the user, or the CSI is zero, not finite or only noise"
    cause = "no station gave a range or a bearing" if pipeline.site.readings else cause
    warnings = [
        f"{lost} of {sum(count.values())} {split} samples have no usable path ({cause}); they get no position of "
        "their own"
        for split, count in counts.items()
        if (lost := sum(count.values()) - count.get("ok", 0) - count.get("unexplained", 0))
    ]
    warnings += plan.scored.warnings
    radios, surveyed = plan.scored.hearing.examined(), plan.scored.hearing.survey
    found = survey_of(surveyed) if surveyed else Survey(pipeline.site)
    # These are the training samples, so only the map can speak against them.
    probe = scorer.measured[probe_rows(len(scorer.true), pipeline.site)]
    verdict = judge(
        locator.with_receivers([replace(receiver, experience=None) for receiver in locator.receivers]),
        probe,
        "; ".join(filter(None, [*radios.faults, found.fault])),
    )
    verdict = verdict.with_histories(histories := histories_of(plan.scored.csi))
    doubtful = (
        pipeline.data
        or any(histories)
        or has_aliases(pipeline.site)
        or pipeline.site.joint
        or verdict.site_fault
    )
    warnings += verdict.warnings if doubtful else ()
    trusted = trust(methods)
    idle = [
        name
        for name, model in locators.items()
        if model.network and not (model.network.share or model.switches)
    ]
    for method, model in locators.items():
        for file, content in encode_model(model).items():
            out.write(f"models/{method}/{file}", content)
    if verdict.site_fault:
        trusted = Trust(None, "no method of this run can be trusted until the fault above is mended")
    warnings += [trusted.sentence] if trusted.alarming else []
    smoothed = any(plan.smoothed and can_follow(locators[plan.method.name]) for plan in plans)
    result = RunResult(
        name=name,
        settings=pipeline.model_dump(mode="json", exclude={"studies": True, "site": {"terrain": {"packed"}}})
        | {"storage": str(planner.graph.store), "tracking": {"experiment": pipeline.tracking.experiment}},
        site=found.site if found.findings else pipeline.site,
        regions=surveyed_regions(world.regions, record_of(Buildings, world.buildings.read()), found)
        if world
        else None,
        survey=tuple(finding.text for finding in found.findings),
        true=scorer.true,
        true_los=scorer.true_los,
        counts=counts,
        methods=tuple(replace(one, located=one.located and verdict.marked(one.located)) for one in methods),
        notes=(
            *planner.notes,
            *([_SMOOTHED] if smoothed else []),
            *map(_IDLE.format, idle),
            *([_SURVEYED.format(counted(len(found.findings), "error"))] if found.findings else []),
        ),
        warnings=tuple(warnings),
        studies=studies,
        radio=() if pipeline.site.readings else (*radios.findings, snr_finding(scorer.measured.snr_db)),
        trusted=trusted.method,
        advice="" if trusted.alarming else trusted.sentence,
        title=site_title(name, pipeline),
        picture=picture_of(pipeline.site),
        buildings=record_of(Buildings, world.buildings.read()) if world and pipeline.site.storeys else None,
        timeline=_walks(plan),
    )
    figures, for_print = _figures(result, planner.graph.store)
    portable = pipeline.changed({"storage": None, "tracking.uri": None})
    files = {"report.html": run_page(result, figures).encode(), "pipeline.yaml": pipeline_yaml(portable)}
    files |= {f"figures/{file}": content for file, content in for_print.items()}
    for study in studies:
        files |= {
            f"tables/{study.name}.csv": study_csv(study),
            f"tables/{study.name}.tex": study_latex(study),
        }
    for file, content in files.items():
        out.write(file, content)
    if pipeline.data and (located := result.methods[-1].located):
        out.write("positions.csv", _positions_csv(located, locator))
    out.write("predictions.parquet", parquet_bytes(_predictions(result)))
    out.write("metrics.json", metrics := json_bytes(_metrics(result)))
    return Finished(result, figures, locators, files | {"metrics.json": metrics})


def _scored(plan: Plan) -> tuple[Scorer, Locator, MethodResult]:
    scorer, locator = Scorer.of(plan), plan.model()
    return scorer, locator, scorer.result(plan, locator, plan.job.record() if plan.job else None)


def _figures(result: RunResult, store: Folder) -> tuple[dict[str, bytes], dict[str, bytes]]:
    """As PNG, and in a run with studies as PDF too. Matplotlib is imported only if there is something new to draw."""

    def drawn(kinds: tuple[str, ...]) -> list[dict[str, bytes]]:
        from unilocpro.reporting.drawing import rendered
        from unilocpro.reporting.figures import run_figures
        from unilocpro.reporting.study_figures import study_figures

        figures = run_figures(result)
        for study in result.studies:
            figures |= study_figures(study, result)
        return [rendered(figures, kind) for kind in kinds]

    if result.studies:
        png, pdf = drawn(("png", "pdf"))
        return png, pdf
    methods = [(one.name, one.estimates, one.radius_m, one.curves) for one in result.methods]
    regions = result.regions and result.regions.shapes()
    decisive = result.site, regions, result.true, result.true_los, result.timeline, methods
    return remembered(store, "figures", decisive, lambda: drawn(("png",))[0]), {}


def _walks(plan: Plan) -> Timeline | None:
    observed = plan.scored.observations.read()
    return (
        Timeline.of(observed["time_s"].to_numpy(), observed["trajectory"].to_numpy())
        if plan.scored.walked
        else None
    )


def _positions_csv(positions: Positions, locator: Locator) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "positions.csv"
        write_positions(path, position_columns(positions, locator))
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
        columns |= {"true_los": true_los, "radius_m": pa.array(method.radius_m, from_pandas=True)}
        assert method.located is not None
        columns |= {"status": method.located.status, "reason": method.located.reason}
        if result.site.ground:
            z = result.site.user_z(np.where(method.relative, np.nan, method.estimates))
            columns["z"] = pa.array(z, mask=np.isnan(z))
        for name in ("z", "level") if result.site.storeys else ():
            values = getattr(method.located, name)
            columns[name] = pa.array(
                np.full(len(true_los), np.nan) if values is None else values, from_pandas=True
            )
        tables.append(pa.table(columns))
    return pa.concat_tables(tables).replace_schema_metadata({"version": str(RESULTS_VERSION)})


def _metrics(result: RunResult) -> dict[str, Any]:
    shown = (
        "uses_labels",
        "relative",
        "placed_share",
        "errors",
        "chart",
        "diagnostics",
        "reliability",
        "training_s",
    )
    return {
        "version": RESULTS_VERSION,
        "samples": result.counts,
        "notes": result.notes,
        "warnings": result.warnings,
        "survey": result.survey,
        "trusted": result.trusted,
        "methods": {method.name: {key: getattr(method, key) for key in shown} for method in result.methods},
        "studies": {
            study.name: [
                {"case": case.label, "method": case.method.name, "recipe": case.recipe, "value": case.value}
                | {"scores": case.method.scores, "paper": case.paper}
                for case in study.cases
            ]
            for study in result.studies
        },
    }
