"""Fit the law of errors to a recording without labels, by stochastic expectation-maximisation.

Each round draws a place for each sample from its belief, and fits the law to the errors that those places leave.
Places that are drawn, unlike the likeliest ones, leave errors as large as the true ones (Celeux and Diebolt, 1985).
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax

from unilocpro.arrays import Bools, Floats, Ints, Metres
from unilocpro.belief.evidence import DISTANCE, LATER_TOTAL, MISS, VARIANCE, WALLS, WAY_COUNT, WAY_KIND
from unilocpro.belief.gaussians import variance
from unilocpro.belief.inference import Explanation, Inference
from unilocpro.belief.law import (
    ANGLE,
    ANGLE_BINS,
    BIAS,
    DETOUR,
    DIRECT,
    ECHO,
    FREEDOM,
    LATE,
    LENGTH,
    RANKS,
    TAIL,
    TURN_RAD,
    WIDE_ANGLE,
    Law,
    Links,
    prior_rows,
    resolution,
)
from unilocpro.belief.observations import Observations, observe
from unilocpro.belief.places import WAY_KINDS, Places
from unilocpro.belief.walks import is_walk, route_of
from unilocpro.motion.route import CARRIED
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import angle_counts, spare_readings
from unilocpro.settings.estimation import Estimation

FEWEST_TO_FIT, _MOST_SAMPLES, _STRETCH = 20, 400, 25
_SEARCHES, _ROUNDS_PER_SEARCH, _METROPOLIS_STEPS, _NEWTON_STEPS = 3, 4, 20, 2
# The prior of the flags' accuracy, and of each bin of the clutter, counts as so many readings.
_PRIOR_READINGS = 5.0


def fitting_rows(
    heard: Bools, timeline: Timeline | None, most: int = _MOST_SAMPLES
) -> tuple[Ints, Timeline | None]:
    """Stretches from all over a recording, of samples that were `heard`, and the timeline of those alone."""
    time_s, trajectory = np.full(len(heard), np.nan), np.full(len(heard), -1)
    order = np.arange(len(heard))
    if timeline is not None:
        time_s[timeline.sample], trajectory[timeline.sample] = timeline.time_s, timeline.trajectory
        order = np.concatenate([timeline.sample, np.setdiff1d(order, timeline.sample)])
    order = order[heard[order]]
    if len(order) > most:
        starts = np.linspace(0, len(order) - _STRETCH, most // _STRETCH).astype(int)
        places = (starts[:, None] + np.arange(_STRETCH)).ravel()
    else:
        places = np.arange(len(order))
    rows = order[places]
    stretch = np.cumsum((np.diff(places, prepend=0) > 1) | (np.diff(trajectory[rows], prepend=0) != 0))
    return rows, timeline and Timeline.of(time_s[rows], stretch)


def fitted_law(
    places: Places,
    paths: PathSets,
    estimation: Estimation,
    flags: Floats,
    timeline: Timeline | None,
    searches: int = _SEARCHES,
) -> Law:
    """Of the `fitting_rows`. The way of reading first arrivals that makes them likelier is kept."""
    site, stations = places.site, np.ones(len(places.site.stations), bool)

    def start(places: Places, onsets: bool) -> tuple[Inference, Observations]:
        prior = Law.prior(places, observe(paths, site, estimation, later=False))
        inference = Inference(places, replace(prior, onsets=onsets))
        return inference, inference.observe(paths, estimation)._replace(flag=flags)

    inference, observed = start(places, False)
    # Readings that only just fix a position fit it exactly, whatever their errors are.
    if len(paths) < FEWEST_TO_FIT or not (
        places.detours or site.readings or spare_readings(stations, site) > 0
    ):
        return inference.law
    if len(stations) > 1 and angle_counts(site).any():
        straight = replace(places, detours=False)
        trials = [start(straight, onsets) for onsets in (False, True)]
        trials = [(_fitted(own, seen, timeline, 1), seen) for own, seen in trials]
        by_paths, by_onsets = (np.mean(own.search(seen)[1]) for own, seen in trials)
        # Where the onsets win, paths are not resolved, and none need be a ray that a detour could explain.
        if by_onsets > by_paths or not places.detours:
            return _fitted(*trials[int(by_onsets > by_paths)], timeline, searches - 1).law
    return _fitted(inference, observed, timeline, searches).law


def _fitted(
    inference: Inference, observed: Observations, timeline: Timeline | None, searches: int
) -> Inference:
    """Along a `timeline`, neighbours choose among a sample's modes."""
    rng, rows = np.random.default_rng(0), np.arange(observed.samples)
    prior, parts = (
        Law.prior(inference.places, observed),
        ("stations", "offset", *("ways", "matches") * inference.places.detours),
    )
    for _ in range(searches):
        own = inference.search(observed)[0]
        modes = np.pad(own, [(0, 0), (0, CARRIED), (0, 0)])
        for walk in timeline.walks() if timeline else ():
            if is_walk(own[walk.sample]):
                modes[walk.sample] = route_of(walk.time_s, own[walk.sample], inference.terrain).modes
        mode = modes[
            rows, np.argmax(modes[..., 0].cumsum(axis=1) >= 0.999 * rng.random((len(rows), 1)), axis=1)
        ]
        reach_m = np.sqrt(variance(mode[:, 3:]))[:, None]
        xy = mode[:, 1:3] + reach_m * rng.normal(size=(len(rows), 2))
        offset_m = inference.explain(observed, xy, parts=["offset"]).offset[..., 0].copy()
        for _ in range(_ROUNDS_PER_SEARCH):
            xy, offset_m = _drawn(inference, observed, xy, offset_m, reach_m, rng)
            found = inference.explain(observed, xy, offset_m, parts)
            law = _first_arrivals(inference, observed, found)
            inference = inference.with_law(
                _detours(law, prior, inference, observed, found) if inference.places.detours else law
            )
    return inference


def _drawn(
    inference: Inference,
    observed: Observations,
    xy: Metres,
    offset_m: Metres,
    reach_m: Metres,
    rng: np.random.Generator,
) -> tuple[Metres, Metres]:
    """Places and clocks after some steps of Metropolis's algorithm, whose sizes range widely below `reach_m`."""
    clock, level = inference.places.site.clock, inference.explain(observed, xy, offset_m, ()).evidence
    clocks = offset_m.shape[1] if clock == "independent" else 1
    # A clock's offset trades off against the place, and a chain is slow along such a ridge.
    for _ in range(_METROPOLIS_STEPS * (1 if clock == "absolute" else 3)):
        step_m = reach_m * 2 ** rng.uniform(-3, 1.5, reach_m.shape) * rng.normal(size=(len(xy), 2 + clocks))
        moved = xy + step_m[:, :2], offset_m + step_m[:, 2:] * (clock != "absolute")
        tried = inference.explain(observed, *moved, ()).evidence
        taken = np.log(rng.random(len(xy))) < tried - level
        xy, offset_m = np.where(taken[:, None], moved[0], xy), np.where(taken[:, None], moved[1], offset_m)
        level = np.where(taken, tried, level)
    return xy, offset_m


def _first_arrivals(inference: Inference, observed: Observations, found: Explanation) -> Law:
    law, places = inference.law, inference.places
    heard = sample, station = np.nonzero(found.stations[..., DISTANCE] > 0)
    own, kinds = found.stations[heard], found.kinds[heard]
    links, miss = (
        Links(station, own[:, WALLS].astype(int), own[:, DISTANCE], observed.clarity[heard]),
        own[:, MISS : MISS + 3],
    )
    given, before = links.covariates(len(places.site.stations), law.size_m), law.rows(places, links)
    log_shares, prior_widths = prior_rows(places, links, law.size_m)
    if not places.detours:
        # Without ways, a detour counts as an echo.
        as_detour = before[:, DETOUR] / (before[:, DETOUR] + before[:, ECHO])
        kinds[:, DETOUR], kinds[:, ECHO] = as_detour * kinds[:, ECHO], (1 - as_detour) * kinds[:, ECHO]
    late = (kinds[:, LATE] + kinds[:, ECHO] + kinds[:, DETOUR] * (not places.detours)) * (miss[:, 2] > 0)
    errors = np.column_stack([miss, miss])
    weights = np.column_stack([*[kinds[:, DIRECT]] * 3, *[kinds[:, LATE]] * 2, late]) * np.isfinite(errors)
    widths = [
        _widths(
            given,
            np.nan_to_num(errors[:, part]) / prior_widths[:, part],
            weights[:, part],
            law.widths[:, part],
        )
        for part in range(TAIL + 1 - ANGLE)
    ]
    late_m, narrow = np.nan_to_num(miss[:, 2]), before[:, LENGTH]
    side = narrow + before[:, TAIL] * (late_m > 0)
    precision = weights[:, 2] * _robust(late_m**2 / narrow) / narrow
    precision += np.isfinite(miss[:, 2]) * kinds[:, LATE] * _robust(late_m**2 / side) / side
    walls = links.known_walls
    wall_delay_m = np.sum(precision * walls * (late_m + before[:, BIAS])) / (
        np.sum(precision * walls**2) + 1 / np.median(narrow)
    )
    bias = law.bias.copy()
    # Only other stations can show that one is turned. Phase errors of a few degrees turn it by a twentieth of a bin.
    for part in range(2 if len(bias) > 1 else 0):
        off, widths_of = np.nan_to_num(miss[:, part]), before[:, [ANGLE + part, WIDE_ANGLE + part]]
        precision = (
            np.sum(weights[:, [part, part + 3]] * _robust(off[:, None] ** 2 / widths_of) / widths_of, axis=1)
            / 2
        )
        prior = np.hypot(TURN_RAD, resolution(places)[:, part] / 20) ** -2
        pull, total = (
            np.bincount(station, values, len(bias))
            for values in (precision * (off + bias[station, part]), precision)
        )
        bias[:, part] = pull / (total + prior)
    flag = observed.flag[sample]
    right = np.where(flag == 1, kinds[:, DIRECT], 1 - kinds[:, DIRECT])[np.isfinite(flag)]
    accuracy = (right.sum() + _PRIOR_READINGS * Law.flag_accuracy) / (len(right) + _PRIOR_READINGS)
    return replace(
        law,
        shares=_shares(given, log_shares, kinds, law.shares),
        widths=np.column_stack(widths),
        wall_delay_m=max(float(wall_delay_m), 0.0) * places.indoors,
        bias=bias,
        flag_accuracy=max(float(accuracy), 0.5),
    )


def _robust(squared: Floats) -> Floats:
    """The weight of an error under Student's t, from its square in deviations."""
    return (FREEDOM + 1) / (FREEDOM + squared)


def _ridge(given: Floats, weight: Floats, target: Floats) -> Floats:
    """Weighted least squares, with a standard normal prior on each coefficient."""
    weighted = given.T * weight
    return np.linalg.solve(weighted @ given + np.eye(given.shape[1]), weighted @ target)


def _widths(given: Floats, error: Floats, weight: Floats, coefficients: Floats) -> Floats:
    """Of the logarithm of a t's width, by Fisher's scoring. With three degrees of freedom the information is one."""
    for _ in range(_NEWTON_STEPS):
        level = given @ coefficients
        squared = (error / np.exp(level)) ** 2
        coefficients = _ridge(given, weight, level + _robust(squared) * squared - 1)
    return coefficients


def _shares(given: Floats, log_prior: Floats, kinds: Floats, coefficients: Floats) -> Floats:
    """A multinomial logistic regression, one kind at a time."""
    coefficients = coefficients.copy()
    for kind in np.tile(np.arange(kinds.shape[1]), _NEWTON_STEPS):
        share = softmax(log_prior + given @ coefficients, axis=1)[:, kind]
        # Newton's step overshoots from a share that is far too small.
        weight = (
            np.maximum(share, kinds[:, kind]) * (1 - np.minimum(share, kinds[:, kind])) / 2
            + share * (1 - share) / 2
            + 1e-6
        )
        coefficients[:, kind] = _ridge(
            given, weight, given @ coefficients[:, kind] + (kinds[:, kind] - share) / weight
        )
    return coefficients


def _detours(law: Law, prior: Law, inference: Inference, observed: Observations, found: Explanation) -> Law:
    """The weights follow by minorisation, as in Luce's model of choice (Hunter, 2004)."""
    heard = np.nonzero(found.stations[..., DISTANCE] > 0)
    own, ways, later = found.stations[heard], found.ways[heard], observed.later[heard]
    readings = np.concatenate([observed.first[heard][:, None], later], axis=1)
    there = np.arange(ways.shape[1]) < own[:, WAY_COUNT, None]
    kind, chance = ways[..., WAY_KIND].astype(int), found.matches[heard] * there[:, None]
    chance[:, 0] /= own[:, :5].sum(axis=1, keepdims=True)
    chance[:, 1:] /= 1 + chance[:, 1:].sum(axis=2, keepdims=True)

    bent = there & (kind < WAY_KINDS)
    slot = np.where(bent, kind * RANKS + np.minimum(np.arange(ways.shape[1]), RANKS - 1), 0)
    total = np.sum(law.first_weights.ravel()[slot] * bent, axis=1, keepdims=True)
    offered = bent * chance[:, 0].sum(axis=1, keepdims=True) / np.maximum(total, 1e-300)
    first_weights = _choices(slot[bent], chance[:, 0][bent], offered[bent], prior.first_weights.ravel())
    paths = np.isfinite(later[..., 2])
    offered = there * (paths.sum(axis=1) / own[:, LATER_TOTAL])[:, None]
    later_weights = _choices(
        kind[there], chance[:, 1:].sum(axis=1)[there], offered[there], prior.later_weights
    )

    reading, path, way = np.nonzero(chance > 1e-2)
    miss = readings[reading, path] - ways[reading, way, :3]
    periods = inference.places.stations.periods[heard[1]]
    miss[:, :2] -= periods[reading] * np.round(miss[:, :2] / periods[reading])
    miss[:, 2] -= found.offset[heard][reading, 0]
    error = miss / np.sqrt(ways[reading, way, VARIANCE : VARIANCE + 3]) * law.way_widths
    weight, one = chance[reading, path, way, None] * np.isfinite(error), np.ones((len(error), 1))
    way_widths = [
        np.exp(_widths(one, np.nan_to_num(error[:, part]), weight[:, part], np.log(law.way_widths[[part]])))[
            0
        ]
        for part in range(3)
    ]

    stray = paths * (1 - chance[:, 1:].sum(axis=2))
    bins = np.nan_to_num(later[..., :2] / periods[:, None] % 1 * ANGLE_BINS).astype(int) % ANGLE_BINS
    clutter = np.full(law.clutter.shape, _PRIOR_READINGS)
    np.add.at(clutter, (heard[1][:, None, None], np.arange(2), bins), stray[..., None])
    clutter = gaussian_filter1d(clutter, 0.5, mode="wrap")
    lag_m = np.abs(later[..., 2] - readings[:, :1, 2])[paths]
    return replace(
        law,
        first_weights=first_weights.reshape(WAY_KINDS, RANKS),
        later_weights=later_weights,
        way_widths=np.array(way_widths),
        clutter=clutter / clutter.mean(axis=2, keepdims=True),
        clutter_m=max(float(np.median(lag_m)), 1e-3) if len(lag_m) else law.clutter_m,
    )


def _choices(slot: Ints, taken: Floats, offered: Floats, prior: Floats) -> Floats:
    """The prior counts as one choice."""
    return (np.bincount(slot, taken, len(prior)) + 1) / (np.bincount(slot, offered, len(prior)) + 1 / prior)
