"""Plan a pipeline's studies, and score them once their cases are trained."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from unilocpro.arrays import Floats
from unilocpro.errors import UserError
from unilocpro.experiments.planning import Plan, Planner
from unilocpro.experiments.scoring import Scorer
from unilocpro.learning.methods import Method
from unilocpro.reporting.results import CaseResult, StudyResult
from unilocpro.runtime.stages import Graph
from unilocpro.settings.pipeline import RUN_SECTIONS, Pipeline, flattened, with_changes
from unilocpro.settings.studies import Case, Study
from unilocpro.stages.dissimilarities import read_dissimilarity
from unilocpro.stages.jobs import RECORD, stored_model
from unilocpro.storage.columns import points_of
from unilocpro.storage.outputs import Output, outputs_in

_PAIRS_SHOWN = 30_000


@dataclass(frozen=True)
class PlannedCase:
    """One case of a study, at the value `step` of those that the study varies."""

    name: str
    study: Study
    case: Case
    step: int
    planner: Planner
    plan: Plan

    @property
    def label(self) -> str:
        return self.case.label or self.case.method

    @property
    def title(self) -> str:
        return f"{self.name}: {self.label}" + (
            f" at {self.study.values[self.step]}" if self.study.vary else ""
        )

    def figure_outputs(self) -> list[Output]:
        job = self.plan.job
        return (
            outputs_in([self.plan.train.truth, job.inputs])
            if job and self.study.figure == "dissimilarity"
            else []
        )


def plan_studies(pipeline: Pipeline, graph: Graph) -> list[PlannedCase]:
    """All cases' settings are checked before any is planned."""
    base, variants = pipeline.changed({"studies": None}), []
    for name, study in (pipeline.studies or {}).items():
        for case in study.cases if study else ():
            assert study is not None
            origin, method = f"studies.{name}", Method.named(case.method)
            for step, value in enumerate(study.values or [None]):
                changes = with_changes(with_changes({}, study.set), case.set)
                changes = with_changes(changes, {study.vary: value} if study.vary else {})
                for key in flattened(changes):
                    if key.partition(".")[0] in RUN_SECTIONS or key in flattened(method.prescribed):
                        raise UserError(f"{origin}: a case of {method.name} cannot change {key}")
                variants.append((name, study, case, step, method, base.changed(changes, origin)))
    planned = []
    for name, study, case, step, method, variant in variants:
        planner = Planner(variant, graph)
        plan = planner.plan(method, snapshots=study.figure == "training-time")
        if study.figure == "dissimilarity" and not (plan.job and plan.job.inputs.dissimilarity):
            raise UserError(f"studies.{name}: {method.name} has no dissimilarity to draw")
        planned.append(PlannedCase(name, study, case, step, planner, plan))
    return planned


def score_studies(planned: list[PlannedCase]) -> tuple[StudyResult, ...]:
    studies = {case.name: case.study for case in planned}
    return tuple(
        StudyResult(name, study, tuple(_scored(case) for case in planned if case.name == name))
        for name, study in studies.items()
    )


def _scored(planned: PlannedCase) -> CaseResult:
    study, plan, job = planned.study, planned.plan, planned.plan.job
    scorer = Scorer.of(plan)
    result = scorer.result(plan, plan.model(), job.record() if job else None)
    points: Floats = np.zeros((0, 2))
    if study.figure == "dissimilarity":
        points = _dissimilarity_by_distance(plan)
    elif study.figure == "training-time":
        points = _error_by_time(plan, scorer)
    return CaseResult(
        label=planned.label,
        title=planned.title,
        value=study.values[planned.step] if study.vary else None,
        settings=plan.method.settings(planned.planner.pipeline, planned.planner.place).model_dump(
            mode="json"
        ),
        published=plan.method.published,
        method=result,
        true=scorer.true,
        true_los=scorer.true_los,
        paper=dict(zip(study.scores, planned.case.paper[planned.step * len(study.scores) :], strict=False)),
        points=points,
    )


def _dissimilarity_by_distance(plan: Plan) -> Floats:
    job = plan.job
    assert job is not None and job.inputs.dissimilarity is not None
    true = points_of(plan.train.truth.read())[job.inputs.selection.read(0)[0]]
    pairs = np.column_stack(
        [pdist(true), read_dissimilarity(job.inputs.dissimilarity, job.inputs.selection, 0)]
    )
    return pairs[np.random.default_rng(0).integers(len(pairs), size=_PAIRS_SHOWN)]


def _error_by_time(plan: Plan, scorer: Scorer) -> Floats:
    job, points = plan.job, []
    if job:
        every = job.recipe.training.checkpoint_every
        for folder in [*map(job.snapshot, range(every, job.total_steps, every)), job.folder]:
            error = np.linalg.norm(scorer.locate(stored_model(folder)).positions.xy - scorer.true, axis=1)
            points.append((folder.read_json(RECORD)["seconds"], np.nanmean(error)))
    return np.reshape(points, (-1, 2))
