"""From beliefs to positions, radii and statuses. A sample is first assessed alone, which any worker can do."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import shapely
from scipy.ndimage import uniform_filter1d

from unilocpro.arrays import Bools, Floats, Ints, Metres
from unilocpro.belief.gaussians import RIVAL_SHARE, covering_radius_m, rival_share
from unilocpro.belief.inference import Belief, Inference, heaviest_peak
from unilocpro.belief.law import DETOUR, DIRECT, LATE
from unilocpro.belief.observations import Observations
from unilocpro.belief.radius import STRETCH, installation_m, walk_radius_m, with_network_m
from unilocpro.belief.storeys import heights_on, storey_chances_of
from unilocpro.belief.walks import Walk, is_walk, join
from unilocpro.locating.checks import FALSE_ALARMS, USELESS_RADIUS, first_failed
from unilocpro.locating.locator import Locator, parts
from unilocpro.locating.network import LEAST_WEIGHT_ON_WALKS
from unilocpro.locating.positions import Positions
from unilocpro.locating.receiver import Measured
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.stations import spare_readings


@dataclass(frozen=True)
class Assessment:
    """Of each sample alone.

    Attributes:
        status: Of its paths.
        switched: Where a lone array's first arrival puts it, or the network if it is `learned`; otherwise NaN.
        learned: That position is the network's.
        flagged: It fails the checks `unfamiliar` and `out-of-sight` whatever its belief. Shape [samples, 2].
    """

    observed: Observations
    belief: Belief
    status: np.ndarray
    switched: Metres
    learned: Bools
    flagged: Bools

    @classmethod
    def concatenate(cls, each: list[Self]) -> Self:
        observed, belief, *others = zip(*(vars(part).values() for part in each), strict=True)
        observed_parts = map(np.concatenate, zip(*observed, strict=True))
        return cls(
            Observations(*observed_parts), Belief.concatenate(list(belief)), *map(np.concatenate, others)
        )


@dataclass(frozen=True)
class Conclusion:
    """Attributes:
    modes: Each sample's, given the others of its walk.
    direct: Which stations' first arrivals came straight from the position, shape [samples, stations].
    """

    positions: Positions
    modes: Floats
    direct: Bools


def locate(
    locator: Locator, measured: Measured, flags: Floats, timeline: Timeline | None = None
) -> Positions:
    """`flags` [samples] are 1 for LoS, 0 for NLoS and NaN for unknown."""
    inference = locator.inference(measured.paths)
    return conclude(locator, inference, assess(locator, inference, measured, flags), timeline).positions


def assess(locator: Locator, inference: Inference, measured: Measured, flags: Floats) -> Assessment:
    each = parts(np.arange(len(flags))) or [np.zeros(0, int)]
    return Assessment.concatenate([_assess(locator, inference, measured[rows], flags[rows]) for rows in each])


def _assess(locator: Locator, inference: Inference, measured: Measured, flags: Floats) -> Assessment:
    paths, network = measured.paths, locator.network
    observed = locator.observe(inference, paths, flags)
    switched, learned = np.full((len(paths), 2), np.nan), np.zeros(len(paths), bool)
    if network and (network.share or locator.switches):
        observed = observed._replace(guess=locator.guesses(measured))
    ruled_out = (flags == 0) | (observed.flag == 0)
    if locator.switches or locator.network_alone:
        in_sight = locator.identify(paths, flags)
        learned = ~in_sight & bool(network)
        ruled_out |= ~in_sight & (paths.count > 0) & (locator.regions is not None)
    if not (locator.site.joint or learned.all()):
        switched = locator.first_arrival_positions(paths)
    switched = np.where(learned[:, None], observed.guess[:, :2], switched)
    belief = Belief.of_guesses(observed.guess) if locator.network_alone else inference.believe(observed)
    most = [
        receiver.experience.most_leftover if receiver.experience else np.inf for receiver in locator.receivers
    ]
    unfamiliar = np.any(np.column_stack([measured.leftover]) > most, axis=1)
    ruled_out &= network is None and not inference.places.detours
    return Assessment(
        observed, belief, measured.status, switched, learned, np.column_stack([unfamiliar, ruled_out])
    )


def conclude(
    locator: Locator, inference: Inference, assessed: Assessment, timeline: Timeline | None
) -> Conclusion:
    """Along a `timeline`, the beliefs are joined into walks. Samples outside it, and short walks, stay as they are."""
    belief, observed, heard = assessed.belief, assessed.observed, assessed.belief.modes[:, 0, 0] > 0
    unfamiliar, ruled_out = assessed.flagged.T
    if locator.relative:
        status = np.where(assessed.status == "ambiguous", "ok", assessed.status)
        charted = Positions(assessed.switched, np.where(heard, "chart", ""), status, heard * np.nan)
        return Conclusion(
            charted.failing(first_failed({"unfamiliar": unfamiliar})), belief.modes, observed.heard & False
        )
    timeline = timeline if can_follow(locator) else None
    chances = storey_chances_of(inference, observed, belief, timeline)
    storey = None if chances is None else chances.argmax(axis=1)
    walks = _walks(locator, inference, assessed, timeline, storey) if timeline else []
    believed, switched = belief.peak[:, :2].copy(), assessed.switched.copy()
    for rows, walk in walks:
        placed = np.isfinite(walk.peak[:, 0])
        believed[rows[placed]], switched[rows[placed]] = walk.peak[placed, :2], np.nan
    kinds = inference.on(storey).explain(observed, np.where(locator.network_alone, np.nan, believed)).kinds
    direct = kinds[..., DIRECT] > 0.5
    # A lone array's direct path fixes a position. All else that is known of it rests on the map, which is rougher.
    taken = np.isfinite(switched[:, 0]) & (direct[:, 0] | locator.switches | locator.network_alone)
    xy = np.where(taken[:, None], switched, believed)

    by_network = (
        np.isfinite(observed.guess[:, 2]) & (inference.network_share > 0 and not locator.switches)
        | assessed.learned
    )
    # With several stations, a late arrival still helps to place the user.
    straight = np.max(kinds[..., DIRECT] + kinds[..., LATE] * (len(locator.receivers) > 1), axis=1) > 0.5
    hidden = ruled_out | ~(straight | by_network | inference.places.detours)

    modes, radius_m = belief.modes.copy(), covering_radius_m(belief.modes, xy)
    # The solver's peak is too short for a curved ridge, whose own ends would then count as rivals.
    rivals, (borrowed, leap) = rival_share(modes, heaviest_peak(modes)), np.zeros((2, len(xy)), bool)
    for rows, walk in walks:
        placed = np.isfinite(walk.peak[:, 0])
        walk = walk._replace(passed_over=walk.passed_over | _in_short_gaps(hidden[rows] | walk.passed_over))
        errors = inference.on(None if storey is None else storey[rows]).errors(
            observed.at(rows), np.where(locator.network_alone, np.nan, walk.peak[:, :2])
        )
        own_m = walk_radius_m(belief.modes[rows], walk, errors)
        if inference.network_share:
            own_m = with_network_m(own_m, belief.peak[rows], observed.guess[rows])
        own_m, moved = own_m[placed], rows[placed]
        radius_m[moved], modes[moved] = own_m, _heaviest(walk.modes[placed], modes.shape[1])
        rivals[moved] = rival_share(walk.modes[placed], walk.peak[placed], own_m)
        borrowed[rows], leap[rows] = placed & walk.passed_over, ~placed & heard[rows]
        leap[rows] |= _about_jumps(walk.jumps, (direct[rows].sum(axis=1) > 0) | locator.network_alone)
        # A borrowed position is as doubtful as the worse of the two that it lies between.
        own = np.flatnonzero(~borrowed[rows] & heard[rows])
        hidden[rows] = np.interp(np.arange(len(rows)), own, hidden[rows[own]]) > 0
        rivals[rows] = np.interp(np.arange(len(rows)), own, rivals[rows[own]])
    radius_m = np.hypot(radius_m, 0 if locator.network_alone else installation_m(xy, inference))

    by_geometry = (spare_readings(direct, locator.site) >= 0) & ~assessed.learned
    branch = np.select(
        [borrowed, ~heard, by_geometry, by_network, kinds[..., DETOUR].max(axis=1) > 0.5],
        ["neighbours", "", "model-based", "network", "map-based"],
        "model-based",
    )
    aliased = assessed.status == "ambiguous"
    failed = {
        "unfamiliar": unfamiliar & ~borrowed,
        "out-of-sight": hidden,
        "poor-fit": (belief.evidence < np.log(FALSE_ALARMS)) & ~borrowed,
        "off-map": _outside_m(xy, locator.extent) > radius_m,
        "leap": leap,
        "ambiguous": (rivals >= RIVAL_SHARE) | (aliased & ~borrowed & (direct.sum(axis=1) < 2)),
        "wide": radius_m > USELESS_RADIUS * inference.law.size_m,
    }
    if chances is not None:
        failed["ambiguous"] |= 1 - chances.max(axis=1) >= RIVAL_SHARE
    status = np.select([borrowed, aliased], ["interpolated", "ok"], assessed.status)
    positions = Positions(xy, branch, status, radius_m)
    if storey is not None:
        z, level = heights_on(locator.site, storey, np.isfinite(xy[:, 0]))
        positions = replace(positions, z=z, level=level)
    return Conclusion(positions.failing(first_failed(failed)), modes, direct)


def can_follow(locator: Locator) -> bool:
    """A chart has no metres, and the paper's recipe has no walks."""
    return not locator.relative and not locator.method.endswith("-published")


def _walks(
    locator: Locator, inference: Inference, assessed: Assessment, timeline: Timeline, storey: Ints | None
) -> list[tuple[Ints, Walk]]:
    """Each beside the numbers of its samples."""
    walks = []
    if locator.network and locator.network.weight < LEAST_WEIGHT_ON_WALKS:
        inference = replace(inference, network_share=0.0)
    for own in timeline.walks():
        if is_walk(modes := assessed.belief.modes[own.sample]):
            here = inference.on(None if storey is None else storey[own.sample])
            solver = None if locator.network_alone else partial(here.solve, assessed.observed.at(own.sample))
            walk = join(own.time_s, modes, here.terrain, solver, assessed.belief.evidence[own.sample])
            # A packet that was lost or damaged is no sample of the user at all.
            walk.peak[np.isin(assessed.status[own.sample], ("all-zero", "not-finite"))] = np.nan
            walks.append((own.sample, walk))
    return walks


def _in_short_gaps(missing: Bools) -> Bools:
    """Which of a walk's `missing` samples lie in a run that the smoother bridges from both sides."""
    present = np.flatnonzero(~missing)
    gaps = np.concatenate([[np.inf], np.diff(present) - 1, [np.inf]])
    return missing & (gaps[np.searchsorted(present, np.arange(len(missing)))] <= STRETCH // 2)


def _about_jumps(jumps: Bools, direct: Bools) -> Bools:
    """On one side of a jump the walk is wrong. That may reach as far as the next stretch that a station sees directly."""
    firm = uniform_filter1d(1.0 * direct, STRETCH) > 0.5
    between = np.cumsum(firm)
    return ~firm & np.isin(between, between[jumps & ~firm])


def _heaviest(modes: Floats, count: int) -> Floats:
    order: Ints = np.argsort(-modes[..., 0], axis=1)[:, :count]
    return np.take_along_axis(modes, order[..., None], axis=1)


def _outside_m(xy: Metres, area: shapely.Geometry | None) -> Metres:
    outside_m = np.zeros(len(xy))
    if area is not None:
        outside = np.isfinite(xy[:, 0]) & ~shapely.intersects_xy(area, xy)
        outside_m[outside] = shapely.distance(area, shapely.points(xy[outside]))
    return outside_m
