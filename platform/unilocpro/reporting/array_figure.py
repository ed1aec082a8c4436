"""Where a station's antennas are, so that a user can hold the site file against the hardware, and what they hear."""

import numpy as np
from matplotlib.axes import Axes

from unilocpro.arrays import Bools, Complexes, Floats
from unilocpro.radio.layout import antenna_positions_m, directions
from unilocpro.reporting.drawing import new_axes
from unilocpro.settings.site import Site

_MOST_NUMBERS = 32
_FEWEST_BEARINGS, _STEPS_PER_BIN = 90, 3
# A solid array is drawn in cabinet projection: north is shortened by half, and points up and to the right.
_CABINET = np.array([[1, 0.5 * np.cos(np.pi / 6), 0], [0, 0.5 * np.sin(np.pi / 6), 1]])


def layout_figure(site: Site, live: Bools | None = None) -> Axes:
    """Of one station. `live` says which antennas of the CSI carry signal."""
    station, points_cm = site.base_station, 100 * antenna_positions_m(site)
    front = np.array(station.front)
    if len(station.axes) == 3:
        view, axes = _CABINET, new_axes("antennas, seen from the south and above", "east (cm)", "up (cm)")
    elif len(station.axes) == 2 and np.hypot(*front[:2]) > abs(front[2]):
        right = np.cross(front, (0, 0, 1)) / np.hypot(*front[:2])
        title = f"antennas, looking out toward {round(float(_bearing_deg(front))) % 360}°"
        view, axes = np.array([right, np.cross(right, front)]), new_axes(title, "right (cm)", "up (cm)")
    else:
        view, axes = np.eye(2, 3), new_axes("antennas, seen from above", "east (cm)", "north (cm)")
    drawn = points_cm @ view.T
    alive = np.ones(len(drawn), bool) if live is None else live.reshape(-1, len(drawn)).all(axis=0)
    axes.plot(*drawn.T, color="lightgrey", lw=1)
    axes.plot(*drawn[alive].T, "o", ms=5)
    axes.plot(*drawn[~alive].T, "x", color="red")
    for number in range(len(drawn)) if len(drawn) <= _MOST_NUMBERS else (0, len(drawn) - 1):
        axes.annotate(str(number), drawn[number], xytext=(3, 4), textcoords="offset points", fontsize=8)
    if len(station.axes) == 1:
        tip = front[:2] * np.linalg.norm(np.ptp(drawn, axis=0)) / 4
        axes.annotate("front", (0, 0), tip, ha="center", arrowprops={"arrowstyle": "<-", "color": "grey"})
        axes.update_datalim([tip])
    axes.set_aspect("equal", "datalim")
    axes.margins(0.15)
    return axes


def bearing_powers(taps: Complexes, site: Site) -> tuple[Floats, Floats]:
    """For antennas at free positions, from `taps` [antennas, delays].

    Returns:
        Bearings in degrees, and the power [bearings, delays] at the best elevation of each.
    """
    station = site.base_station
    assert station.frame is not None
    count = max(_FEWEST_BEARINGS, int(_STEPS_PER_BIN * 2 * np.pi * max(station.apertures)))
    half_deg = 90 if any(station.front) else 180
    bearing_deg = _bearing_deg(np.array(station.front)) + np.linspace(-half_deg, half_deg, count)
    level = np.column_stack([np.sin(np.radians(bearing_deg)), np.cos(np.radians(bearing_deg))])
    power = np.zeros((count, taps.shape[1]))
    # A line's cosine is all that it measures, so its bearings are those of level paths.
    for rise in np.linspace(-1, 1, count // 4 * 2 + 1) if len(station.axes) > 1 else [0.0]:
        toward = np.column_stack([np.sqrt(1 - rise**2) * level, np.full(count, rise)])
        power = np.maximum(power, np.abs(np.exp(-2j * np.pi * toward @ station.frame.offsets.T) @ taps) ** 2)
    return bearing_deg, power


def bearings_deg(cosine: Floats, site: Site) -> Floats:
    """Of paths [paths, axes], within the range of `bearing_powers`."""
    middle_deg = _bearing_deg(np.array(site.base_station.front))
    return (_bearing_deg(directions(cosine, site)) - middle_deg + 180) % 360 - 180 + middle_deg


def _bearing_deg(toward: Floats) -> Floats:
    return np.degrees(np.arctan2(toward[..., 0], toward[..., 1]))
