"""Calibrate a trained model's error radius on the best reference that its method has."""

import numpy as np

from unilocpro.arrays import Bools, Metres
from unilocpro.learning.examples import Examples
from unilocpro.learning.features import PathSetFeatures
from unilocpro.learning.locator import Locator
from unilocpro.learning.radius import RadiusFactors, covering_factor, geometry_spread_m, network_spread_m
from unilocpro.metrics.label_free import map_mismatch_m
from unilocpro.stages.jobs import Job
from unilocpro.stages.samples import kept_table
from unilocpro.storage.columns import paths_of, points_of, record_of
from unilocpro.twin.correction import Correction

# Without a reference, a smooth distortion of the chart is invisible. On development seeds of two sites, the
# factor that it needed grew with the chart's mismatch to the map at about these rates.
_FACTOR_PER_M = {"labels": 9.0, "transport": 6.5}
_KEPT_BACK_EVERY = 6


def kept_back(samples: int) -> Bools:
    """The samples whose fitted positions a twin's training does not see, so that they can show its errors."""
    return np.arange(samples) % _KEPT_BACK_EVERY == 0


def radius_factors(
    job: Job, locator: Locator, examples: Examples, true: Metres | None
) -> RadiusFactors | None:
    """`examples` are those of the first batch. `true` are its positions, for a method that uses labels."""
    network, samples = locator.network, len(examples.labels)
    if network is None or job.method.relative or not isinstance(locator.features, PathSetFeatures):
        return None
    outputs = network(examples.features[:samples])
    spread_m = network_spread_m(network, examples.features[:samples])
    factor = None
    if true is not None:
        factor = covering_factor(
            locator.displacement(outputs) if locator.displacement else outputs, true, spread_m
        )
    elif job.inputs.twin_correction:
        rows = kept_back(samples) & ~examples.los
        fitted = record_of(Correction, job.inputs.twin_correction.read()).positions
        factor = covering_factor(outputs[rows], fitted[rows], spread_m[rows])
    if factor is None and locator.regions:
        rate = _FACTOR_PER_M["labels" if "labels" in job.method.terms else "transport"]
        factor = rate * (map_mismatch_m(outputs[~examples.los], locator.regions, job.density) or 1.0)
    return None if factor is None else RadiusFactors(factor, _geometry_factor(job, locator) or 1.0)


def _geometry_factor(job: Job, locator: Locator) -> float | None:
    if not (job.inputs.twin_paths and job.inputs.twin_channels):
        return None
    paths, users = paths_of(kept_table(job.inputs.twin_paths)), kept_table(job.inputs.twin_channels)
    direct = users["direct"].to_numpy() & (paths.count > 0)
    spread_m = geometry_spread_m(paths[direct], locator.site, locator.estimation)
    return covering_factor(locator.model_based(paths[direct]), points_of(users)[direct], spread_m)
