"""Put a chart on the map with true positions, as the paper's semi-supervised baselines do."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from unilocpro.arrays import Floats, Metres
from unilocpro.locating.perceptron import Perceptron


@dataclass(frozen=True)
class Displacement:
    """Extends an OT map to new points: each moves as the nearest of `sources` did."""

    sources: Metres
    targets: Metres

    def __call__(self, positions: Metres) -> Metres:
        return positions + (self.targets - self.sources)[KDTree(self.sources).query(positions)[1]]


def affinely_aligned(network: Perceptron, features: Floats, true: Metres) -> Perceptron:
    """`network`, followed by the affine map that fits its outputs to `true` in the least-squares sense."""
    fit = np.linalg.lstsq(np.column_stack([network(features), np.ones(len(true))]), true)[0]
    kernel, bias = network.layers[-1]
    return Perceptron((*network.layers[:-1], (kernel @ fit[:2], bias @ fit[:2] + fit[2])))
