"""A model: all that turns CSI into a belief about each sample."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from unilocpro.arrays import Bools, Complexes, Floats, Metres
from unilocpro.belief.fitting import fitted_law, fitting_rows
from unilocpro.belief.inference import Inference
from unilocpro.belief.law import Law
from unilocpro.belief.observations import Observations, observe
from unilocpro.belief.places import Places
from unilocpro.errors import UserError
from unilocpro.locating.experience import Experience
from unilocpro.locating.features import AngleDelayFeatures, PathSetFeatures
from unilocpro.locating.network import Network
from unilocpro.locating.receiver import Measured, Receiver
from unilocpro.locating.sight import SightClassifier, free_space_labels
from unilocpro.maps.aliases import settle_aliases
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.extent import around_buildings
from unilocpro.maps.identification import identify, undecided
from unilocpro.maps.regions import Regions
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.geometry import at_nominal_range, model_based_positions
from unilocpro.radio.omp import Estimates
from unilocpro.radio.paths import PathSets
from unilocpro.radio.readings import station_estimates
from unilocpro.radio.stations import (
    check_clock,
    corrected,
    joined,
    separated,
    turned,
    unwrapped,
    why_no_metres,
)
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.learning import Rule
from unilocpro.settings.site import Site

SAMPLES_AT_ONCE = 500
# Models of version 1 say by their name alone that they are relative charts.
_CHART = re.compile("chart(-no-time)?(-published)?")


@dataclass(frozen=True)
class Locator:
    """Attributes:
    area: Where users can be, if anybody says. It settles aliases, so it must be the one that training used.
    receivers: One for each station. Left out, they have met no samples.
    law: Of its errors. Without one, each recording is located by its own, or a few samples by the prior.
    relative: Its output is a chart, with no tie to the map's origin, direction or scale.
    hard_switch: Whatever its method, it was trained for the paper's switch, whose choice then counts as a LoS flag.
    """

    site: Site
    method: str = "model-based"
    estimation: Estimation = Estimation()  # noqa: RUF009 (frozen)
    absolute_delays: bool = True
    rule: Rule = "flag-and-map"
    area: shapely.Geometry | None = None
    regions: Regions | None = None
    buildings: Buildings | None = None
    receivers: tuple[Receiver, ...] = ()
    features: PathSetFeatures | AngleDelayFeatures | None = None
    network: Network | None = None
    sight: SightClassifier | None = None
    law: Law | None = None
    relative: bool = False
    hard_switch: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "relative", self.relative or bool(_CHART.fullmatch(self.method)))
        if not self.receivers:
            object.__setattr__(
                self, "receivers", tuple(Receiver(own, self.estimation) for own in self.site.stations)
            )

    @cached_property
    def extent(self) -> shapely.Geometry | None:
        """Where users can be, as far as the model can tell."""
        return self.users_area or (self.buildings and around_buildings(self.buildings, self.site))

    @property
    def users_area(self) -> shapely.Geometry | None:
        return self.regions.area if self.area is None and self.regions else self.area

    @property
    def network_alone(self) -> bool:
        """It is a chart or a supervised baseline, which geometry has no part in."""
        return self.network is not None and self.regions is None

    @property
    def switches(self) -> bool:
        """As in the paper, a position is either the first arrival's or the network's."""
        by_method = self.method.endswith("-published") or self.method == "model-based"
        return not self.site.joint and (by_method or self.hard_switch)

    def with_receivers(self, receivers: Sequence[Receiver]) -> Self:
        site = self.site.with_stations([receiver.site for receiver in receivers])
        return replace(self, receivers=tuple(receivers), site=site)

    def with_radios(self, front_ends: Sequence[FrontEnd | None]) -> Self:
        each = zip(self.receivers, front_ends, strict=True)
        return self.with_receivers([replace(receiver, front_end=front_end) for receiver, front_end in each])

    def with_site(self, site: Site) -> Self:
        """With the stations of `site`, whose radios are the same."""
        each = zip(self.receivers, site.stations, strict=True)
        return self.with_receivers([replace(receiver, site=own) for receiver, own in each])

    def turned(self, turn_rad: Floats) -> Self:
        return self.with_site(turned(self.site, turn_rad))

    def with_experience(self, training: Estimates) -> Self:
        each = zip(self.receivers, self.by_station(training), strict=True)
        return self.with_receivers(
            [replace(receiver, experience=Experience.of(own, receiver.site)) for receiver, own in each]
        )

    def with_sight(self, paths: PathSets, flags: Floats, rng: np.random.Generator) -> Self:
        """With a LoS classifier, if the gains or the `flags` of these samples, which all have paths, can teach one.

        Several stations that agree say more of line of sight than a classifier could.
        """
        if self.regions is None or self.rule == "conservative" or self.site.joint:
            return self
        by_map = self.regions.in_los(self.first_arrival_positions(paths))
        los = free_space_labels(paths, by_map, self.site, self.estimation)
        if los is None and self.rule != "learned" and np.isfinite(flags).all():
            los = by_map & (flags == 1)
        if los is None or not los.any():
            return self
        sight = SightClassifier.fitted(paths[by_map], los[by_map], self.site, self.estimation, rng)
        return replace(self, sight=sight)

    def with_law(
        self, paths: PathSets, flags: Floats, timeline: Timeline | None, detours: bool = True
    ) -> Self:
        """With the law of errors of a recording. Its method decides whether `detours` are tried."""
        rows, timeline = fitting_rows(paths.count > 0, timeline)
        places = self.places(detours and self.method != "model-based")
        return replace(
            self,
            law=fitted_law(
                places,
                self.unbiased(paths[rows]),
                self.estimation,
                self._flags(paths[rows], flags[rows]),
                timeline,
            ),
        )

    def require_usable_delays(self, absolute_delays: bool) -> None:
        check_clock(self.site, absolute_delays)
        if self.network is None and (obstacle := why_no_metres(self.site)):
            raise UserError(
                f"geometry cannot locate this site: {obstacle}. A pipeline still gives a relative chart"
            )
        if self.absolute_delays and not absolute_delays and not self.site.joint:
            raise UserError(
                "the data has no absolute delays, so one array cannot range it. Run a pipeline on it to get a "
                "relative chart, and locate with that model"
            )

    def measure(self, csi: Complexes) -> Measured:
        found = self._estimated(csi)
        return replace(found, paths=corrected(found.paths, self.site))

    def _estimated(self, csi: Complexes) -> Measured:
        if self.site.readings:
            return Measured.of_stations(station_estimates(csi))
        if self.site.joint:
            csi, each = (
                unwrapped(self.without_images(csi), self.site),
                zip(self.receivers, self.site.antenna_rows, strict=True),
            )
            return Measured.of_stations([receiver.estimator(csi[:, rows]) for receiver, rows in each])
        (receiver,) = self.receivers
        found, features = receiver.estimator(self.without_images(csi)), None
        if self.absolute_delays:
            paths = settle_aliases(found.paths, self.site, self.area or (self.buildings and self.extent))
        else:
            paths = at_nominal_range(found.paths, self.site)
        if isinstance(self.features, AngleDelayFeatures):
            features = self.features(receiver.radio.evened(csi, self.site), self.site)
        return Measured(paths, found.status, features, snr_db=found.snr_db, leftover=found.leftover)

    def without_images(self, csi: Complexes) -> Complexes:
        """This comes first, because an image turns against any phase that a sample is given later."""
        if all(receiver.radio.image_gain is None for receiver in self.receivers):
            return csi
        each = zip(self.receivers, self.site.antenna_rows, strict=True)
        return np.concatenate(
            [own.radio.with_image(csi[:, rows], own.site, -1) for own, rows in each], axis=1
        )

    def by_station(self, estimates: Estimates) -> list[Estimates]:
        if not self.site.joint:
            return [estimates]
        each = zip(
            separated(estimates.paths, self.site), estimates.snr_db.T, estimates.leftover.T, strict=True
        )
        return [
            Estimates(paths, np.where(paths.count > 0, "ok", "all-zero"), snr_db=snr_db, leftover=leftover)
            for paths, snr_db, leftover in each
        ]

    def unbiased(self, paths: PathSets) -> PathSets:
        if all(receiver.bias is None for receiver in self.receivers):
            return paths
        each = zip(self.receivers, separated(paths, self.site), strict=True)
        return joined([receiver.unbiased(part) for receiver, part in each])

    def first_arrival_positions(self, paths: PathSets) -> Metres:
        """The paper's model-based positions, for one array with absolute delays."""
        return model_based_positions(self.unbiased(paths), self.site, self.estimation)

    def identify(self, paths: PathSets, flags: Floats) -> Bools:
        """Which samples of one array the `rule` takes for LoS. `flags` are 1 for LoS, 0 for NLoS and NaN for unknown."""
        if self.regions is None:
            return np.zeros(len(paths), bool)
        by_map = self.regions.in_los(self.first_arrival_positions(paths))
        return identify(
            self.rule, by_map, flags, self._classified(paths, by_map & undecided(self.rule, flags)) != 0
        )

    def inputs(self, measured: Measured) -> Floats:
        """The network's features, for samples that all have paths."""
        if isinstance(self.features, PathSetFeatures):
            return self.features(measured.paths, self.site, self.estimation)
        assert measured.angle_delay is not None
        return measured.angle_delay

    def guesses(self, measured: Measured) -> Floats:
        """The network's x and y and the variance of each, shape [samples, 3]; NaN without a path."""
        assert self.network is not None
        if measured.guess is not None:
            return measured.guess
        guess = np.full((len(measured.paths), 3), np.nan)
        for part in parts(np.flatnonzero(measured.paths.count > 0)):
            features = self.inputs(measured[part])
            # The paper's features are too many to run again and again, and a chart has no metres to be unsure of.
            steady = self.relative or isinstance(self.features, AngleDelayFeatures)
            guess[part, :2] = self.network.positions(features)
            guess[part, 2] = (
                self.network.scale * (1 if steady else self.network.unsteadiness_m(features))
            ) ** 2
        return guess

    def inference(self, paths: PathSets) -> Inference:
        """By the model's law, or without one by the prior for these `paths`."""
        return (
            self._inference
            if self.law
            else self.inference_for(observe(paths, self.site, self.estimation, later=False))
        )

    def inference_for(self, observed: Observations) -> Inference:
        if self.law:
            return self._inference
        return Inference(self._prior_places, Law.prior(self._prior_places, observed), self._network_share)

    def observe(self, inference: Inference, paths: PathSets, flags: Floats) -> Observations:
        return inference.observe(self.unbiased(paths), self.estimation)._replace(
            flag=self._flags(paths, flags)
        )

    @cached_property
    def _inference(self) -> Inference:
        assert self.law is not None
        return Inference(self.places(self.law.detours), self.law, self._network_share)

    @cached_property
    def _prior_places(self) -> Places:
        return self.places(self.method != "model-based")

    @property
    def _network_share(self) -> float:
        return self.network.share if self.network else 0.0

    def places(self, detours: bool) -> Places:
        """Of so many lengths, one always fits, so detours say something only to a station that measures angles."""
        angled = any(own.base_station.is_array for own in self.site.stations)
        mapped = self.buildings is not None and not self.buildings.empty
        return Places(self.site, self.users_area, self.buildings, self.regions, detours and angled and mapped)

    def _flags(self, paths: PathSets, flags: Floats) -> Floats:
        """As evidence, with the classifier's in place of missing ones. They cannot tell stations apart."""
        if self.site.joint or self.rule == "conservative":
            return np.full(len(paths), np.nan)
        if self.hard_switch and self.regions is not None:
            return self.identify(paths, flags).astype(float)
        open_ = undecided(self.rule, flags)
        if self.sight is None or self.regions is None:
            return np.where(open_, np.nan, flags)
        asked = open_ & self.regions.in_los(self.first_arrival_positions(paths))
        return np.where(open_, self._classified(paths, asked), flags)

    def _classified(self, paths: PathSets, asked: Bools) -> Floats:
        """The classifier's flags for the samples that it is `asked` about, and NaN for the others."""
        flags = np.full(len(paths), np.nan)
        if self.sight is not None:
            for part in parts(np.flatnonzero(asked)):
                flags[part] = self.sight(paths[part], self.site, self.estimation)
        return flags


def parts(samples: np.ndarray) -> list[np.ndarray]:
    return [samples[start : start + SAMPLES_AT_ONCE] for start in range(0, len(samples), SAMPLES_AT_ONCE)]
