"""After the training loop: put a chart on the map, and calibrate the error radius on the best reference there is."""

import math
from dataclasses import replace

from unilocpro.arrays import Metres
from unilocpro.learning.course import Batch, Course, TwinUsers
from unilocpro.learning.examples import Examples
from unilocpro.locating.alignment import Displacement, affinely_aligned
from unilocpro.locating.features import PathSetFeatures
from unilocpro.locating.locator import Locator
from unilocpro.locating.perceptron import Perceptron
from unilocpro.locating.radius import (
    RadiusFactors,
    covering_factor,
    geometry_spread_m,
    network_spread_m,
    unsurveyed,
)
from unilocpro.maps.prior import target_grid
from unilocpro.maps.transport import transported
from unilocpro.metrics.label_free import map_mismatch_m

# Positions from the detours have errors of their own, and share others with the network. On development seeds, nine
# tenths of its errors lay within this multiple of the radius that holds this share of those positions.
_RETRACED_MULTIPLE, _RETRACED_SHARE, _RETRACED_REACH_M = 1.7, 0.75, 4.0
# A twin's fitted positions err too, so a radius that holds this share of them holds nine tenths of the true ones.
_FITTED_SHARE = 0.88
# A twin shows all that is wrong with geometry, except that users are not all of one height, and that its own fit
# leaves the array turned by up to this much.
_HEIGHT_M, _TURN_RAD = 0.1, math.radians(0.03)
# Without any reference, a smooth distortion of the chart is invisible. On development seeds of two sites, the
# factor that it needed grew with the chart's mismatch to the map at about these rates.
_FACTOR_PER_M = {"labels": 9.0, "transport": 6.5}


def with_network(
    course: Course, locator: Locator, network: Perceptron, examples: Examples, true: Metres | None
) -> Locator:
    """`examples` are those of the first batch, and `true` its positions, for a method that uses labels."""
    alignment = course.method.family.alignment
    if alignment and true is not None:
        network = affinely_aligned(network, examples.features, true)
    if alignment == "affine-ot" and course.regions:
        sources = network(examples.features)
        grid = target_grid(course.regions.outdoors, course.recipe.transport.grid_spacing_m, course.density)
        locator = replace(locator, displacement=Displacement(sources, transported(sources, *grid)))
    return replace(locator, network=network)


def with_radius(course: Course, locator: Locator, examples: Examples, first: Batch) -> Locator:
    """`examples` are those of the `first` batch."""
    if locator.network is None or locator.relative or not isinstance(locator.features, PathSetFeatures):
        return locator
    features = examples.features[: len(examples.labels)]
    outputs = locator.network(features)
    spread_m = network_spread_m(locator.network, features, outputs)
    factor = _network_factor(course, locator, examples, first, outputs, spread_m)
    if factor is None:
        return locator
    geometry = _geometry_factor(course.twin, locator) if course.twin and not locator.site.joint else None
    return replace(
        locator,
        radius=RadiusFactors(factor, geometry, _TURN_RAD, _HEIGHT_M) if geometry else unsurveyed(factor),
    )


def _network_factor(
    course: Course, locator: Locator, examples: Examples, first: Batch, outputs: Metres, spread_m: Metres
) -> float | None:
    hidden = ~examples.los
    if first.true is not None:
        return covering_factor(
            locator.displacement(outputs) if locator.displacement else outputs, first.true, spread_m
        )
    if taught := course.taught(examples.timeline):
        rows = examples.unseen
        if factor := covering_factor(outputs[rows], taught[0][rows], spread_m[rows], _FITTED_SHARE):
            return factor
    if hidden.any() and (retracer := course.retracer(locator)):
        retraced = retracer.positions_near(
            locator.unbiased(first.paths[hidden]), outputs[hidden], _RETRACED_REACH_M
        )
        if factor := covering_factor(outputs[hidden], retraced, spread_m[hidden], _RETRACED_SHARE):
            return _RETRACED_MULTIPLE * factor
    if locator.regions is None:
        return None
    rate = _FACTOR_PER_M["labels" if "labels" in course.method.terms else "transport"]
    return rate * (map_mismatch_m(outputs[hidden], locator.regions, course.density) or 1.0)


def _geometry_factor(twin: TwinUsers, locator: Locator) -> float | None:
    paths = twin.paths[twin.direct]
    spread_m = geometry_spread_m(paths, locator.site, locator.estimation)
    return covering_factor(locator.model_based(paths), twin.positions[twin.direct], spread_m)
