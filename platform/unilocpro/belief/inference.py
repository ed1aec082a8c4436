"""From observations to a belief about each sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from unilocpro.arrays import Bools, Floats, Ints, Metres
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
    """A site's places and its law of errors. `network_share` is how often a network's guess says anything."""

    places: Places
    law: Law
    network_share: float = 0.0

    def observe(self, paths: PathSets, estimation: Estimation) -> Observations:
        decay_m = _DECAY_IN_SIZES * self.law.size_m if self.law.onsets else None
        return observe(paths, self.places.site, estimation, later=self.places.detours, decay_m=decay_m)

    def believe(self, observed: Observations) -> Belief:
        modes, evidence = self.search(observed)
        return Belief(modes, self.solve(observed, heaviest_peak(modes)), evidence)

    def search(self, observed: Observations) -> tuple[Floats, Floats]:
        """A `Belief`'s modes and its evidence."""
        modes, log_total = search(self._problem(observed), self._boxes(observed))
        modes[..., 1:3] += self.places.origin[:2]
        return modes, log_total - np.log(self.area_m2)

    def solve(self, observed: Observations, start: Floats, prior: Floats | None = None) -> Floats:
        """See `search.solve`."""
        origin = np.pad(self.places.origin, (0, 2))
        prior = np.zeros_like(start) if prior is None else prior - origin
        return solve(self._problem(observed), start - origin, prior) + origin

    def around(self, observed: Observations, peak: Floats) -> Floats:
        """See `search.around`."""
        return around(self._problem(observed), peak - np.pad(self.places.origin, (0, 2)))

    def explain(
        self,
        observed: Observations,
        xy: Metres,
        offset_m: Metres | None = None,
        parts: Sequence[str] = ("stations",),
    ) -> Explanation:
        """Of each sample at its own point, and with its clocks' `offset_m` if those are given. Only `parts` are filled."""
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

    @property
    def terrain(self) -> Terrain:
        return Terrain(self.area_m2, self.places.barriers, float(self.places.site.user_height_m))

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

    def _problem(self, observed: Observations) -> Problem:
        return Problem.of(observed, self.places, self._table)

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
