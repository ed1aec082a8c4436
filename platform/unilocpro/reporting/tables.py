"""The result tables, as rows of text with the header first."""

from collections.abc import Sequence

from unilocpro.reporting.results import MethodResult, RunResult

Rows = list[list[str]]

DIAGNOSTICS = {
    "held_out_evidence": (
        "held-out evidence",
        "Ranks the methods, the highest first. It is the mean logarithm of how much likelier the method makes a held-out "
        "sample than readings that are drawn at random.",
    ),
    "network_weight": (
        "network weight",
        "The network's usual share of a position's precision, against geometry's.",
    ),
    "los_share": ("LoS share", "Samples identified as having a line of sight."),
    "ok_share": ("rows ok", "Samples that pass every check."),
}
PLACED = "placed_share"
_ERRORS = {
    f"{group}_{error}_m": f"{title} {users}"
    for error, title in (("mae", "MAE"), ("rmse", "RMSE"), ("p95", "95%"))
    for group, users in (("los", "LoS"), ("nlos", "NLoS"), ("all", "all"))
}
_CHART_SCORES = {"continuity": "CT", "trustworthiness": "TW", "stress": "KS"}
_RELIABILITY = {
    "los_accuracy": "LoS accuracy",
    "los_accuracy_without_flags": "LoS accuracy without flags",
    "radius_coverage": "within the 90% radius",
}


def score_title(score: str) -> str:
    return (_ERRORS | _CHART_SCORES | _RELIABILITY | {"training_s": "training (s)", PLACED: "placed"})[score]


def score_text(score: str, value: float | None) -> str:
    style = (
        ".2f"
        if score in _ERRORS
        else ".3f"
        if score in _CHART_SCORES
        else ".1%"
        if score in (*_RELIABILITY, PLACED)
        else ".0f"
    )
    return _number(value, style)


def has_truth(result: RunResult) -> bool:
    return any(method.errors or method.chart for method in result.methods)


def result_rows(result: RunResult) -> Rows:
    """Errors in metres and chart scores, or without truth the diagnostics."""
    if not has_truth(result):
        return diagnostic_rows(result)
    return _score_rows(result.methods, [*_ERRORS, *_CHART_SCORES])


def reliability_rows(result: RunResult) -> Rows:
    return _score_rows([method for method in result.methods if method.reliability], list(_RELIABILITY))


def _score_rows(methods: Sequence[MethodResult], scores: list[str]) -> Rows:
    scores = [*scores, PLACED]
    body = [
        [_label(method), *(score_text(score, method.scores.get(score)) for score in scores)]
        for method in methods
    ]
    return [["method", *map(score_title, scores)], *body]


def diagnostic_rows(result: RunResult) -> Rows:
    rows = [
        [
            "method",
            "placed",
            *(title for title, _ in DIAGNOSTICS.values()),
        ]
    ]
    for method in result.methods:
        scores = [
            _number(method.diagnostics.get(key), ".2f" if key == "held_out_evidence" else ".1%")
            for key in DIAGNOSTICS
        ]
        rows.append([_label(method), score_text(PLACED, method.placed_share), *scores])
    return rows


def as_text(rows: Rows) -> str:
    """For a terminal. The header's words are stacked to keep it narrow."""
    split = [title.partition(" ") for title in rows[0]]
    lines = [[top for top, _, _ in split], [bottom for _, _, bottom in split], *rows[1:]]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip() for name, *cells in lines
    )


def _label(method: MethodResult) -> str:
    return method.name + " (uses labels)" * method.uses_labels + " (relative)" * method.relative


def _number(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)
