"""After the training loop: put a chart on the map, and calibrate the error radius on the best reference there is."""

from dataclasses import replace

from unilocpro.arrays import Metres
from unilocpro.learning.course import Course, TwinUsers, kept_back
from unilocpro.learning.examples import Examples
from unilocpro.locating.alignment import Displacement, affinely_aligned
from unilocpro.locating.features import PathSetFeatures
from unilocpro.locating.locator import Locator
from unilocpro.locating.perceptron import Perceptron
from unilocpro.locating.radius import RadiusFactors, covering_factor, geometry_spread_m, network_spread_m
from unilocpro.maps.prior import target_grid
from unilocpro.maps.transport import transported
from unilocpro.metrics.label_free import map_mismatch_m

# Without a reference, a smooth distortion of the chart is invisible. On development seeds of two sites, the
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


def with_radius(course: Course, locator: Locator, examples: Examples, true: Metres | None) -> Locator:
    network, samples, twin = locator.network, len(examples.labels), course.twin
    if network is None or locator.relative or not isinstance(locator.features, PathSetFeatures):
        return locator
    outputs = network(examples.features[:samples])
    spread_m = network_spread_m(network, examples.features[:samples])
    factor = None
    if true is not None:
        factor = covering_factor(
            locator.displacement(outputs) if locator.displacement else outputs, true, spread_m
        )
    elif twin and twin.correction:
        rows = kept_back(samples) & ~examples.los
        factor = covering_factor(outputs[rows], twin.correction.positions[rows], spread_m[rows])
    if factor is None and locator.regions:
        rate = _FACTOR_PER_M["labels" if "labels" in course.method.terms else "transport"]
        factor = rate * (map_mismatch_m(outputs[~examples.los], locator.regions, course.density) or 1.0)
    if factor is None:
        return locator
    return replace(
        locator, radius=RadiusFactors(factor, (_geometry_factor(twin, locator) if twin else None) or 1.0)
    )


def _geometry_factor(twin: TwinUsers, locator: Locator) -> float | None:
    paths = twin.paths[twin.direct]
    spread_m = geometry_spread_m(paths, locator.site, locator.estimation)
    return covering_factor(locator.model_based(paths), twin.positions[twin.direct], spread_m)
