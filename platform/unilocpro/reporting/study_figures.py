"""A study's figures."""

from dataclasses import replace
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from unilocpro.reporting.drawing import legend_below, new_axes, plain
from unilocpro.reporting.figures import scatter
from unilocpro.reporting.results import CaseResult, RunResult, StudyResult
from unilocpro.reporting.tables import score_title


def study_figures(result: StudyResult, run: RunResult) -> dict[str, Axes]:
    study, name = result.study, result.figure_name
    if study.vary:
        return {f"{name}.{score}": _against_values(result, score) for score in study.scores}
    if study.figure == "training-time":
        return {name: _against_time(result)}
    figures = {}
    for number, case in enumerate(result.cases if study.figure else (), 1):
        if study.figure == "dissimilarity":
            figures[f"{name}.{number:02}"] = _dissimilarity(case)
        else:
            seen = replace(run, true=case.true, true_los=case.true_los, timeline=None)
            figures[f"{name}.{number:02}"] = scatter(
                case.label, case.method.estimates, seen, on_map=not case.method.relative
            )
    return figures


def _against_values(result: StudyResult, score: str) -> Axes:
    study = result.study
    axes = new_axes(study.title, str(study.vary), score_title(score) + " (m)" * score.endswith("_m"))
    across = np.array(study.values, float)
    if np.isnan(across).any():
        across = np.arange(len(across))
    for (label, cases), colour in zip(result.series().items(), cycle(f"C{index}" for index in range(10))):
        ours = np.array([case.method.scores.get(score) for case in cases], float)
        axes.plot(across, ours, "o-", color=colour, label=plain(label), markersize=4)
        published = np.array([case.paper.get(score) for case in cases], float)
        if np.isfinite(published).any():
            axes.plot(across, published, "x:", color=colour, label=f"{plain(label)} (paper)")
    axes.set_xticks(across, ["none" if value is None else f"{value:g}" for value in study.values])
    return _finished(axes)


def _against_time(result: StudyResult) -> Axes:
    axes = new_axes(result.study.title, "training time (s)", "MAE all (m)")
    for case in result.cases:
        axes.plot(*case.points.T, "o-", label=plain(case.label), markersize=3)
    axes.set_xlim(left=0)
    return _finished(axes)


def _dissimilarity(case: CaseResult) -> Axes:
    axes = new_axes(case.label, "true distance (m)", "dissimilarity")
    axes.scatter(case.points[:, 0], case.points[:, 1], s=2, alpha=0.15, linewidths=0, rasterized=True)
    axes.axline((0, 0), slope=1, color="red", label="true distance")
    return _finished(axes)


def _finished(axes: Axes) -> Axes:
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.grid(alpha=0.3)
    legend_below(axes, axes.lines)
    return axes
