"""A trained network as a kind of evidence: where it puts a sample, and how far to believe it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from unilocpro.arrays import Floats, Metres
from unilocpro.locating.alignment import Displacement
from unilocpro.locating.perceptron import Perceptron

_MASKS, _DROPPED = 8, 0.1
_FREEDOM, _ROUNDS = 4.0, 30
# With less than this share of a position's precision, a network could lower its error by a twentieth at most.
LEAST_WEIGHT = 0.1
# A network errs as the walks that taught it do. Of two estimates whose errors may go together, the more precise one alone is
# best (Julier and Uhlmann, 1997). The less precise network only helps a walk to choose among rival places.
LEAST_WEIGHT_ON_WALKS = 0.5


@dataclass(frozen=True)
class Network:
    """Its errors follow Student's t, whose width is `scale` times its `unsteadiness`.

    Attributes:
        share: How often it says anything of a sample. At zero, the model is geometry alone.
        weight: Its usual share of a position's precision, against geometry's.
    """

    perceptron: Perceptron
    displacement: Displacement | None = None
    scale: float = 1.0
    share: float = 0.95
    weight: float = 1.0

    def positions(self, features: Floats) -> Metres:
        xy = self.perceptron(features)
        return xy if self.displacement is None else self.displacement(xy)

    def unsteadiness_m(self, features: Floats) -> Metres:
        """How far its output moves, as a root mean square, when a tenth of the features is dropped."""
        # A fixed pattern and no random generator, so that a stored model's radii never change.
        golden = (np.arange(features.shape[1]) * (1 + np.arange(_MASKS))[:, None] * 0.6180339887) % 1
        outputs = self.perceptron(features)
        moves = [self.perceptron(features * mask / (1 - _DROPPED)) - outputs for mask in golden >= _DROPPED]
        return np.maximum(np.sqrt(np.mean(np.sum(np.square(moves), axis=2), axis=0)), 1e-6)

    def calibrated(self, error_m: Metres, unsteadiness_m: Metres, area_m2: float) -> Self:
        """With the likeliest `scale` and `share`, by expectation-maximisation. Other errors are even over `area_m2`."""
        squared = (error_m / unsteadiness_m) ** 2
        variance, share = max(float(np.median(squared)), 1e-12), self.share
        for _ in range(_ROUNDS):
            tail = 1 + squared / (_FREEDOM * variance)
            density = share / (2 * np.pi * variance * unsteadiness_m**2 * tail ** (_FREEDOM / 2 + 1))
            right = density / (density + (1 - share) / area_m2)
            variance = max(
                float(np.sum(right * squared / tail) / right.sum()) * (1 / 2 + 1 / _FREEDOM), 1e-12
            )
            # Laplace's rule of succession.
            share = float((right.sum() + 1) / (len(right) + 2))
        return replace(self, scale=variance**0.5, share=share)
