"""A run's figures."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import hsv_to_rgb
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from unilocpro.arrays import Floats, Metres
from unilocpro.reporting.drawing import draw_picture, legend_below, new_axes
from unilocpro.reporting.results import MethodResult, RunResult
from unilocpro.reporting.storeys import storey_figures
from unilocpro.reporting.view import drawn_samples, map_layers, shared_view, station_places, view_of

_MAX_POINTS = 5000


def run_figures(result: RunResult) -> dict[str, Axes]:
    figures = {}
    if np.isfinite(result.true).any():
        figures["truth"] = scatter("true positions", result.true, result, on_map=True)
    for method in result.methods:
        figures[f"estimates-{method.name}"] = scatter(
            method.name, method.estimates, result, on_map=not method.relative
        )
    figures |= storey_figures(result)
    if any(method.errors for method in result.methods):
        figures["error-cdf"] = _error_cdf(result)
    for method in result.methods:
        if len(method.known_radii_m):
            figures[f"radius-{method.name}"] = _radii(method, result)
    return figures | {f"loss-{method.name}": _losses(method) for method in result.methods if method.curves}


def _colours(true: Metres) -> Floats:
    """Hue follows the true x and brightness the true y; without truth, hue follows the order of the samples."""
    known = np.isfinite(true[:, 0] + true[:, 1])
    if not known.any():
        return hsv_to_rgb([(0.8 * share, 0.9, 0.8) for share in np.linspace(0, 1, len(true))])
    across, up = np.nan_to_num(
        (true - true[known].min(axis=0)) / np.maximum(np.ptp(true[known], axis=0), 1e-9)
    ).T
    return hsv_to_rgb(np.column_stack([0.8 * across, 0.9 * known, 0.3 + 0.7 * up]))


def scatter(title: str, points: Metres, result: RunResult, *, on_map: bool) -> Axes:
    """Diamonds are LoS users, and lines join the samples of a walk."""
    axes = _panel(title, points, result, on_map=on_map)
    (shown, joined), colours = drawn_samples(result, _MAX_POINTS), _colours(result.true)
    later = np.flatnonzero(joined)
    steps = points[shown[np.column_stack([later - 1, later])]]
    axes.add_collection(
        LineCollection(list(steps), colors=colours[shown[later]], linewidths=0.7, alpha=0.6), autolim=False
    )
    los = result.true_los[shown] == 1
    for marker, users in (("o", shown[~los]), ("D", shown[los])):
        axes.scatter(
            points[users, 0],
            points[users, 1],
            c=colours[users],
            s=3 if len(later) else 7,
            marker=marker,
            linewidths=0,
            zorder=2,
        )
    return axes


def _radii(method: MethodResult, result: RunResult) -> Axes:
    assert method.radius_m is not None
    axes = _panel(f"{method.name}: 90% error radius", method.estimates, result, on_map=True)
    shown = drawn_samples(result, _MAX_POINTS)[0]
    (x, y), widest_m = method.estimates[shown].T, float(np.nanquantile(method.radius_m, 0.98))
    dots = axes.scatter(x, y, c=method.radius_m[shown], s=7, vmin=0, vmax=widest_m, linewidths=0, zorder=2)
    axes.figure.colorbar(dots, axes.inset_axes((1.02, 0, 0.03, 1)), label="radius (m)", extend="max")
    return axes


def _panel(title: str, points: Metres, result: RunResult, *, on_map: bool) -> Axes:
    low, high = shared_view(result) if on_map else view_of(points)
    outside = int(((points < low) | (points > high)).any(axis=1).sum())
    title += f" ({outside} outside)" * bool(outside)
    axes = new_axes(title, *(("x (m)", "y (m)") if on_map else ("chart x", "chart y")))
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.ticklabel_format(style="plain", useOffset=False)
    if on_map:
        if result.picture:
            draw_picture(axes, result.picture)
        for name, colour, rings in map_layers(result):
            outline = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
            edge = "#8a8a8a" if name == "buildings" else "none"
            axes.add_patch(PathPatch(outline, facecolor=colour, edgecolor=edge, linewidth=0.6, label=name))
        axes.plot(*station_places(result).T, "k^", label="base station", zorder=3)
        legend_below(axes, [*axes.patches, *axes.lines])
    return axes


def _error_cdf(result: RunResult) -> Axes:
    axes = new_axes("error distribution", "error (m)", "share of users")
    widest_m = 0.01
    for number, method in enumerate(method for method in result.methods if method.errors):
        error = np.linalg.norm(method.estimates - result.true, axis=1)
        axes.ecdf(error[np.isfinite(error)], label=method.name, linestyle=("-", "--", ":")[number // 10 % 3])
        widest_m = max(widest_m, np.nanquantile(error, 0.97))
    axes.set_xlim(0, widest_m)
    axes.grid(alpha=0.3)
    legend_below(axes, axes.lines)
    return axes


def _losses(method: MethodResult) -> Axes:
    axes = new_axes(f"{method.name}: losses", "step", "loss (terms before weighting)")
    for name, curve in method.curves.items():
        if np.isfinite(curve).any():
            axes.plot(curve, label=name, color="black" if name == "total" else None, linewidth=1)
    axes.set_yscale("log", nonpositive="mask")
    axes.grid(alpha=0.3)
    legend_below(axes, axes.lines)
    return axes
