"""Follow users over time: smooth a model's positions along their trajectories."""

from dataclasses import replace

import numpy as np

from unilocpro.arrays import Bools
from unilocpro.locating.features import AngleDelayFeatures
from unilocpro.locating.locator import Locator, Measured
from unilocpro.locating.positions import Positions
from unilocpro.locating.radius import RadiusFactors
from unilocpro.maps.regions import nearest_inside
from unilocpro.motion.estimates import RADIUS_IN_DEVIATIONS, Modes
from unilocpro.motion.route import Walls
from unilocpro.motion.smoothing import smooth
from unilocpro.motion.timeline import Timeline

_OTHER_BRANCH, _DOUBTED, _LEAST_SPREAD_M = 0.1, 0.2, 1e-3


def can_follow(locator: Locator) -> bool:
    """A chart has no metres, and the paper's features give no uncertainty."""
    return not locator.relative and not isinstance(locator.features, AngleDelayFeatures)


def modes_of(locator: Locator, measured: Measured, positions: Positions) -> Modes:
    """Each position, and beside it the other branch's where the map allows both: LoS is the likeliest thing to get wrong."""
    paths, factors = measured.paths, locator.radius or RadiusFactors(1.0)
    placed = np.flatnonzero(paths.count > 0)
    xy, radius_m, weight = np.zeros((len(paths), 2, 2)), np.ones((len(paths), 2)), np.zeros((len(paths), 2))
    xy[placed, 0], weight[placed, 0] = locator.model_based(paths)[placed], 1
    radius_m[:, 0] = locator.geometry_radius_m(paths)
    if locator.network is not None:
        learned = positions.branch == "network"
        known = learned & bool(locator.radius)
        radius_m[known, 1] = positions.radius_m[known]
        others = placed[~known[placed]]
        xy[others, 1], radius_m[others, 1] = locator.by_network(measured, others, factors)
        in_sight = locator.regions.in_los(xy[:, 0]) if locator.regions else False
        weight[:, 1] = _OTHER_BRANCH * weight[:, 0] * (~learned | in_sight)
        xy[learned], radius_m[learned] = xy[learned, ::-1], radius_m[learned, ::-1]
    xy[placed, 0] = positions.xy[placed]
    weight[positions.status != "ok"] *= _DOUBTED
    return Modes(xy, np.maximum(radius_m / RADIUS_IN_DEVIATIONS, _LEAST_SPREAD_M), weight)


def followed(
    locator: Locator, positions: Positions, modes: Modes, timeline: Timeline, walls: Walls | None = None
) -> Positions:
    """Samples outside the `timeline`, and those of trajectories too short to smooth, stay as they are."""
    smoothed = smooth(modes, timeline, walls or walls_of(locator), fading=locator.crowded)
    moved: Bools = np.isfinite(smoothed.xy[:, 0]) & ~np.isin(positions.status, ("all-zero", "not-finite"))
    xy = np.where(moved[:, None], smoothed.xy, positions.xy)
    if locator.regions is not None:
        learned = moved & (positions.branch != "model-based")
        xy[learned] = nearest_inside(locator.regions.outdoors, xy[learned])
    other = np.where(positions.branch == "network", "model-based", "network")
    branch = np.select(
        [moved & (smoothed.mode < 0), moved & (smoothed.mode == 1)], ["neighbours", other], positions.branch
    )
    status = np.where(branch == "neighbours", "interpolated", positions.status)
    doubted = _near_doubted(branch == "neighbours", positions.status != "ok", timeline)
    # Geometry alone has no radius out of sight, and its neighbours give it none.
    measurable = moved & bool(locator.radius) & (bool(locator.network) | ~doubted)
    radius_m = np.where(measurable, RADIUS_IN_DEVIATIONS * smoothed.spread_m, positions.radius_m)
    return replace(positions, xy=xy, branch=branch, status=status, radius_m=radius_m).suspected(
        smoothed.astray | doubted
    )


def _near_doubted(borrowed: Bools, doubted: Bools, timeline: Timeline) -> Bools:
    """`doubted`, except that a `borrowed` position is as doubtful as the worse of the two that it lies between."""
    doubted, places = doubted.copy(), np.arange(len(timeline.sample))
    own = ~borrowed[timeline.sample]
    if own.any():
        between = np.interp(places, places[own], doubted[timeline.sample[own]])
        doubted[timeline.sample] = between > 0
    return doubted


def walls_of(locator: Locator) -> Walls:
    return Walls.of(locator.regions.buildings if locator.regions else None)


class Past:
    """The causal form: each sample is smoothed with those of its trajectory that came before it."""

    _WINDOW = 40

    def __init__(self, locator: Locator) -> None:
        self._locator, self._walls = locator, walls_of(locator)
        self._recent: dict[object, list[tuple[float, Positions, Modes]]] = {}

    def add(self, user: object, time_s: float, position: Positions, modes: Modes) -> Positions:
        """`position` and `modes` are those of one sample. One that is not its user's latest starts the walk anew."""
        recent = self._recent.get(user, [])
        recent = recent[1 - self._WINDOW :] if recent and time_s >= recent[-1][0] else []
        self._recent[user] = recent = [*recent, (time_s, position, modes)]
        times, positions, all_modes = map(list, zip(*recent, strict=True))
        timeline = Timeline.of(np.array(times), np.zeros(len(times), int))
        joined = followed(
            self._locator,
            Positions.concatenate(positions),
            Modes.concatenate(all_modes),
            timeline,
            self._walls,
        )
        return joined[-1:]
