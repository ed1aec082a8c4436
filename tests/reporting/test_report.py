import numpy as np

from unilocpro.formats.pipeline_file import read_pipeline
from unilocpro.reporting.figures import run_figures
from unilocpro.reporting.page import run_page
from unilocpro.reporting.results import MethodResult, RunResult
from unilocpro.reporting.tables import as_text, result_rows


def test_a_run_without_truth_map_or_usable_samples_still_has_a_page_on_which_text_stays_text():
    nothing, hostile = np.full((5, 2), np.nan), "<script>alert('$x^$')</script>"
    method = MethodResult("model-based", nothing, False, False, None, None, {"los_share": 0.25}, {}, 0.0)
    site, counts = read_pipeline("quickstart", {}).site, {"data": {"all-zero": 5}}
    result = RunResult(
        hostile, {"a": hostile}, site, None, nothing, nothing[:, 0], counts, (method,), (hostile,), (hostile,)
    )
    figures = run_figures(result)
    page = run_page(result, figures)
    assert list(figures) == ["estimates-model-based.png"]
    assert "<script" not in page and page.count("&lt;script&gt;") == 5 and "5 all-zero" in page
    assert "25.0%" in as_text(result_rows(result))
