import numpy as np

from unilocpro.formats.pipeline_file import read_pipeline
from unilocpro.reporting.drawing import rendered
from unilocpro.reporting.figures import run_figures
from unilocpro.reporting.page import run_page
from unilocpro.reporting.results import CaseResult, MethodResult, RunResult, StudyResult
from unilocpro.reporting.study_figures import study_figures
from unilocpro.reporting.study_tables import study_csv, study_latex
from unilocpro.reporting.tables import as_text, result_rows
from unilocpro.settings.studies import Study


def test_a_run_without_truth_map_or_usable_samples_still_has_a_page_on_which_text_stays_text():
    nothing, hostile = np.full((5, 2), np.nan), "<script>alert('$x^$')</script>"
    method = MethodResult("model-based", nothing, False, False, None, None, {"los_share": 0.25}, {}, 0.0)
    site, counts = read_pipeline("quickstart", {}).site, {"data": {"all-zero": 5}}
    result = RunResult(
        hostile, {"a": hostile}, site, None, nothing, nothing[:, 0], counts, (method,), (hostile,), (hostile,)
    )
    figures = rendered(run_figures(result))
    page = run_page(result, figures)
    assert list(figures) == ["estimates-model-based.png"]
    assert "<script" not in page and page.count("&lt;script&gt;") == 5 and "5 all-zero" in page
    assert "25.0%" in as_text(result_rows(result))


def test_a_cases_label_stays_text_in_a_spreadsheet_in_latex_and_in_a_figure():
    label, nothing = r"=1+1 & $x^$ \input ζ", np.zeros((0, 2))
    study = Study(
        title=label, cases=[{"method": "uniloc"}], scores=["training_s"], vary="channel.snr_db", values=[None]
    )
    method = MethodResult("uniloc", nothing, False, False, None, None, {}, {}, 7.0)
    case = CaseResult(
        label, label, None, {}, False, method, nothing, nothing[:, 0], {"training_s": 9.0}, nothing
    )
    result = StudyResult("mine", study, (case,))
    assert study_csv(result).decode().splitlines()[1] == f"'{label},uniloc,ours,false,,7.0,9.0"
    escaped = r"=1+1 \& \$x\^{}\$ \textbackslash{}input $\zeta$ & ours & training (s) & 7 (9) \\"
    assert escaped in study_latex(result).decode()
    assert list(rendered(study_figures(result, None))) == ["study-mine.training_s.png"]
