"""A study's table: for people with the paper's values in brackets, and as CSV and LaTeX."""

import csv
import io

from unilocpro.reporting.latex import as_latex
from unilocpro.reporting.results import CaseResult, StudyResult
from unilocpro.reporting.tables import PLACED, Rows, score_text, score_title


def study_rows(result: StudyResult) -> Rows:
    study = result.study

    def cell(case: CaseResult, score: str) -> str:
        ours, published = score_text(score, case.method.scores.get(score)), case.paper.get(score)
        return ours if published is None else f"{ours} ({score_text(score, published)})"

    if not study.vary:
        scores = (*study.scores, PLACED)
        body = [[*_names(case), *(cell(case, score) for score in scores)] for case in result.cases]
        return [["case", "recipe", *map(score_title, scores)], *body]
    body = [
        [*_names(cases[0]), score_title(score), *(cell(case, score) for case in cases)]
        for cases in result.series().values()
        for score in (*study.scores, PLACED)
    ]
    return [
        [
            "case",
            "recipe",
            study.vary,
            *("none" if value is None else f"{value:g}" for value in study.values),
        ],
        *body,
    ]


def study_csv(result: StudyResult) -> bytes:
    study, text = result.study, io.StringIO()
    compared = study.scores if any(case.paper for case in result.cases) else ()
    varied = [study.vary] if study.vary else []
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(
        [
            "case",
            "method",
            "recipe",
            "uses_labels",
            *varied,
            *study.scores,
            *(f"paper_{s}" for s in compared),
            PLACED,
        ]
    )
    for case in result.cases:
        # A spreadsheet would run a cell that starts like a formula.
        label = "'" * case.label.lstrip().startswith(tuple("=+-@")) + case.label
        numbers = [
            *[case.value] * len(varied),
            *map(case.method.scores.get, study.scores),
            *map(case.paper.get, compared),
            case.method.placed_share,
        ]
        writer.writerow(
            [label, case.method.name, case.recipe, str(case.method.uses_labels).lower(), *numbers]
        )
    return text.getvalue().encode()


def study_latex(result: StudyResult) -> bytes:
    header, *body = (" & ".join(map(as_latex, row)) + r" \\" for row in study_rows(result))
    columns = "ll" + "r" * (len(study_rows(result)[0]) - 2)
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\hline",
        header,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
        "",
    ]
    return "\n".join(lines).encode()


def _names(case: CaseResult) -> list[str]:
    return [case.label + " (uses labels)" * case.method.uses_labels, case.recipe]
