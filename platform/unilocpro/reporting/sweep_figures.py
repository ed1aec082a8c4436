"""A sweep's figures."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from unilocpro.reporting.drawing import new_axes, plain, rendered

_MARKERS = {"finished": "o", "stopped-early": "x"}
_LOG_ABOVE_RATIO = 15


def sweep_figures(trials: list[dict[str, Any]], parameters: list[str]) -> dict[str, bytes]:
    """PNG images by file name, from the rows of `trials.parquet`."""
    scored = [trial for trial in trials if trial["objective"] is not None]
    figures = {f"objective-by-{name}": _against(scored, name) for name in parameters}
    if labelled := [trial for trial in scored if trial["validation_mae"] is not None]:
        figures["objective-by-validation-mae"] = _against(labelled, "validation_mae")
    axes = _against(scored, "trial")
    finished = [trial for trial in scored if trial["status"] == "finished"]
    best = np.minimum.accumulate([trial["objective"] for trial in finished])
    axes.step(
        [trial["trial"] for trial in finished], best, "k", where="post", label="best so far", linewidth=1
    )
    axes.legend()
    return rendered(figures | {"objective-by-trial": axes})


def _against(trials: list[dict[str, Any]], name: str) -> Axes:
    axes = new_axes(f"objective by {name}", name, "objective (lower is better)")
    values = [trial[name] for trial in trials]
    numeric = all(type(value) in (int, float) for value in values)
    for status, marker in _MARKERS.items():
        chosen = [trial for trial in trials if trial["status"] == status]
        across = [trial[name] if numeric else plain(str(trial[name])) for trial in chosen]
        if chosen:
            axes.scatter(across, [trial["objective"] for trial in chosen], marker=marker, label=status)
    if numeric and values and 0 < _LOG_ABOVE_RATIO * min(values) < max(values):
        axes.set_xscale("log")
    axes.grid(alpha=0.3)
    axes.legend()
    return axes
