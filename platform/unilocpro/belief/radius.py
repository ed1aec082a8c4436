"""The radius that should hold the true position nine times in ten."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from unilocpro.arrays import Bools, Floats, Metres
from unilocpro.belief.gaussians import COVERAGE, RADIUS_IN_DEVIATIONS, covering_radius_m, variance
from unilocpro.belief.inference import Belief, Inference
from unilocpro.belief.walks import Walk
from unilocpro.motion.route import STRETCH
from unilocpro.radio.geometry import HEIGHT_M

# Before any is measured, half of an error is taken to be shared, with the weight of so many pairs of readings.
_PRIOR_PAIRS = 50
# A little less than either of two equal modes holds.
_NEARER_MASS = 0.4


def walk_radius_m(modes: Floats, walk: Walk, errors: Floats) -> Metres:
    """For a walk's positions, from its samples' own `modes` and the `errors` [samples, readings] that it leaves.

    Each sample's own belief reaches some way from the walk. That reach counts the errors that differ from sample to sample
    twice, in the belief's width and in its distance from the walk, and the shared ones once. Those remain whole, and
    the smoother says what is left of the others.
    """
    xy, shared = walk.peak[:, :2], shared_variance(errors)
    # A mirror image that the walk has ruled out is no measure of the error.
    near_m = covering_radius_m(modes, xy, _NEARER_MASS) * np.sqrt(
        np.log(1 - COVERAGE) / np.log(1 - _NEARER_MASS)
    )
    reach_m = np.minimum(covering_radius_m(modes, xy), 2 * near_m)
    # A position leans on its most precise neighbours.
    typical_m = 1 / _stretch_mean(1 / reach_m, np.isfinite(reach_m) & ~walk.passed_over)
    smoothed_m = RADIUS_IN_DEVIATIONS * np.sqrt(variance(walk.peak[:, 2:]))
    own_m = np.nan_to_num(typical_m) / np.sqrt(2 - shared)
    # The smoother is believed no further than the mean over a stretch would be.
    return np.hypot(np.sqrt(shared) * own_m, np.maximum(smoothed_m, np.sqrt((1 - shared) / STRETCH) * own_m))


def with_network_m(radius_m: Metres, peak: Floats, guess: Floats) -> Metres:
    """A walk's `radius_m`, where a network's `guess` went into each sample's own `peak`.

    A network errs alike at neighbouring places, and as the geometry that taught it does. Errors that go together add as
    lengths and not as squares, each by its share of the position's precision.
    """
    own = variance(Belief.of_guesses(guess).peak[:, 2:])
    known, weight = np.isfinite(own * peak[:, 0]), np.minimum(variance(peak[:, 2:]) / guess[:, 2], 1)
    share, added_m = (np.nan_to_num(_stretch_mean(part, known)) for part in (weight, weight * np.sqrt(own)))
    return (1 - share) * radius_m + RADIUS_IN_DEVIATIONS * added_m


def shared_variance(errors: Floats) -> float:
    """The share of the readings' errors that two samples of a stretch have in common.

    Only signs are compared, so wild errors do no harm. The arcsine law turns their agreement into a correlation.
    """
    signs, lags = np.sign(errors), np.arange(1, STRETCH)
    products = [signs[lag:] * signs[:-lag] for lag in lags]
    agreement = np.array(
        [(np.nansum(own) + _PRIOR_PAIRS / 3) / (np.isfinite(own).sum() + _PRIOR_PAIRS) for own in products]
    )
    correlation = np.sin(np.pi / 2 * np.maximum(agreement, 0))
    return float(np.average(correlation, weights=STRETCH - lags))


def installation_m(xy: Metres, inference: Inference) -> Metres:
    """How far a position moves by what no sample shows: the arrays' bearings and the user's height. Stations average it."""
    places = inference.places
    stations, is_array = places.stations.positions + places.origin, places.stations.fronts.any(axis=1)
    ground_m = np.linalg.norm(xy[:, None] - stations[:, :2], axis=2)
    drop_m = np.abs(stations[:, 2] - np.column_stack([own.user_z(xy) for own in places.site.stations]))
    by_turn_m = inference.law.turn_rad * ground_m * (is_array | (len(stations) == 1))
    by_height_m = HEIGHT_M * drop_m / np.maximum(ground_m, drop_m / 4 + 1e-3)
    return np.sqrt(np.sum(by_turn_m**2 + by_height_m**2, axis=1)) / len(stations)


def _stretch_mean(values: Floats, known: Bools) -> Floats:
    """NaN where a whole stretch has no value."""
    total, count = (
        uniform_filter1d(part, STRETCH, mode="constant") for part in (np.where(known, values, 0), 1.0 * known)
    )
    return total / np.where(count > 0.5 / STRETCH, count, np.nan)
