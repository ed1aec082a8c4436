import json
import re
import shutil
import subprocess
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from sites import block_site
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.locating.positions import Positions
from unilocpro.motion.timeline import Timeline
from unilocpro.reporting.drawing import rendered
from unilocpro.reporting.figures import run_figures
from unilocpro.reporting.naming import site_title
from unilocpro.reporting.page import run_page
from unilocpro.reporting.results import CaseResult, MethodResult, RunResult, StudyResult
from unilocpro.reporting.study_figures import study_figures
from unilocpro.reporting.study_tables import study_csv, study_latex
from unilocpro.reporting.tables import as_text, result_rows
from unilocpro.reporting.view import drawn_samples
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
    assert "<script>alert" not in page and page.count("&lt;script&gt;") == 5 and "5 all-zero" in page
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


def walked_run():
    """Two walks whose rows alternate, and a method with one wild estimate."""
    site, _, regions = block_site()
    xy = np.column_stack([np.arange(1.0, 60, 10), [30, 35] * 3])
    status, radius_m = np.array(["ok"] * 5 + ["suspect"]), np.full(6, 0.5)
    methods = [
        MethodResult(
            name,
            own,
            False,
            False,
            None,
            None,
            {},
            {},
            0.0,
            radius_m,
            {},
            Positions(own, status, status, radius_m),
        )
        for name, own in (("model-based", np.vstack([xy[:5], [900, 900]])), ("unilocpro", xy))
    ]
    timeline, unknown = Timeline.of(np.arange(6.0), np.array([4, 9] * 3)), np.full((6, 2), np.nan)
    result = RunResult("t", {}, site, regions, unknown, unknown[:, 0], {}, tuple(methods), (), ("mend it",))
    return replace(result, timeline=timeline, trusted="unilocpro", advice="trust unilocpro")


def test_panels_share_their_axes_whatever_the_outliers_and_lines_keep_to_one_walk():
    figures = run_figures(walked_run())
    assert len(figures) == 4 and len({(axes.get_xlim(), axes.get_ylim()) for axes in figures.values()}) == 1
    assert figures["estimates-model-based"].get_title() == "model-based (1 outside)"
    assert figures["estimates-model-based"].get_xlim()[1] < 70
    steps = np.array(figures["estimates-unilocpro"].collections[0].get_segments())
    assert np.diff(steps, axis=1).tolist() == [[[20, 0]]] * 4


@pytest.mark.parametrize(("interval_s", "stride"), [(1.0, 1), (0.25, 4), (0.01, 20)])
def test_a_large_recording_is_thinned_without_long_lines(interval_s, stride):
    timeline = Timeline.of(np.arange(20_000) * interval_s, np.arange(20_000) // 4000)
    shown, joined = drawn_samples(replace(walked_run(), true=np.zeros((20_000, 2)), timeline=timeline), 1000)
    assert len(shown) == 1000 and len(set(shown // 4000)) == 5
    assert set(np.diff(shown)[joined[1:]]) == {stride} and joined.mean() > 0.95


def test_the_page_opens_with_the_verdict_and_needs_no_network():
    page = run_page(walked_run(), {})
    answers = ("Trust unilocpro", "typically 0.50 m", "ok for 83.3%", "Mend it", "<canvas")
    assert sorted(answers, key=page.index) == list(answers)
    assert not re.search(r"https?:|\bsrc=", page)
    data = json.loads(re.search(r'application/json">(.*?)</script>', page)[1])
    assert (data["walk"], data["joined"], data["first"]) == ([4] * 3 + [9] * 3, [0, 1, 1] * 2, 1)


@pytest.mark.parametrize("length", [3, 25, 50, 200])
def test_no_legend_is_clipped(length):
    labels = [f"{'unilocpro-conservative ' * 9:.{length}}{number}" for number in range(7)]
    (axes,) = study_figures(study_of(labels, figure="training-time"), None).values()
    axes.figure.draw_without_rendering()
    box = axes.figure.legends[0].get_window_extent()
    assert box.x0 >= 0 and box.x1 <= axes.figure.bbox.x1


@pytest.mark.parametrize(
    ("run", "changes", "title"),
    [
        ("quickstart", {}, "simple street canyon: quickstart"),
        ("pipeline", {"site.map": None, "data.file": "/old town/data/csi.npy"}, "old town"),
    ],
)
def test_the_title_names_the_site(run, changes, title):
    assert site_title(run, read_pipeline("quickstart", {}).changed(changes)) == title
