"""After the training loop: put a chart on the map, and find how far the network is to be believed."""

from dataclasses import replace

import numpy as np

from unilocpro.arrays import Metres
from unilocpro.learning.dealing import kept_back
from unilocpro.learning.examples import Examples
from unilocpro.learning.training_set import Batch, TrainingSet
from unilocpro.locating.alignment import Displacement, affinely_aligned
from unilocpro.locating.features import PathSetFeatures
from unilocpro.locating.locator import Locator
from unilocpro.locating.network import LEAST_WEIGHT, Network
from unilocpro.locating.perceptron import Perceptron
from unilocpro.maps.prior import target_grid
from unilocpro.maps.transport import transport_distance_m, transported

_FEWEST_ERRORS = 10
_GRID_POINTS, _MOST_SAMPLES = 1500, 2000


def with_network(
    training: TrainingSet, locator: Locator, perceptron: Perceptron, examples: Examples, first: Batch
) -> Locator:
    """`examples` are those of the `first` batch."""
    alignment, displacement = training.method.family.alignment, None
    if alignment and first.true is not None:
        perceptron = affinely_aligned(perceptron, examples.features, first.true)
    if alignment == "affine-ot" and training.regions:
        sources = perceptron(examples.features)
        grid = target_grid(
            training.regions.outdoors, training.recipe.transport.grid_spacing_m, training.density
        )
        displacement = Displacement(sources, transported(sources, *grid))
    network = Network(perceptron, displacement)
    return replace(
        locator,
        network=network if locator.relative else _calibrated(training, locator, network, examples, first),
    )


def _calibrated(
    training: TrainingSet, locator: Locator, network: Network, examples: Examples, first: Batch
) -> Network:
    features, taught = examples.features[: len(examples.labels)], examples.taught
    xy, steady = network.positions(features), not isinstance(locator.features, PathSetFeatures)
    unsteadiness_m, area_m2 = (
        np.ones(len(xy)) if steady else network.unsteadiness_m(features),
        locator.inference(first.paths).area_m2,
    )
    if first.true is not None:
        return network.calibrated(np.linalg.norm(xy - first.true, axis=1), unsteadiness_m, area_m2)
    if taught is None or examples.believed is None:
        return network
    # Geometry places a lone station's LoS samples by itself, so the network is judged on the others.
    needed = locator.site.joint | ~examples.los
    rows = np.flatnonzero(kept_back(len(xy)) & taught.sure & needed)
    if len(rows) >= _FEWEST_ERRORS:
        # The teacher's own variance counts as the network's, which may only have copied the teacher's errors.
        error_m = np.sqrt(np.sum((xy - taught.xy) ** 2, axis=1) + 2 * taught.spread_m**2)
        network = network.calibrated(error_m[rows], unsteadiness_m[rows], area_m2)
    elif needed.any():
        network = replace(
            network, scale=_map_mismatch_m(training, xy[needed]) / float(np.median(unsteadiness_m[needed]))
        )
    spread_m = examples.believed.spread_m
    weights = spread_m**2 / (spread_m**2 + (network.scale * unsteadiness_m) ** 2)
    weight = network.share * float(np.average(weights, weights=spread_m))
    return replace(network, weight=weight, share=network.share * (weight >= LEAST_WEIGHT))


def _map_mismatch_m(training: TrainingSet, hidden: Metres) -> float:
    """Where geometry cannot check a network, its error is at least the way from its NLoS estimates to their prior."""
    assert training.known_regions is not None
    region = (
        training.known_regions.unfixed
        if training.known_regions.unfixed.area
        else training.known_regions.outdoors
    )
    targets, mass = target_grid(region, np.sqrt(region.area / _GRID_POINTS), training.density)
    return transport_distance_m(hidden[:: -(-len(hidden) // _MOST_SAMPLES)], targets, mass)
