"""`survey.html`: a site before and after its survey."""

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from unilocpro.arrays import Metres
from unilocpro.maps.buildings import Buildings
from unilocpro.reporting.drawing import legend_below, new_axes, plain, rendered
from unilocpro.reporting.page import page
from unilocpro.settings.site import Site
from unilocpro.survey.surveying import Survey

_CHANGED = "#c2410c"


def survey_page(
    title: str,
    stated: Site,
    buildings: Buildings | None,
    found: Survey,
    warnings: list[str],
    notes: list[str],
) -> str:
    stations = [own.base_station.position[:2] for site in (stated, found.site) for own in site.stations]
    corners = np.vstack(
        [stations, *(np.quantile(xy, (0.01, 0.99), axis=0) for xy in (found.before, found.after) if len(xy))]
    )
    corners = np.vstack([corners, *(finding.place for finding in found.findings)])
    margin_m = 0.12 * max(float(np.ptp(corners, axis=0).max()), 1.0)
    frame = np.array([corners.min(axis=0) - margin_m, corners.max(axis=0) + margin_m])
    figures = {"site-before": _drawn("as stated", stated, buildings, found.before, frame)}
    if found.findings:
        figures["site-after"] = axes = _drawn(
            "as surveyed", found.site, found.buildings or buildings, found.after, frame
        )
        places = np.array([finding.place for finding in found.findings])
        # Labels that would cover each other are joined.
        first = np.argmax(np.linalg.norm(places[:, None] - places, axis=2) < margin_m / 2, axis=1)
        for own in np.unique(first):
            place, numbers = places[own], ", ".join(map(str, 1 + np.flatnonzero(first == own)))
            box = {"boxstyle": "round,pad=0.15", "color": _CHANGED}
            axes.annotate(
                numbers,
                (place[0], place[1]),
                xytext=(5, -11),
                textcoords="offset points",
                color="white",
                size="small",
                bbox=box,
            )
    return page(
        "survey",
        rendered(figures),
        title=title,
        warnings=warnings,
        notes=notes,
        found=found,
        times=np.exp(min(found.gain, 50)),
    )


def _drawn(title: str, site: Site, buildings: Buildings | None, users: Metres, frame: Metres) -> Axes:
    axes = new_axes(title, "x (m)", "y (m)")
    if buildings:
        for outline in shapely.get_parts(buildings.footprints):
            axes.fill(
                *shapely.get_coordinates(outline.exterior).T, facecolor="#dde2e8", edgecolor="#8a94a0", lw=0.6
            )
        axes.add_collection(LineCollection(list(buildings.partitions[..., :2]), color="#55606e", lw=1))
    entries = axes.plot(*users.T, ".", ms=3, label="samples")
    stations = [own.base_station for own in site.stations]
    entries += axes.plot(*np.array([one.position[:2] for one in stations]).T, "k^", label="stations")
    for name, one in zip(site.station_names, stations, strict=True):
        x, y = one.position[:2]
        if len(stations) > 1:
            axes.annotate(plain(name), (x, y), xytext=(4, 4), textcoords="offset points")
        if one.is_array:
            east, north = 0.1 * np.ptp(frame, axis=0).max() * np.array(one.front[:2])
            axes.plot([x, x + east], [y, y + north], "k", lw=1.2)
    axes.set(xlim=frame[:, 0], ylim=frame[:, 1], aspect="equal")
    legend_below(axes, entries)
    return axes
