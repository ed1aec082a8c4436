"""From observations to a belief about each sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from unilocpro.arrays import Bools, Floats, Ints, Metres, writable
from unilocpro.belief.evidence import DISTANCE, MISS, Problem
from unilocpro.belief.gaussians import merged, round_covariance, squared_distance
from unilocpro.belief.law import DETOUR, STRAY, Law, Table
from unilocpro.belief.observations import Observations, observe
from unilocpro.belief.places import Places
from unilocpro.belief.search import around, explain, search, solve
from unilocpro.belief.walks import Terrain
from unilocpro.radio.paths import PathSets
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

# Modes within three deviations of each other are parts of one peak.
SAME_PEAK, _LEADING_MODES = 9.0, 8
# A room's echoes lose a factor e of their power over about the way across it.
_DECAY_IN_SIZES = 0.8


@dataclass(frozen=True)
class Belief:
    """Of each sample, in the site's frame. One that no station heard has no weights, and NaN elsewhere.

    Attributes:
        modes: Rows of a weight, x, y and a covariance, shape [samples, modes, 6].
        peak: The x, y and covariance of the likeliest place, shape [samples, 5].
        evidence: The log likelihood over all places, against readings that are drawn at random.
    """

    modes: Floats
    peak: Floats
    evidence: Floats

    def __getitem__(self, rows: Ints | Bools | slice) -> Self:
        return type(self)(*(getattr(self, part.name)[rows] for part in fields(self)))

    @classmethod
    def of_guesses(cls, guess: Floats) -> Self:
        """By a network alone, from `Observations.guess`. Its t is taken for the Gaussian of the same 90% radius."""
        peak = np.column_stack([guess[:, :2], round_covariance(1.9 * guess[:, 2])])
        modes = np.nan_to_num(np.column_stack([np.isfinite(guess[:, 2]), peak]))[:, None]
        return cls(modes, peak, np.full(len(guess), np.nan))

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(one, part.name) for one in parts]) for part in fields(cls)))


class Explanation(NamedTuple):
    """`Work`'s arrays for each sample at a point of its own, and the `log_evidence` there."""

    evidence: Floats
    stations: Floats
    ways: Floats
    matches: Floats
    offset: Floats

    @property
    def kinds(self) -> Floats:
        """The chance of each kind of first arrival, shape [samples, stations, 5]; zeros where none was heard."""
        likelihood = self.stations[..., : STRAY + 1] * (self.stations[..., DISTANCE, None] > 0)
        return likelihood / np.maximum(likelihood.sum(axis=2, keepdims=True), 1e-300)


@dataclass(frozen=True)
class Inference:
    """A site's places and its law of errors. `network_share` is how often a network's guess says anything.

    With several storeys, each is searched as a flat site, and their evidence is summed. Once `storey` says which one
    each sample is on, only that counts.
    """

    places: Places
    law: Law
    network_share: float = 0.0
    storey: Ints | None = None

    def observe(self, paths: PathSets, estimation: Estimation) -> Observations:
        decay_m = _DECAY_IN_SIZES * self.law.size_m if self.law.onsets else None
        return observe(paths, self.places.site, estimation, later=self.places.detours, decay_m=decay_m)

    def believe(self, observed: Observations) -> Belief:
        modes, evidence = self.search(observed)
        return Belief(modes, self.solve(observed, heaviest_peak(modes)), evidence)

    def search(self, observed: Observations) -> tuple[Floats, Floats]:
        """A `Belief`'s modes and its evidence."""
        if self._storeys:
            each, evidence = zip(*(own.search(observed) for own in self._storeys), strict=True)
            total, chances = self._summed(np.column_stack(evidence))
            modes = np.concatenate(each, axis=1)
            modes[..., 0] *= np.repeat(chances, each[0].shape[1], axis=1)
            kept = np.argsort(-modes[..., 0], axis=1)[:, : each[0].shape[1], None]
            modes = np.take_along_axis(modes, kept, axis=1)
            modes[..., 0] /= np.maximum(modes[..., 0].sum(axis=1, keepdims=True), 1e-300)
            return modes, total
        modes, log_total = search(self._problem(observed), self._boxes(observed))
        modes[..., 1:3] += self.places.origin[:2]
        return modes, log_total - np.log(self.area_m2)

    def solve(self, observed: Observations, start: Floats, prior: Floats | None = None) -> Floats:
        """See `search.solve`."""
        if self._storeys:
            if (storey := self.storey) is None:
                storey = self._summed(self._around_each(observed, start))[1].argmax(axis=1)
            found = start.copy()
            for number, own in enumerate(self._storeys):
                on = storey == number
                found[on] = own.solve(observed, np.where(on[:, None], start, np.nan), prior)[on]
            return found
        origin = np.pad(self.places.origin, (0, 2))
        prior = np.zeros_like(start) if prior is None else prior - origin
        return solve(self._problem(observed), start - origin, prior) + origin

    def around(self, observed: Observations, peak: Floats) -> Floats:
        """See `search.around`."""
        if self._storeys:
            return self._summed(self._around_each(observed, peak))[0]
        return around(self._problem(observed), peak - np.pad(self.places.origin, (0, 2)))

    def explain(
        self,
        observed: Observations,
        xy: Metres,
        offset_m: Metres | None = None,
        parts: Sequence[str] = ("stations",),
    ) -> Explanation:
        """Of each sample at its own point, and with its clocks' `offset_m` if those are given. Only `parts` are filled."""
        if self._storeys:
            each = [own.explain(observed, xy, offset_m, parts) for own in self._storeys]
            total, chances = self._summed(np.column_stack([own.evidence for own in each]))
            best = chances.argmax(axis=1), np.arange(len(xy))
            return Explanation(total, *(np.stack(part)[best] for part in list(zip(*each, strict=True))[1:]))
        problem = self._problem(observed)
        shapes = [
            getattr(problem.work, name).shape if name in parts else (0,) for name in Explanation._fields[1:]
        ]
        copies = tuple(np.zeros((len(xy), math.prod(shape))) for shape in shapes)
        clocks = np.zeros((len(xy), 0)) if offset_m is None else offset_m
        evidence = explain(problem, xy - self.places.origin[:2], clocks, offset_m is not None, copies)
        return Explanation(
            evidence, *(own.reshape(len(xy), *shape) for own, shape in zip(copies, shapes, strict=True))
        )

    def errors(self, observed: Observations, xy: Metres) -> Floats:
        """How far each part of each first arrival is from the way that it likeliest took, shape [samples, 3 * stations]."""
        found = self.explain(observed, xy, parts=Explanation._fields if self.places.detours else ["stations"])
        errors = found.stations[..., MISS : MISS + 3]
        if self.places.detours:
            way = found.matches[:, :, 0].argmax(axis=2)[..., None, None]
            by_way = observed.first - np.take_along_axis(found.ways[..., :3], way, axis=2)[:, :, 0]
            by_way[..., 2] -= found.offset[..., 0]
            errors = np.where(found.kinds[..., DETOUR, None] > 0.5, by_way, errors)
        return np.where(found.stations[..., DISTANCE, None] > 0, errors, np.nan).reshape(len(xy), -1)

    def storey_evidence(self, observed: Observations, peak: Floats) -> Floats:
        """The log evidence on each storey, about the place nearest to `peak` that fits it. Shape [samples, storeys]."""
        evidence = np.full((len(peak), len(self._storeys)), np.nan)
        rows = np.flatnonzero(np.isfinite(peak).all(axis=1))
        for number, own in enumerate(self._storeys):
            found = own.solve(observed.at(rows), peak[rows])
            area_m2 = np.sqrt(np.maximum(found[:, 2] * found[:, 4] - found[:, 3] ** 2, 1e-30))
            evidence[rows, number] = own.around(observed.at(rows), found) + np.log(area_m2)
        return evidence

    def on(self, storey: Ints | None) -> Self:
        """For samples whose storeys are known."""
        if storey is None:
            return self
        known = replace(self, storey=storey)
        vars(known)["_storeys"] = self._storeys
        return known

    @property
    def terrain(self) -> Terrain:
        """Of the storey that most samples are on."""
        if self.storey is not None:
            return self._storeys[np.bincount(self.storey).argmax()].terrain
        return Terrain(self.area_m2, writable(self.places.barriers), float(self.places.site.user_height_m))

    def with_site(self, site: Site) -> Self:
        """See `Places.with_site`."""
        moved = replace(self, places=self.places.with_site(site, one_thread=True))
        vars(moved)["_table"] = self._table
        return moved

    def with_law(self, law: Law) -> Self:
        return replace(self, law=law)

    @property
    def area_m2(self) -> float:
        return self.law.size_m**2 / 2

    @cached_property
    def _table(self) -> Table:
        return self.law.table(self.places, self.network_share)

    @cached_property
    def _storeys(self) -> list["Inference"]:
        each = [Inference(places, self.law, self.network_share) for places in self.places.storeys]
        for own in each:
            vars(own)["_table"] = self._table
        return each

    def _around_each(self, observed: Observations, peak: Floats) -> Floats:
        evidence = np.full((len(peak), len(self._storeys)), np.nan)
        rows = np.flatnonzero(np.isfinite(peak).all(axis=1))
        evidence[rows] = np.column_stack([own.around(observed.at(rows), peak[rows]) for own in self._storeys])
        return evidence

    def _summed(self, evidence: Floats) -> tuple[Floats, Floats]:
        """Log `evidence` [samples, storeys] over all storeys, and the chance of each."""
        count = evidence.shape[1]
        prior = (
            np.full(count, -np.log(count))
            if self.storey is None
            else np.where(np.eye(count), 0, -np.inf)[self.storey]
        )
        weighed = np.nan_to_num(evidence, neginf=-1e9) + prior
        total = logsumexp(weighed, axis=1)
        return np.where(np.isnan(evidence[:, 0]), np.nan, total), np.exp(weighed - total[:, None])

    def _problem(self, observed: Observations) -> Problem:
        return writable(Problem.of(observed, self.places, self._table))

    def _boxes(self, observed: Observations) -> Metres:
        """Where to look for each sample, in metres from the origin."""
        places, outward, size_m = self.places, np.array([-1, -1, 1, 1]), self.law.size_m
        positions = places.stations.positions[:, :2]
        if places.area is None:
            box = np.append(positions.min(axis=0), positions.max(axis=0)) + 1.5 * size_m * outward
        else:
            box = places.area.bounds - np.tile(places.origin[:2], 2) + 0.02 * size_m * outward
        boxes = np.where(observed.heard.any(axis=1, keepdims=True), box, np.nan)
        if places.site.clock == "absolute":
            # No path is shorter than the straight line. The median length is taken, since shorter ones may be strays.
            length_m = np.nan_to_num(np.abs(observed.first[..., 2]), nan=np.inf)
            ranged = np.isfinite(length_m).sum(axis=1)
            station = np.argsort(length_m, axis=1)[np.arange(len(boxes)), np.maximum(ranged - 1, 0) // 2]
            reach_m = 1.05 * length_m[np.arange(len(boxes)), station, None] + 0.02 * size_m
            boxes[ranged > 0] = (np.tile(positions[station], 2) + reach_m * outward)[ranged > 0]
        return boxes


def heaviest_peak(modes: Floats) -> Floats:
    """The moments of the mode that, with its neighbours, has the most weight."""
    # The lighter modes only ever join a peak, and never lead one.
    leaders, own = modes[:, :_LEADING_MODES], np.where(modes[..., :1] > 0, modes[..., 3:], (1, 0, 1))
    apart, size = leaders[:, :, None, 1:3] - modes[:, None, :, 1:3], own[..., 0] + own[..., 2]
    near = squared_distance(apart, 2 * own[:, :_LEADING_MODES, None]) < SAME_PEAK
    # A broad mode is no part of a narrow peak, and a narrow peak is preferred to a broad one that weighs little more.
    weight = modes[:, None, :, 0] * (near & (size[:, None] < SAME_PEAK * size[:, :_LEADING_MODES, None]))
    density = weight.sum(axis=2) * (leaders[..., 0] > 0) / size[:, :_LEADING_MODES] ** 0.25
    return merged(np.dstack([weight[np.arange(len(modes)), density.argmax(axis=1)], modes[..., 1:]]))
