"""A run's estimates on the plan of each storey."""

import numpy as np
from matplotlib.axes import Axes

from unilocpro.maps.surroundings import MapFile
from unilocpro.reporting.map_view import storey_figure
from unilocpro.reporting.results import RunResult
from unilocpro.reporting.view import drawn_samples

_MOST_POINTS = 5000


def storey_figures(result: RunResult) -> dict[str, Axes]:
    """Of the trusted method, or else of the last that has levels."""
    placed = [one for one in result.methods if one.located and one.located.level is not None]
    if not (placed and (built := result.buildings)):
        return {}
    method = next((one for one in placed if one.name == result.trusted), placed[-1])
    assert method.located and method.located.level is not None
    drawn = MapFile(
        tuple(built.outlines),
        built.heights_m,
        None,
        None,
        None,
        bases_m=built.bases_m,
        plan=built.plan,
        guessed=np.zeros(len(built.heights_m), bool),
    )
    shown, figures = drawn_samples(result, _MOST_POINTS)[0], {}
    for number, storey in enumerate(result.site.storeys or ()):
        axes = figures[f"estimates-storey-{number}"] = storey_figure(drawn, result.site, number)
        here = shown[method.located.level[shown] == storey.level]
        colours = np.where(method.located.reason[here] == "", "#2563eb", "#c2410c")
        x, y = method.estimates[here].T
        axes.scatter(x, y, c=colours, s=5, linewidths=0, zorder=3)
        axes.set_title(f"{method.name}: level {storey.level:g} (orange fails a check)")
    return figures
