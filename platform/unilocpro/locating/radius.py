"""A radius around each estimate that should hold the true position nine times in ten.

It is a factor times the estimate's own unsteadiness. The factor is calibrated once for each model.
"""

from dataclasses import dataclass

import numpy as np

from unilocpro.arrays import Floats, Metres
from unilocpro.locating.perceptron import Perceptron
from unilocpro.metrics.plausibility import first_arrivals
from unilocpro.radio.geometry import PRECISION_BINS, first_arrival, virtual_positions
from unilocpro.radio.paths import PathSets
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

COVERAGE = 0.9
_MASKS, _DROPPED = 8, 0.1
_DELAY_BINS = 0.01
_FEWEST_ERRORS = 10


@dataclass(frozen=True)
class RadiusFactors:
    """Attributes:
    turn_rad, height_m: How far the array's bearing and the users' height may be off.
    """

    network: float
    geometry: float = 1.0
    turn_rad: float = 0.0
    height_m: float = 0.0

    def of_geometry(self, paths: PathSets, site: Site, estimation: Estimation) -> Metres:
        """The radii of the model-based positions."""
        radius_m = self.geometry * geometry_spread_m(paths, site, estimation)
        if not (self.turn_rad or self.height_m):
            return radius_m
        taller = site.model_copy(update={"user_height_m": site.user_height_m + self.height_m})
        arrivals = first_arrivals(paths, site, estimation)
        here, *moved = (
            virtual_positions(*arrivals, seen_from)
            for seen_from in (site, site.turned(self.turn_rad), taller)
        )
        return np.sqrt(radius_m**2 + np.sum(np.square(np.array(moved) - here), axis=(0, 2)))


def unsurveyed(network: float = 1.0) -> RadiusFactors:
    """Geometry as good as it usually is: a twentieth of a bin, a carefully mounted array and a phone in the hand."""
    return RadiusFactors(network, PRECISION_BINS / _DELAY_BINS, float(np.radians(0.5)), 0.2)


def network_spread_m(network: Perceptron, features: Floats, outputs: Metres) -> Metres:
    """How far its `outputs` move, as a root mean square, when a tenth of the features is dropped."""
    # A fixed pattern and no random generator, so that a stored model's radii never change.
    golden = (np.arange(features.shape[1]) * (1 + np.arange(_MASKS))[:, None] * 0.6180339887) % 1
    moves = [network(features * mask / (1 - _DROPPED)) - outputs for mask in golden >= _DROPPED]
    return np.sqrt(np.mean(np.sum(np.square(moves), axis=2), axis=0))


def geometry_spread_m(paths: PathSets, site: Site, estimation: Estimation) -> Metres:
    """How far the model-based position moves when the first arrival is a hundredth of a bin later."""
    first = np.arange(len(paths)), first_arrival(paths, site, estimation)
    lengths_m = (paths.length_m[first] + late * site.delay_bin_m for late in (0, _DELAY_BINS))
    early, late = (virtual_positions(paths.cosine[first], length_m, site) for length_m in lengths_m)
    return np.linalg.norm(late - early, axis=1)


def covering_factor(
    estimated: Metres, reference: Metres, spread_m: Metres, share: float = COVERAGE
) -> float | None:
    """The factor at which the radii hold a `share` of the `reference` positions; None with too few of them."""
    if len(spread_m) < _FEWEST_ERRORS:
        return None
    return float(
        np.quantile(np.linalg.norm(estimated - reference, axis=1) / np.maximum(spread_m, 1e-6), share)
    )
