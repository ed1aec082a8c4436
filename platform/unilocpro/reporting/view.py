"""The part of the plane that a run's maps show, and the samples that they draw."""

import numpy as np
import shapely

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.maps.shadows import polygons_of
from unilocpro.reporting.results import RunResult

_MARGIN = 0.05
_OUTLIERS = 0.01
_DRAWN_STEP_S, _STRETCH = 1.0, 50


def shared_view(result: RunResult) -> Floats:
    """[[x minimum, y minimum], [x maximum, y maximum]]. A few wild estimates do not widen it."""
    if result.regions:
        users = np.reshape(result.regions.area.bounds, (2, 2))
    else:
        users = view_of(
            np.vstack([result.true, *(one.estimates for one in result.methods if not one.relative)])
        )
    stations = station_places(result)
    # A far station would shrink the users to a corner.
    near = stations[(np.abs(stations - users.mean(axis=0)) <= np.ptp(users, axis=0).max()).all(axis=1)]
    return _padded(np.vstack([users, near]))


def view_of(points: Metres) -> Floats:
    known = points[np.isfinite(points).all(axis=1)]
    return _padded(np.quantile(known, (_OUTLIERS, 1 - _OUTLIERS), axis=0) if len(known) else np.zeros((1, 2)))


def station_places(result: RunResult) -> Metres:
    return np.array([own.base_station.position[:2] for own in result.site.stations])


def map_layers(result: RunResult) -> list[tuple[str, str, list[Metres]]]:
    """The name, the colour and the rings of each region that there is. Holes run the other way round.

    They would hide a picture of the floor, which takes their place.
    """
    if (regions := result.regions) is None or result.picture:
        return []
    if result.site.storeys:
        return [("all storeys", "#eef0f3", _rings(regions.area))]
    layers = (
        ("enough stations in sight" if result.site.joint else "LoS", "#fdf3cf", regions.los),
        ("too few" if result.site.joint else "NLoS", "#e1ebf7", regions.nlos),
        ("buildings", "#c4c4c4", regions.buildings),
    )
    return [(name, colour, rings) for name, colour, region in layers if (rings := _rings(region))]


def drawn_samples(result: RunResult, most: int) -> tuple[Ints, np.ndarray]:
    """At most about `most` samples, walk after walk, and whether each follows the one before it on a walk."""
    count, timeline = len(result.true), result.timeline
    order, walk = np.arange(count), -1 - np.arange(count)
    if timeline is not None:
        walk[timeline.sample] = np.unique(timeline.trajectory, return_inverse=True)[1]
        order = np.concatenate([timeline.sample, np.setdiff1d(order, timeline.sample)])
    # A line across many seconds would cut through buildings, so a slow recording loses whole stretches instead.
    seconds = timeline.steps()[1] if timeline is not None else np.zeros(0)
    fastest = _DRAWN_STEP_S / np.median(seconds) if len(seconds) else np.inf
    order = order[:: int(np.clip(fastest, 1, 1 + (count - 1) // most))]
    kept = np.flatnonzero(np.arange(len(order)) // _STRETCH % (1 + (len(order) - 1) // most) == 0)
    return order[kept], (np.diff(walk[order[kept]], prepend=-1 - count) == 0) & (
        np.diff(kept, prepend=0) == 1
    )


def _rings(region: shapely.Geometry) -> list[Metres]:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygons_of(region))))
    return [shapely.get_coordinates(ring) for ring in rings]


def _padded(points: Metres) -> Floats:
    margin = _MARGIN * (np.ptp(points, axis=0).max() or 1.0)
    return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])
