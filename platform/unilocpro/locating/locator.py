"""From CSI to positions: the model-based branch, the network, and the switch between them."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple, Self

import numpy as np
import shapely

from unilocpro.arrays import Bools, Complexes, Floats, Ints, Metres
from unilocpro.errors import UserError
from unilocpro.locating.alignment import Displacement
from unilocpro.locating.experience import Experience
from unilocpro.locating.features import AngleDelayFeatures, PathSetFeatures
from unilocpro.locating.perceptron import Perceptron
from unilocpro.locating.positions import Positions
from unilocpro.locating.radius import RadiusFactors, network_spread_m
from unilocpro.locating.refinement import Refinement
from unilocpro.locating.sight import SightClassifier, free_space_labels
from unilocpro.maps.aliases import ambiguous, settle_aliases
from unilocpro.maps.identification import identify, undecided
from unilocpro.maps.regions import Regions, nearest_inside, scale_of, size_m
from unilocpro.metrics.plausibility import could_be_direct, first_arrivals
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.echoes import echoes
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.geometry import at_nominal_range, grazes, model_based_positions, virtual_positions
from unilocpro.radio.layout import chunks
from unilocpro.radio.omp import Estimates, Estimator
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import turned
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.learning import Rule
from unilocpro.settings.site import Site

_SAMPLES_AT_ONCE = 500
# Models of version 1 say by their name alone that they are relative charts.
_CHART = re.compile("chart(-no-time)?(-published)?")
_SHADOW_MARGIN_M = 1.0
# As a share of the site's size.
_USELESS_RADIUS = 0.1

Each = Callable[[Callable[[Complexes], "Measured"], Iterable[Complexes]], Iterator["Measured"]]


@dataclass(frozen=True)
class Measured(Estimates):
    """What is kept of the CSI. `angle_delay` [samples, features] is there only for a network that reads it."""

    angle_delay: Floats | None = None

    def __getitem__(self, samples: Ints) -> Self:
        return replace(self, **{name: part[samples] for name, part in vars(self).items() if part is not None})

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        status, snr_db, leftover = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("status", "snr_db", "leftover")
        )
        features = [part.angle_delay for part in parts if part.angle_delay is not None]
        paths = PathSets.concatenate([part.paths for part in parts])
        return cls(
            paths, status, np.concatenate(features) if features else None, snr_db=snr_db, leftover=leftover
        )


class Sighting(NamedTuple):
    """The model-based positions, and whether the map and the classifier take each for LoS."""

    model_based: Metres
    by_map: Bools
    by_classifier: Bools

    def los(self, rule: Rule, flags: Floats) -> Bools:
        return identify(rule, self.by_map, flags, self.by_classifier)


@dataclass(frozen=True)
class Locator:
    """A model. Without `experience` it has met no samples, and its `front_end` is at most what a user measured.

    Attributes:
        area: Where users can be. It settles aliases, so it must be the one that training used.
        bias: What the front end leaves in every path's cosines and length, where a twin has measured that.
        relative: Its output is a chart, with no tie to the map's origin, direction or scale.
        distrusted: Its label-free score was worse than its site allows.
    """

    site: Site
    method: str = "model-based"
    estimation: Estimation = Estimation()  # noqa: RUF009 (frozen)
    absolute_delays: bool = True
    rule: Rule = "flag-and-map"
    regions: Regions | None = None
    features: PathSetFeatures | AngleDelayFeatures | None = None
    network: Perceptron | None = None
    sight: SightClassifier | None = None
    displacement: Displacement | None = None
    radius: RadiusFactors | None = None
    front_end: FrontEnd | None = None
    area: shapely.Geometry | None = None
    experience: Experience | None = None
    bias: Floats | None = None
    relative: bool = False
    refinement: Refinement | None = None
    distrusted: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "relative", self.relative or bool(_CHART.fullmatch(self.method)))

    @cached_property
    def estimator(self) -> Callable[[Complexes], Estimates]:
        if self.site.base_station.is_array:
            return Estimator(self.site, self.estimation, self.radio)
        return partial(echoes, site=self.site, settings=self.estimation, front_end=self.radio)

    @property
    def radio(self) -> FrontEnd:
        return self.front_end or FrontEnd.ideal(self.site)

    @property
    def crowded(self) -> bool:
        """Its paths only describe the response, and none need be a real ray."""
        return False

    @property
    def ears(self) -> tuple["Locator", ...]:
        """The model that hears each station."""
        return (self,)

    def with_ears(self, ears: list["Locator"]) -> "Locator":
        return ears[0]

    def shares(self, estimates: Estimates) -> list[Estimates]:
        """What each of the `ears` heard of `estimates`."""
        return [estimates]

    @property
    def mapped(self) -> shapely.Geometry | None:
        """Where users can be, as far as the model knows."""
        return self.regions.area if self.area is None and self.regions else self.area

    def with_radios(self, front_ends: Sequence[FrontEnd | None]) -> "Locator":
        each = zip(self.ears, front_ends, strict=True)
        return self.with_ears([replace(ear, front_end=front_end) for ear, front_end in each])

    def turned(self, turn_rad: Floats) -> "Locator":
        each = zip(self.ears, turned(self.site, turn_rad).stations, strict=True)
        return self.with_ears([replace(ear, site=own) for ear, own in each])

    def acquainted(self, training: Estimates) -> "Locator":
        """With the memory of its training samples."""
        each = zip(self.ears, self.shares(training), strict=True)
        return self.with_ears(
            [replace(ear, experience=Experience.of(own, ear.model_based(own.paths))) for ear, own in each]
        )

    def sighted(self, paths: PathSets, flags: Floats, rng: np.random.Generator) -> Self:
        """With a LoS classifier, if the gains or the `flags` of these samples, which all have paths, can teach one."""
        if self.regions is None or self.rule == "conservative":
            return self
        by_map = self.regions.in_los(self.model_based(paths))
        los = free_space_labels(paths, by_map, self.site, self.estimation)
        if los is None and self.rule != "learned" and np.isfinite(flags).all():
            los = by_map & (flags == 1)
        if los is None or not los.any():
            return self
        sight = SightClassifier.fitted(paths[by_map], los[by_map], self.site, self.estimation, rng)
        return replace(self, sight=sight)

    def refined(
        self, paths: PathSets, timeline: Timeline | None, known: Metres, rng: np.random.Generator
    ) -> Self:
        """With any `refinement` that walks can teach, and the `known` positions of a twin's users; NaN for others."""
        return self

    def require_usable_delays(self, absolute_delays: bool) -> None:
        if self.absolute_delays and not absolute_delays:
            raise UserError(
                "the data has no absolute delays, so one array cannot range it. Run a pipeline on it to get a "
                "relative chart, and locate with that model"
            )

    def measure(self, csi: Complexes) -> Measured:
        found, features = self.estimator(csi), None
        if self.absolute_delays:
            paths = settle_aliases(found.paths, self.site, self.area)
        else:
            paths = at_nominal_range(found.paths, self.site)
        if isinstance(self.features, AngleDelayFeatures):
            features = self.features(self.radio.evened(csi, self.site), self.site)
        return Measured(paths, found.status, features, snr_db=found.snr_db, leftover=found.leftover)

    def unbiased(self, paths: PathSets) -> PathSets:
        return paths if self.bias is None else paths.shifted(-self.bias)

    def model_based(self, paths: PathSets) -> Metres:
        return model_based_positions(self.unbiased(paths), self.site, self.estimation)

    def geometry_radius_m(self, paths: PathSets) -> Metres:
        return (self.radius or RadiusFactors(1.0)).of_geometry(paths, self.site, self.estimation)

    def look(self, paths: PathSets, flags: Floats | None = None) -> Sighting:
        """With `flags`, the classifier is asked only about the samples that those leave open."""
        model_based = self.model_based(paths)
        by_map = self.regions.in_los(model_based) if self.regions else np.zeros(len(paths), bool)
        by_classifier = by_map.copy()
        if self.sight is not None:
            for part in parts(
                np.flatnonzero(by_map if flags is None else by_map & undecided(self.rule, flags))
            ):
                by_classifier[part] = self.sight(paths[part], self.site, self.estimation)
        return Sighting(model_based, by_map, by_classifier)

    def identify(self, paths: PathSets, flags: Floats) -> Bools:
        return self._los(self.look(paths, flags), flags)

    def _los(self, seen: Sighting, flags: Floats) -> Bools:
        return seen.los(self.rule, flags) if self.regions else np.zeros(len(flags), bool)

    def inputs(self, measured: Measured, samples: np.ndarray) -> Floats:
        """The features of `samples`, which must have paths."""
        if isinstance(self.features, PathSetFeatures):
            return self.features(measured.paths[samples], self.site, self.estimation)
        assert measured.angle_delay is not None
        return measured.angle_delay[samples]

    def outputs(self, measured: Measured, samples: np.ndarray) -> Metres:
        """The network's raw outputs for `samples`."""
        assert self.network is not None
        outputs = (self.network(self.inputs(measured, part)) for part in parts(samples))
        return np.concatenate([np.zeros((0, 2)), *outputs])

    def by_network(
        self, measured: Measured, samples: np.ndarray, factors: RadiusFactors | None = None
    ) -> tuple[Metres, Metres]:
        """The learned positions of `samples`, before any is moved onto the map, and with `factors` their radii."""
        assert self.network is not None
        xy, radius_m = np.zeros((len(samples), 2)), np.full(len(samples), np.nan)
        for part in parts(np.arange(len(samples))):
            features = self.inputs(measured, samples[part])
            xy[part] = self.network(features)
            if factors:
                radius_m[part] = factors.network * network_spread_m(self.network, features, xy[part])
        return xy if self.displacement is None else self.displacement(xy), radius_m

    def locate(self, measured: Measured, flags: Floats, seen: Sighting | None = None) -> Positions:
        """`flags` [samples] are 1 for LoS, 0 for NLoS and NaN for unknown. `seen` saves another `look`."""
        seen, usable = seen or self.look(measured.paths, flags), measured.paths.count > 0
        xy = seen.model_based.copy()
        own_m = self.geometry_radius_m(measured.paths) if self.radius else np.full(len(usable), np.nan)
        branch, radius_m = np.where(usable, "model-based", ""), np.where(usable, own_m, np.nan)
        if self.network is not None:
            learned = np.flatnonzero(usable & ~self._los(seen, flags))
            xy[learned], radius_m[learned] = self.by_network(
                measured, learned, None if self.relative else self.radius
            )
            branch[learned] = "chart" if self.relative else "network"
            if self.regions is not None and not self.method.endswith("-published"):
                xy[learned] = nearest_inside(self.regions.outdoors, xy[learned])
        direct = branch == "model-based"
        if self.crowded and self.radius:
            # Geometry that too few stations check is still the finer of the two, wherever the network confirms it.
            confirmed = ~direct & (
                np.maximum(np.linalg.norm(xy - seen.model_based, axis=1), own_m) < radius_m
            )
            xy[confirmed], radius_m[confirmed] = seen.model_based[confirmed], own_m[confirmed]
            branch[confirmed] = "model-based"
        doubtful = self._doubtful(measured, direct)
        if self.network is None:
            hidden = self._out_of_sight(seen, flags)
            doubtful, radius_m = doubtful | hidden, np.where(hidden, np.nan, radius_m)
        if self.mapped is not None and (self.network or self.site.joint):
            doubtful |= radius_m > _USELESS_RADIUS * size_m(self.mapped)
        return Positions(xy, branch, measured.status, radius_m).suspected(doubtful)

    def marked(self, positions: Positions) -> Positions:
        """For final `positions`: doubt about a whole network says nothing of which samples smoothing should believe."""
        return positions.suspected(self.distrusted & (positions.branch != "model-based"))

    def _out_of_sight(self, seen: Sighting, flags: Floats) -> Bools:
        """Geometry is right only in line of sight, which a flag, the map or the classifier may rule out."""
        if self.regions is None:
            return flags == 0
        if self.sight is not None:
            return ~seen.los(self.rule, flags) & (flags != 1)
        places = shapely.points(np.nan_to_num(seen.model_based))
        return (flags == 0) | ~(
            shapely.dwithin(self.regions.los, places, _SHADOW_MARGIN_M * scale_of(self.regions.area))
            | (flags == 1)
        )

    def _doubtful(self, measured: Measured, direct: Bools) -> Bools:
        arrivals = first_arrivals(measured.paths, self.site, self.estimation)
        doubtful = ~could_be_direct(*arrivals, self.site, self.mapped) | ambiguous(
            *arrivals, self.site, self.area
        )
        doubtful |= grazes(*arrivals, self.site)
        if self.experience is None:
            return direct & doubtful
        unfamiliar = ~shapely.contains_xy(self.experience.reach, virtual_positions(*arrivals, self.site))
        return np.where(direct, doubtful, unfamiliar) | (measured.leftover > self.experience.most_leftover)

    def locate_range(
        self, read: Callable[[int, int], Complexes], start: int, stop: int, flags: Floats | None
    ) -> tuple[Positions, PathSets]:
        """Locate the samples `start` to `stop` a few at a time. `flags` are those of all samples."""
        positions, measured = self.measure_and_locate(read, start, stop, flags)
        return positions, measured.paths

    def measure_and_locate(
        self,
        read: Callable[[int, int], Complexes],
        start: int,
        stop: int,
        flags: Floats | None,
        each: Each = map,
    ) -> tuple[Positions, Measured]:
        """`each` is a `map`, which may share the parts among processes."""
        ends = [
            (first, min(first + _SAMPLES_AT_ONCE, stop)) for first in range(start, stop, _SAMPLES_AT_ONCE)
        ]
        pieces = [chunks(*part, self.site) for part in ends]
        heard = each(self.measure, (read(*piece) for part in pieces for piece in part))
        located, estimates = [], []
        for (first, end), part in zip(ends, pieces, strict=True):
            measured = Measured.concatenate(list(islice(heard, len(part))))
            located.append(
                self.locate(measured, np.full(end - first, np.nan) if flags is None else flags[first:end])
            )
            estimates.append(replace(measured, angle_delay=None))
        return Positions.concatenate(located), Measured.concatenate(estimates)


def parts(samples: np.ndarray) -> list[np.ndarray]:
    return [samples[start : start + _SAMPLES_AT_ONCE] for start in range(0, len(samples), _SAMPLES_AT_ONCE)]
