"""A map as it was understood, with the stations and the way that they face."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from unilocpro.arrays import Bools, Metres
from unilocpro.maps.pictures import Picture
from unilocpro.maps.storeys import area_on, floors_between, is_on, plan_on
from unilocpro.maps.surroundings import MapFile
from unilocpro.reporting.drawing import draw_picture, legend_below, new_axes, plain, rendered
from unilocpro.settings.site import Site

# Of a town, so many buildings round the stations can still be told apart.
_MOST_BUILDINGS, _MOST_LABELS = 300, 60
_CONTOUR_POINTS = 150


@dataclass(frozen=True)
class MapView:
    """`pngs` are in Base64, one for each storey."""

    pngs: list[str]
    findings: list[str]

    @classmethod
    def of(cls, drawn: MapFile, site: Site, findings: list[str], picture: Picture | None = None) -> Self:
        each = [storey_figure(drawn, site, number) for number in range(len(site.storeys or ()))]
        figures = {
            str(number): axes for number, axes in enumerate(each or [map_figure(drawn, site, picture)])
        }
        return cls([base64.b64encode(png).decode() for png in rendered(figures).values()], findings)


def storey_figure(drawn: MapFile, site: Site, number: int) -> Axes:
    """With the stations on that storey, its stairs, and heights from its floor."""
    assert site.storeys
    storey, kept = site.storeys[number], is_on(drawn.bases_m, drawn.heights_m, site, number)
    own = replace(
        drawn,
        footprints=tuple(np.array(drawn.footprints, object)[kept]),
        heights_m=drawn.heights_m[kept] - storey.elevation_m,
        bases_m=drawn.bases_m[kept] - storey.elevation_m,
        guessed=drawn.guessed[kept],
        plan=plan_on(drawn.plan, site, number),
        region=area_on(drawn.region, site, number),
    )
    stairs = [shapely.from_wkt(each.stairs) for each in site.storeys[max(number - 1, 0) : number + 1]]
    axes = map_figure(own, site, stairs=stairs, shown=np.equal(floors_between(site, number), 0))
    axes.set_title(f"level {storey.level:g}")
    return axes


def map_figure(
    drawn: MapFile,
    site: Site,
    picture: Picture | None = None,
    stairs: Sequence[shapely.Geometry] = (),
    shown: Bools | None = None,
) -> Axes:
    """`shown` says which stations to draw, if not all."""
    axes = new_axes("", "x (m)", "y (m)")
    axes.figure.figure.set_size_inches(9, 7)
    low, high = _view(drawn, site)
    drawn = drawn.near(shapely.box(*low, *high), 0)
    footprints, raised = np.array(drawn.footprints, object), drawn.bases_m > site.user_height_m
    if picture:
        draw_picture(axes, picture)
    if site.ground:
        x, y = np.meshgrid(*np.linspace(low, high, _CONTOUR_POINTS).T)
        heights_m = site.ground.at(np.dstack([x, y]))
        contours = axes.contour(x, y, heights_m, 12, colors="#a16207", linewidths=0.6, zorder=0.5)
        axes.clabel(contours, fmt="%g m", fontsize="x-small")
    solid = "obstacles" if drawn.plan.indoors else "buildings"
    areas: list[tuple[str, Any, dict[str, Any]]] = [
        ("marked LoS", [drawn.los], {"facecolor": "#fdf3cf", "edgecolor": "none"}),
        ("marked NLoS", [drawn.nlos], {"facecolor": "#e1ebf7", "edgecolor": "none"}),
        ("where users can be", [drawn.region], {"fill": False, "edgecolor": "#15803d", "linestyle": "--"}),
        (solid, footprints[~raised & ~drawn.guessed], {"facecolor": "#c4c4c4"}),
        ("height guessed", footprints[~raised & drawn.guessed], {"facecolor": "#fdba74"}),
        ("stairs", stairs, {"facecolor": "#e9d5ff"}),
        ("open below", footprints[raised], {"fill": False, "hatch": "///"}),
    ]
    entries: list[Artist] = []
    for label, shapes, style in areas:
        if rings := _rings(shapes):
            outline = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
            entries.append(
                axes.add_patch(PathPatch(outline, label=label, **{"edgecolor": "#55606e"} | style))
            )
    unused = [shapely.get_coordinates(getattr(shape, "exterior", shape)) for shape in drawn.left_out]
    for label, lines, colour, dashes in (
        ("left out", unused, "#60a5fa", ":"),
        ("walls", list(drawn.plan.partitions[..., :2]), "#b91c1c" if picture else "#1c2430", "-"),
    ):
        if lines:
            strokes = LineCollection(lines, label=label, color=colour, linestyle=dashes, linewidth=1.1)
            entries.append(axes.add_collection(strokes))
    for footprint, top_m in zip(footprints, drawn.heights_m, strict=True):
        # A label needs room.
        if len(footprints) <= _MOST_LABELS and footprint.area > (np.max(high - low) / 25) ** 2:
            x, y = footprint.point_on_surface().coords[0]
            axes.text(x, y, f"{top_m:.3g} m", ha="center", va="center", size="x-small", clip_on=True)
    entries += _draw_stations(axes, site, 0.07 * np.max(high - low), shown)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.ticklabel_format(style="plain", useOffset=False)
    legend_below(axes, entries)
    return axes


def _draw_stations(axes: Axes, site: Site, arrow_m: float, shown: Bools | None) -> list[Any]:
    numbers = range(len(site.stations)) if shown is None else np.flatnonzero(shown).tolist()
    stations = [site.stations[number].base_station for number in numbers]
    for name, one in zip((site.station_names[number] for number in numbers), stations, strict=True):
        place = one.position[:2]
        if site.base_stations or one.name:
            axes.annotate(plain(name), place, xytext=(5, 5), textcoords="offset points", weight="bold")
        if one.is_array:
            east, north = np.add(place, arrow_m * np.array(one.front[:2]))
            axes.annotate("", (east, north), place, arrowprops={"arrowstyle": "-|>", "color": "black"})
    label = "stations, and the way they face" if any(one.is_array for one in stations) else "stations"
    return list(
        axes.plot(*np.reshape([one.position[:2] for one in stations], (-1, 2)).T, "k^", label=label, zorder=4)
    )


def _view(drawn: MapFile, site: Site) -> Metres:
    stations = shapely.multipoints([own.base_station.position[:2] for own in site.stations])
    footprints = np.array(drawn.footprints, object)
    nearest = footprints[np.argsort(shapely.distance(footprints, stations))[:_MOST_BUILDINGS]]
    shapes = [stations, *nearest, *drawn.plan.lines, drawn.region, drawn.los, drawn.nlos]
    if site.ground and not len(footprints) and drawn.region is None:
        shapes.append(shapely.multipoints([[axis[end] for axis in site.ground.axes] for end in (0, -1)]))
    corners = np.reshape(shapely.total_bounds(shapes), (2, 2))
    return corners + np.array([[-1], [1]]) * 0.08 * max(np.ptp(corners, axis=0).max(), 10)


def _rings(shapes: Any) -> list[Metres]:
    """Holes run the other way round."""
    rings = shapely.get_rings(shapely.orient_polygons(shapely.get_parts(np.array(shapes, object))))
    return [shapely.get_coordinates(ring) for ring in rings if not ring.is_empty]
