"""Which storey each sample of a walk is on: a hidden Markov model whose states are the storeys."""

import numpy as np
import shapely
from scipy.special import softmax

from unilocpro.arrays import Bools, Floats, Ints, Metres
from unilocpro.belief.inference import Belief, Inference
from unilocpro.belief.observations import Observations
from unilocpro.belief.walks import is_walk
from unilocpro.motion.route import JUMP, STRETCH, WRONG
from unilocpro.motion.timeline import Timeline
from unilocpro.settings.site import Site
from unilocpro.settings.storeys import Storey

# A flight of stairs is about this long, and a user on it gets to the other storey within a stretch of samples.
_FLIGHT_M, _CLIMBING = 3.0, 1 / STRETCH


def storey_chances_of(
    inference: Inference, observed: Observations, belief: Belief, timeline: Timeline | None
) -> Floats | None:
    """Shape [samples, storeys], or None for a site without any."""
    if not (storeys := inference.places.site.storeys):
        return None
    evidence = inference.storey_evidence(observed, belief.peak)
    chances = _alone(evidence)
    for rows in (walk.sample for walk in (timeline.walks() if timeline else ())):
        if is_walk(belief.modes[rows]):
            chances[rows] = along_a_walk(evidence[rows], belief.peak[rows], storeys)
    return chances


def heights_on(site: Site, storey: Ints, placed: Bools) -> tuple[Metres, Floats]:
    """The users' z and the plan's number of each `storey`; NaN unless it is `placed`."""
    each = np.array([(own.elevation_m + site.user_height_m, own.level) for own in site.storeys or ()])
    z, level = np.where(placed, each[storey].T, np.nan)
    return z, level


def _alone(evidence: Floats) -> Floats:
    """Of samples alone, from their log `evidence` on each storey. Shape [samples, storeys]."""
    return softmax(np.nan_to_num(evidence), axis=1)


def along_a_walk(evidence: Floats, peak: Floats, storeys: tuple[Storey, ...]) -> Floats:
    """The chance of each storey, given all samples of a walk, by a forward and a backward pass.

    Args:
        peak: Each sample's own x, y and covariance, which say how near it is to stairs.
    """
    count = len(storeys)
    # Neighbours share their errors, so each counts by the root of its likelihood, as in a route.
    seen = np.sqrt((1 - WRONG) * _alone(evidence) + WRONG / count)
    steps = np.zeros((len(seen), count, count))
    for lower, storey in enumerate(storeys[:-1]):
        steps[:, lower, lower + 1] = steps[:, lower + 1, lower] = _changing(
            peak, shapely.from_wkt(storey.stairs)
        )
    # A plan may omit a lift.
    steps = np.maximum(steps, JUMP**2) * (1 - np.eye(count))
    steps += np.eye(count) * (1 - steps.sum(axis=2, keepdims=True))
    before, after = np.ones((2, *seen.shape))
    for now in range(1, len(seen)):
        before[now] = (before[now - 1] * seen[now - 1]) @ steps[now]
        after[-now - 1] = steps[-now] @ (after[-now] * seen[-now])
        before[now], after[-now - 1] = (
            before[now] / before[now].sum(),
            after[-now - 1] / after[-now - 1].sum(),
        )
    chances = before * seen * after
    return chances / chances.sum(axis=1, keepdims=True)


def _changing(peak: Floats, stairs: shapely.Geometry) -> Floats:
    """The chance that each sample is the first on the other storey. Where a plan has no stairs, they may be anywhere."""
    if stairs.is_empty:
        return np.full(len(peak), JUMP)
    known = np.isfinite(peak).all(axis=1)
    if not known.any():
        return np.zeros(len(peak))
    apart_m: Metres = shapely.distance(stairs, shapely.points(peak[known, :2]))
    variance = peak[known, 2] + peak[known, 4] + (_FLIGHT_M / 2) ** 2
    # A vague sample may be on the stairs, but is no likelier there than elsewhere.
    near = np.exp(-(apart_m**2) / variance) * (_FLIGHT_M / 2) ** 2 / variance
    return _CLIMBING * np.interp(np.arange(len(peak)), np.flatnonzero(known), near)
