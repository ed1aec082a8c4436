"""`health.html` for a table of readings."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from unilocpro.arrays import Floats
from unilocpro.locating.positions import Positions
from unilocpro.reporting.drawing import legend_below, new_axes, plain, rendered
from unilocpro.reporting.map_view import MapView
from unilocpro.reporting.page import page
from unilocpro.reporting.readings_summary import ReadingsSummary

# Matplotlib has ten colours, so further stations differ in their marks.
_COLOURS, _MARKS = 10, ".x+1"


def readings_page(
    title: str,
    shape: str,
    summary: ReadingsSummary,
    findings: Sequence[str],
    notes: Sequence[str],
    warnings: Sequence[str],
    drawn: MapView | None = None,
) -> str:
    figures = {"readings-stations": _stations_heard(summary)}
    for name, unit, values in (("range", "m", summary.range_m), ("azimuth", "°", summary.azimuth_deg)):
        if np.isfinite(values).any():
            figures[f"readings-{name}"] = _by_station(summary, name, unit, values)
    if summary.positions is not None and np.isfinite(summary.positions.xy).any():
        figures["fit-positions"] = _positions(summary, summary.positions)
    if np.isfinite(summary.excess_m).any():
        figures["fit-excess"] = _excess(summary)
    columns = [column for column in zip(*summary.station_rows(), strict=True) if any(column[1:])]
    return page(
        "readings",
        rendered(figures),
        title=title,
        drawn=drawn,
        shape=shape,
        findings=findings,
        stations=list(zip(*columns, strict=True)),
        notes=notes,
        warnings=warnings,
    )


def _stations_heard(summary: ReadingsSummary) -> Axes:
    axes, counts = new_axes("stations that hear a sample", "stations", "samples"), summary.heard.sum(axis=1)
    axes.bar(np.arange(counts.max() + 1), np.bincount(counts))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return axes


def _by_station(summary: ReadingsSummary, name: str, unit: str, values: Floats) -> Axes:
    when, across = summary.rows.astype(float), "sample"
    if summary.time_s is not None and np.isfinite(summary.time_s).any():
        when, across = summary.time_s - np.nanmin(summary.time_s), "time (s)"
    axes = new_axes(f"each station's {name}", across, f"{name} ({unit})")
    for number, (station, own) in enumerate(zip(summary.site.station_names, values.T, strict=True)):
        axes.plot(when, own, _MARKS[number // _COLOURS % len(_MARKS)], ms=4, label=plain(station))
    if len(axes.lines) <= _COLOURS * len(_MARKS):
        legend_below(axes, axes.lines)
    return axes


def _positions(summary: ReadingsSummary, positions: Positions) -> Axes:
    axes, ok = new_axes("positions, without smoothing", "x (m)", "y (m)"), positions.status == "ok"
    axes.plot(*positions.xy[~ok].T, ".", color="#c2410c", ms=4, label="suspect")
    axes.plot(*positions.xy[ok].T, ".", ms=4, label="ok")
    stations = np.array([own.base_station.position[:2] for own in summary.site.stations])
    axes.plot(*stations.T, "k^", label="stations")
    for name, (x, y) in zip(summary.site.station_names, stations, strict=True):
        axes.annotate(plain(name), (x, y), xytext=(4, 4), textcoords="offset points")
    axes.set_aspect("equal", adjustable="datalim")
    legend_below(axes, axes.lines)
    return axes


def _excess(summary: ReadingsSummary) -> Axes:
    axes = new_axes("range minus the distance to the position", "excess (m)", "station")
    axes.boxplot(
        [own[np.isfinite(own)] for own in summary.excess_m.T],
        orientation="horizontal",
        whis=(5, 95),
        showfliers=False,
        tick_labels=[plain(name) for name in summary.site.station_names],
    )
    axes.axvline(0, color="grey", lw=0.8)
    axes.invert_yaxis()
    return axes
