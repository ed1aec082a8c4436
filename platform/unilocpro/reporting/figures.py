"""A run's figures."""

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from unilocpro.arrays import Floats, Metres
from unilocpro.maps.shadows import polygons_of
from unilocpro.reporting.drawing import new_axes
from unilocpro.reporting.results import MethodResult, RunResult

_MAX_POINTS = 5000


def run_figures(result: RunResult) -> dict[str, Axes]:
    figures = {}
    if np.isfinite(result.true).any():
        figures["truth"] = scatter("true positions", result.true, result, on_map=True)
    for method in result.methods:
        figures[f"estimates-{method.name}"] = scatter(
            method.name, method.estimates, result, on_map=not method.relative
        )
    if any(method.errors for method in result.methods):
        figures["error-cdf"] = _error_cdf(result)
    for method in result.methods:
        if method.radius_m is not None and np.isfinite(method.radius_m).any() and method.curves:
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
    """Diamonds are LoS users."""
    axes = new_axes(title, *(("x (m)", "y (m)") if on_map else ("chart x", "chart y")))
    shown, colours = _shown(points), _colours(result.true)
    for marker, users in (
        ("o", shown[result.true_los[shown] != 1]),
        ("D", shown[result.true_los[shown] == 1]),
    ):
        axes.scatter(
            points[users, 0], points[users, 1], c=colours[users], s=7, marker=marker, linewidths=0, zorder=2
        )
    axes.set_aspect("equal", adjustable="datalim")
    return _on_map(axes, result) if on_map else axes


def _radii(method: MethodResult, result: RunResult) -> Axes:
    assert method.radius_m is not None
    axes, shown = new_axes(f"{method.name}: 90% error radius", "x (m)", "y (m)"), _shown(method.estimates)
    (x, y), widest_m = method.estimates[shown].T, float(np.nanquantile(method.radius_m, 0.98))
    dots = axes.scatter(x, y, c=method.radius_m[shown], s=7, vmin=0, vmax=widest_m, linewidths=0, zorder=2)
    axes.figure.colorbar(dots, label="radius (m)", extend="max")
    axes.set_aspect("equal", adjustable="datalim")
    return _on_map(axes, result)


def _shown(points: Metres) -> np.ndarray:
    return np.flatnonzero(np.isfinite(points).all(axis=1))[:: 1 + len(points) // _MAX_POINTS]


def _on_map(axes: Axes, result: RunResult) -> Axes:
    if regions := result.regions:
        _fill(axes, regions.los, "#fdf3cf", "enough in sight" if result.site.joint else "LoS")
        _fill(axes, regions.nlos, "#e1ebf7", "too few" if result.site.joint else "NLoS")
        _fill(axes, regions.buildings, "#c4c4c4", "buildings", edge="#8a8a8a")
    stations = np.array([own.base_station.position[:2] for own in result.site.stations])
    axes.plot(*stations.T, "k^", label="base station", zorder=3)
    axes.figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return axes


def _fill(axes: Axes, region: shapely.Geometry, colour: str, label: str, edge: str = "none") -> None:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygons_of(region))))
    if len(rings):
        outline = Path.make_compound_path(
            *(Path(shapely.get_coordinates(ring), closed=True) for ring in rings)
        )
        axes.add_patch(PathPatch(outline, facecolor=colour, edgecolor=edge, linewidth=0.6, label=label))


def _error_cdf(result: RunResult) -> Axes:
    axes = new_axes("error distribution", "error (m)", "share of users")
    widest_m = 0.01
    for number, method in enumerate(method for method in result.methods if method.errors):
        error = np.linalg.norm(method.estimates - result.true, axis=1)
        axes.ecdf(error[np.isfinite(error)], label=method.name, linestyle=("-", "--", ":")[number // 10 % 3])
        widest_m = max(widest_m, np.nanquantile(error, 0.97))
    axes.set_xlim(0, widest_m)
    axes.grid(alpha=0.3)
    axes.figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="x-small")
    return axes


def _losses(method: MethodResult) -> Axes:
    axes = new_axes(f"{method.name}: losses", "step", "loss (terms before weighting)")
    for name, curve in method.curves.items():
        if np.isfinite(curve).any():
            axes.plot(curve, label=name, color="black" if name == "total" else None, linewidth=1)
    axes.set_yscale("log", nonpositive="mask")
    axes.grid(alpha=0.3)
    axes.figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return axes
