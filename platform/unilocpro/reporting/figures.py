"""A run's figures."""

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from unilocpro.arrays import Floats, Metres
from unilocpro.maps.shadows import polygons_of
from unilocpro.reporting.drawing import as_png, new_axes
from unilocpro.reporting.results import MethodResult, RunResult

_MAX_POINTS = 5000


def run_figures(result: RunResult) -> dict[str, bytes]:
    """PNG images by file name."""
    known = np.isfinite(result.true).all(axis=1)
    colours = _colours(result.true, known)
    figures = {}
    if known.any():
        figures["truth.png"] = _scatter("true positions", result.true, colours, result, on_map=True)
    for method in result.methods:
        image = _scatter(method.name, method.estimates, colours, result, on_map=not method.relative)
        figures[f"estimates-{method.name}.png"] = image
    if any(method.errors for method in result.methods):
        figures["error-cdf.png"] = _error_cdf(result)
    return figures | {
        f"loss-{method.name}.png": _losses(method) for method in result.methods if method.curves
    }


def _colours(true: Metres, known: np.ndarray) -> Floats:
    """Hue follows the true x and brightness the true y; without truth, hue follows the order of the samples."""
    if not known.any():
        return hsv_to_rgb([(0.8 * share, 0.9, 0.8) for share in np.linspace(0, 1, len(true))])
    across, up = np.nan_to_num(
        (true - true[known].min(axis=0)) / np.maximum(np.ptp(true[known], axis=0), 1e-9)
    ).T
    return hsv_to_rgb(np.column_stack([0.8 * across, 0.9 * known, 0.3 + 0.7 * up]))


def _scatter(title: str, points: Metres, colours: Floats, result: RunResult, *, on_map: bool) -> bytes:
    axes = new_axes(title, *(("x (m)", "y (m)") if on_map else ("chart x", "chart y")))
    shown = np.flatnonzero(np.isfinite(points).all(axis=1))[:: 1 + len(points) // _MAX_POINTS]
    axes.scatter(points[shown, 0], points[shown, 1], c=colours[shown], s=7, linewidths=0, zorder=2)
    if on_map:
        if regions := result.regions:
            _fill(axes, regions.los, "#fdf3cf", "LoS")
            _fill(axes, regions.nlos, "#e1ebf7", "NLoS")
            _fill(axes, regions.buildings, "#c4c4c4", "buildings")
        axes.plot(*result.site.base_station.position[:2], "k^", label="base station", zorder=3)
        axes.figure.legend(loc="outside lower center", ncols=4, frameon=False)
    axes.set_aspect("equal", adjustable="datalim")
    return as_png(axes)


def _fill(axes: Axes, region: shapely.Geometry, colour: str, label: str) -> None:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygons_of(region))))
    if len(rings):
        outline = Path.make_compound_path(
            *(Path(shapely.get_coordinates(ring), closed=True) for ring in rings)
        )
        axes.add_patch(PathPatch(outline, facecolor=colour, edgecolor="none", label=label))


def _error_cdf(result: RunResult) -> bytes:
    axes = new_axes("error distribution", "error (m)", "share of users")
    widest_m = 0.01
    for method in (method for method in result.methods if method.errors):
        error = np.linalg.norm(method.estimates - result.true, axis=1)
        axes.ecdf(error[np.isfinite(error)], label=method.name)
        widest_m = max(widest_m, np.nanquantile(error, 0.97))
    axes.set_xlim(0, widest_m)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    return as_png(axes)


def _losses(method: MethodResult) -> bytes:
    axes = new_axes(f"{method.name}: losses", "step", "loss (terms before weighting)")
    for name, curve in method.curves.items():
        if np.isfinite(curve).any():
            axes.plot(curve, label=name, color="black" if name == "total" else None, linewidth=1)
    axes.set_yscale("log", nonpositive="mask")
    axes.grid(alpha=0.3)
    axes.legend(ncols=2)
    return as_png(axes)
