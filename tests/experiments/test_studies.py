import pytest

from end_to_end.harness import TINY
from unilocpro import UserError
from unilocpro.experiments.studies import plan_studies
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.runtime.stages import Graph
from unilocpro.storage.folder import Folder


def test_the_papers_tables_are_whole_and_equal_cases_share_a_model(tmp_path):
    cases = plan_studies(read_pipeline("paper", {}), Graph(Folder(str(tmp_path))))
    rows = [case for case in cases if case.name == "localization" and not case.plan.method.published]
    assert len(rows) == 14 and sum(case.name == "charting" for case in cases) == 16
    switch = [case.plan.untrained.rule for case in cases if case.label == "switch"]
    assert switch == ["conservative"] * 3 + ["flag-and-map"] * 3
    assert len({case.plan.job.folder for case in cases if case.label == "conservative"}) == 1


@pytest.mark.parametrize(
    ("study", "named"),
    [
        ({"set": {"loss.los_wieght": 1}}, "studies.mine: unknown key 'loss.los_wieght'"),
        ({"vary": "loss.los_weight", "values": [1, -1]}, "loss.los_weight"),
        ({"vary": "loss.los_weight"}, "vary and values"),
        ({"set": {"resources.cpus": 1}}, "cannot change resources.cpus"),
        ({"cases": [{"method": "uniloc", "paper": [1, 2]}]}, "2 values in paper"),
        ({"cases": [{"method": "uniloc-published", "set": {"features.kind": "path-set"}}]}, "features.kind"),
    ],
)
def test_a_bad_study_is_refused_by_name(tmp_path, study, named):
    changes = {"studies.mine": {"title": "Mine", "cases": [{"method": "uniloc"}]} | study}
    with pytest.raises(UserError, match=named):
        plan_studies(read_pipeline(str(TINY), changes), Graph(Folder(str(tmp_path))))


def test_a_case_takes_the_settings_of_the_pipeline_that_it_extends():
    results = read_pipeline(str(TINY.parents[2] / "docs/examples/results.yaml"), {})
    case = next(case for case in results.studies["twin"].cases if case.label == "munich-twin")
    built_in = read_pipeline("munich-twin", {"seed": 102, "methods": ["model-based"]})
    assert results.changed(case.set | {"studies": None}) == built_in
