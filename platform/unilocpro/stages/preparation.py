"""What a job does around its training loop: before it and after it."""

from dataclasses import replace

import numpy as np

from unilocpro.learning.alignment import Displacement, affinely_aligned
from unilocpro.learning.examples import Examples
from unilocpro.learning.features import AngleDelayFeatures, PathSetFeatures
from unilocpro.learning.locator import Locator
from unilocpro.learning.perceptron import Perceptron
from unilocpro.learning.sight import SightClassifier, free_space_labels
from unilocpro.maps.prior import target_grid
from unilocpro.maps.transport import transported
from unilocpro.stages.batches import true_positions
from unilocpro.stages.calibration import radius_factors
from unilocpro.stages.jobs import Job
from unilocpro.stages.mapping import regions_of
from unilocpro.stages.samples import Hearing, kept_table, read_measured
from unilocpro.storage.columns import record_of
from unilocpro.twin.correction import Correction


def before_training(job: Job) -> Locator:
    """The model with its radio, its features, its regions and its LoS classifier."""
    settings, rng, measured = (
        job.settings,
        np.random.default_rng(job.settings.seed),
        read_measured(job.inputs.paths),
    )
    locator = job.untrained.acquainted(Hearing(job.untrained, job.inputs.front_end).read()[0], measured)
    rows, paths = job.selection.read(job.inputs.paths, 0)
    if job.inputs.angle_delay:
        window = AngleDelayFeatures.covering(measured.paths, settings.site)
        locator = replace(locator, features=window)
    else:
        locator = replace(locator, features=PathSetFeatures.drawn(settings.features, rng))
    if job.inputs.twin_regions:
        locator = replace(locator, regions=regions_of(job.inputs.twin_regions))
    if job.inputs.twin_correction:
        locator = replace(locator, bias=record_of(Correction, job.inputs.twin_correction.read()).bias)
    if locator.regions is None or locator.rule == "conservative" or job.method.published:
        return locator
    by_map = locator.regions.in_los(locator.model_based(paths))
    los = free_space_labels(paths, by_map, settings.site, settings.estimation)
    flags = kept_table(job.inputs.observations)["los_flag"].to_numpy()[rows]
    if los is None and locator.rule != "learned" and np.isfinite(flags).all():
        los = by_map & (flags == 1)
    if los is None or not los.any():
        return locator
    sight = SightClassifier.fitted(paths[by_map], los[by_map], settings.site, settings.estimation, rng)
    return replace(locator, sight=sight)


def after_training(
    job: Job, locator: Locator, network: Perceptron, examples: Examples, *, final: bool
) -> Locator:
    """The model as it stands, with its error radius if it is `final`. `examples` are those of the first batch."""
    alignment = job.method.family.alignment
    true = true_positions(job, job.selection.read(job.inputs.paths, 0)[0]) if job.method.uses_labels else None
    if alignment and true is not None:
        network = affinely_aligned(network, examples.features, true)
    if alignment == "affine-ot" and job.regions:
        sources = network(examples.features)
        grid = target_grid(job.regions.outdoors, job.settings.transport.grid_spacing_m, job.density)
        locator = replace(locator, displacement=Displacement(sources, transported(sources, *grid)))
    locator = replace(locator, network=network)
    return replace(locator, radius=radius_factors(job, locator, examples, true)) if final else locator
