import shutil
import subprocess
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.reporting.drawing import rendered
from unilocpro.reporting.figures import run_figures
from unilocpro.reporting.page import run_page
from unilocpro.reporting.results import CaseResult, MethodResult, RunResult, StudyResult
from unilocpro.reporting.study_figures import study_figures
from unilocpro.reporting.study_tables import study_csv, study_latex
from unilocpro.reporting.tables import as_text, result_rows
from unilocpro.settings.studies import Score, Study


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
    method = MethodResult("uniloc", np.array([[1, 2], [np.nan] * 2]), False, False, None, None, {}, {}, 7.0)
    case = CaseResult(
        label, label, None, {}, False, method, nothing, nothing[:, 0], {"training_s": 9.0}, nothing
    )
    result = StudyResult("mine", study, (case,))
    assert study_csv(result).decode().splitlines()[1] == f"'{label},uniloc,ours,false,,7.0,9.0,0.5"
    escaped = r"=1+1 \& \$x\^{}\$ \textbackslash{}input $\zeta$ & ours & training (s) & 7 (9) \\"
    assert escaped in study_latex(result).decode() and r"placed & 50.0\%" in study_latex(result).decode()
    assert list(rendered(study_figures(result, None))) == ["study-mine.training_s.png"]


LABELS = [
    "_first",
    "*star",
    "[1] a--b",
    r"\$x$ 5% #1 ~^{}",
    "Δ ≤ 2 µs, οΑς",
    "Łódź ð «ą»",
    "北京 Москва 🙂",
    "a\n\nb\x07",
]


def study_of(labels, **settings):
    study = Study(title="t", cases=[{"method": "uniloc"}], scores=get_args(Score), **settings)
    method = MethodResult("uniloc", np.zeros((1, 2)), False, False, None, None, {}, {}, 7.0)
    cases = [
        CaseResult(label, label, 1, {}, False, method, None, None, {}, np.ones((2, 2))) for label in labels
    ]
    return StudyResult("mine", study, tuple(cases))


@pytest.mark.parametrize("settings", [{"vary": "seed", "values": [1]}, {"figure": "training-time"}])
def test_every_label_is_in_the_legend(settings):
    axes = next(iter(study_figures(study_of(["_first", "$2$"], **settings), None).values()))
    assert [text.get_text() for text in axes.figure.legends[0].get_texts()] == ["_first", r"\$2\$"]


def test_latex_shows_what_was_typed():
    rows = [row.partition(" & ")[0] for row in study_latex(study_of(LABELS)).decode().splitlines()[4:-2]]
    assert rows[1:3] == ["{*}star", "{[}1] a-{}-b"] and rows[-1] == "a b"
    assert rows[4].startswith(r"$\Delta$ $\leq$ 2 $\mu$s") and rows[5].startswith(r"\L{}\'{o}d\'{z}")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_a_table_compiles_whatever_its_labels(tmp_path):
    alphabets = [
        "".join(map(chr, range(start, start + 32))) for start in (*range(0, 0x500, 32), 0x2010, 0x2030)
    ]
    (tmp_path / "table.tex").write_bytes(study_latex(study_of(LABELS + alphabets)))
    (tmp_path / "page.tex").write_text(r"\documentclass{article}\begin{document}\input{table}\end{document}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "page.tex"]
    compiled = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert compiled.returncode == 0, compiled.stdout
    assert "Missing character" not in (tmp_path / "page.log").read_text(errors="replace")


def test_a_study_shows_its_own_figures_and_not_those_of_a_longer_name():
    first = study_of(["a"], figure="training-time")
    studies = first, replace(first, name="mine.more")
    figures = rendered({name: axes for study in studies for name, axes in study_figures(study, None).items()})
    site, nothing = read_pipeline("quickstart", {}).site, np.zeros((0, 2))
    page = run_page(RunResult("t", {}, site, None, nothing, nothing[:, 0], {}, (), (), (), studies), figures)
    assert len(figures) == 2 and page.count("data:image/png") == 2
