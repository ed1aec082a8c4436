"""The result tables, as rows of text with the header first."""

import numpy as np

from unilocpro.reporting.results import MethodResult, RunResult

Rows = list[list[str]]

DIAGNOSTICS = {
    "los_share": ("LoS share", "Samples identified as having a line of sight."),
    "off_map_share": ("off map", "Estimates more than a metre outside the user region."),
    "map_mismatch_m": (
        "map mismatch",
        "How far the NLoS estimates must move to be spread as the prior says.",
    ),
    "anchor_error_m": ("anchor error", "How far the network is from geometry on the LoS samples."),
    "step_error_m": (
        "step error",
        "How far steps between successive estimates are from what the speed allows.",
    ),
}
_ERRORS = {"mae_m": "MAE", "rmse_m": "RMSE", "p95_m": "95%"}
_GROUPS = {"los": "LoS", "nlos": "NLoS", "all": "all"}
_CHART_SCORES = {"continuity": "CT", "trustworthiness": "TW", "stress": "KS"}


def has_truth(result: RunResult) -> bool:
    return any(method.errors or method.chart for method in result.methods)


def result_rows(result: RunResult) -> Rows:
    """Errors in metres and chart scores, or without truth the diagnostics."""
    if not has_truth(result):
        return diagnostic_rows(result)
    cells = [(error, group) for error in _ERRORS for group in _GROUPS]
    rows = [
        ["method", *(f"{_ERRORS[error]} {_GROUPS[group]}" for error, group in cells), *_CHART_SCORES.values()]
    ]
    for method in result.methods:
        errors = [
            _number(method.errors[group][error] if method.errors else None, ".2f") for error, group in cells
        ]
        rows.append(
            [_label(method), *errors, *(_number((method.chart or {}).get(s), ".3f") for s in _CHART_SCORES)]
        )
    return rows


def diagnostic_rows(result: RunResult) -> Rows:
    rows = [
        [
            "method",
            "located",
            *(title + " (m)" * key.endswith("_m") for key, (title, _) in DIAGNOSTICS.items()),
        ]
    ]
    for method in result.methods:
        scores = [
            _number(method.diagnostics.get(key), ".2f" if key.endswith("_m") else ".1%")
            for key in DIAGNOSTICS
        ]
        rows.append([_label(method), str(np.isfinite(method.estimates[:, 0]).sum()), *scores])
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
