"""Formerly `learning.locator` and `learning.radius`: a model that is put together from its parts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from unilocpro.arrays import Complexes, Floats, Metres
from unilocpro.formats.models.earlier_versions import earlier_network
from unilocpro.locating import locator, positioning
from unilocpro.locating.alignment import Displacement
from unilocpro.locating.features import AngleDelayFeatures, PathSetFeatures
from unilocpro.locating.network import Network
from unilocpro.locating.perceptron import Perceptron
from unilocpro.locating.positions import Positions
from unilocpro.locating.receiver import Measured
from unilocpro.locating.sight import SightClassifier
from unilocpro.maps.regions import Regions
from unilocpro.radio.layout import chunks
from unilocpro.radio.paths import PathSets
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.learning import Rule
from unilocpro.settings.site import Site


@dataclass(frozen=True)
class RadiusFactors:
    """Only `network` still counts. Geometry's radius now comes from its belief."""

    network: float
    geometry: float = 1.0
    turn_rad: float = 0.0
    height_m: float = 0.0


class Locator(locator.Locator):
    def __init__(
        self,
        site: Site,
        method: str = "model-based",
        estimation: Estimation = Estimation(),  # noqa: B008 (frozen)
        absolute_delays: bool = True,
        rule: Rule = "flag-and-map",
        regions: Regions | None = None,
        features: PathSetFeatures | AngleDelayFeatures | None = None,
        network: Perceptron | Network | None = None,
        sight: SightClassifier | None = None,
        displacement: Displacement | None = None,
        radius: RadiusFactors | None = None,
        **later: Any,
    ) -> None:
        if isinstance(network, Perceptron):
            network = earlier_network(network, displacement, radius.network if radius else None)
        parts: dict[str, Any] = {"regions": regions, "features": features, "network": network, "sight": sight}
        super().__init__(site, method, estimation, absolute_delays, rule, **parts, **later)

    def model_based(self, paths: PathSets) -> Metres:
        return self.first_arrival_positions(paths)

    def locate(self, measured: Measured, flags: Floats) -> Positions:
        return positioning.locate(self, measured, flags)

    def locate_range(
        self, read: Callable[[int, int], Complexes], start: int, stop: int, flags: Floats | None
    ) -> tuple[Positions, PathSets]:
        measured = Measured.concatenate(
            [self.measure(read(*part)) for part in chunks(start, stop, self.site)]
        )
        return self.locate(
            measured, np.full(stop - start, np.nan) if flags is None else flags[start:stop]
        ), measured.paths
