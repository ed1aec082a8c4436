"""What a job does around its training loop: before it, for each batch, and after it."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist, squareform

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.dissimilarity.embedding import classical_scaling
from unilocpro.errors import UserError
from unilocpro.learning.alignment import Displacement, affinely_aligned
from unilocpro.learning.examples import Examples
from unilocpro.learning.features import AngleDelayFeatures, PathSetFeatures
from unilocpro.learning.locator import Locator
from unilocpro.learning.perceptron import Perceptron
from unilocpro.learning.sight import SightClassifier, free_space_labels
from unilocpro.maps.motion import Timeline
from unilocpro.maps.prior import target_grid
from unilocpro.maps.transport import transported
from unilocpro.stages.calibration import kept_back, radius_factors
from unilocpro.stages.dissimilarities import IN_METRES, read_dissimilarity
from unilocpro.stages.jobs import Job
from unilocpro.stages.mapping import regions_of
from unilocpro.stages.samples import kept_table, read_measured
from unilocpro.storage.columns import paths_of, points_of, record_of, rows_of
from unilocpro.twin.correction import Correction

# The OT plan has one entry for each sample and grid point.
MAX_PLAN_ENTRIES = 100_000_000
_TRUSTED_SHARE_EXPLAINED = 0.5


def before_training(job: Job) -> Locator:
    """The model with its features, its regions and its LoS classifier."""
    settings, locator, rng = job.settings, job.untrained, np.random.default_rng(job.settings.seed)
    rows, paths = job.selection.read(job.inputs.paths, 0)
    if job.inputs.angle_delay:
        window = AngleDelayFeatures.covering(read_measured(job.inputs.paths).paths, settings.site)
        locator = replace(locator, features=window)
    else:
        locator = replace(locator, features=PathSetFeatures.drawn(settings.features, rng))
    if job.inputs.twin_regions:
        locator = replace(locator, regions=regions_of(job.inputs.twin_regions))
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


def batch_examples(job: Job, locator: Locator, batch: int, *, warming_up: bool) -> Examples:
    settings, family, inputs = job.settings, job.method.family, job.inputs
    rows, paths = job.selection.read(inputs.paths, batch)
    observed, labels = kept_table(inputs.observations).take(rows), locator.model_based(paths)
    los = locator.identify(paths, observed["los_flag"].to_numpy())
    if isinstance(locator.features, PathSetFeatures):
        features = locator.features(paths, settings.site)
    else:
        assert inputs.angle_delay is not None
        features = rows_of(inputs.angle_delay.read()["features"])[rows]
    dissimilarity = (
        read_dissimilarity(inputs.dissimilarity, job.selection, batch) if inputs.dissimilarity else None
    )
    if dissimilarity is not None and settings.dissimilarity.metric not in IN_METRES:
        # The losses' margins and weights are meant for metres.
        dissimilarity *= pdist(labels).mean() / max(dissimilarity.mean(), 1e-30)
    targets, mass = _target_grid(job, locator, int(np.sum(~los)))
    # Without a warm-up, a chart still takes its scale from the labels.
    wanted = warming_up and (settings.training.warm_up_steps > 0 or family.labels == "scaling")
    if wanted or "labels" in job.method.terms:
        if family.labels == "transport" and len(targets) and not los.all():
            labels[~los] = transported(labels[~los], targets, mass)
        elif family.labels == "truth":
            labels = _true_positions(job, rows)
        elif family.labels == "scaling":
            labels = classical_scaling(squareform(dissimilarity))
    timeline = Timeline.of(observed["time_s"].to_numpy(), observed["trajectory"].to_numpy())
    examples = Examples(
        features, labels, los, timeline, dissimilarity, targets, mass, job.selection.batches > 1
    )
    return _with_twin(examples, job, locator, batch) if family.labels == "twin" else examples


def after_training(
    job: Job, locator: Locator, network: Perceptron, examples: Examples, *, final: bool
) -> Locator:
    """The model as it stands, with its error radius if it is `final`. `examples` are those of the first batch."""
    alignment = job.method.family.alignment
    true = (
        _true_positions(job, job.selection.read(job.inputs.paths, 0)[0]) if job.method.uses_labels else None
    )
    if alignment and true is not None:
        network = affinely_aligned(network, examples.features, true)
    if alignment == "affine-ot" and job.regions:
        sources = network(examples.features)
        grid = target_grid(job.regions.outdoors, job.settings.transport.grid_spacing_m, job.density)
        locator = replace(locator, displacement=Displacement(sources, transported(sources, *grid)))
    locator = replace(locator, network=network)
    return replace(locator, radius=radius_factors(job, locator, examples, true)) if final else locator


def _true_positions(job: Job, rows: Ints) -> Metres:
    assert job.inputs.true_positions is not None
    return points_of(kept_table(job.inputs.true_positions))[rows]


def _target_grid(job: Job, locator: Locator, hidden: int) -> tuple[Metres, Floats]:
    if locator.regions is None:
        return np.zeros((0, 2)), np.zeros(0)
    targets, mass = target_grid(locator.regions.nlos, job.settings.transport.grid_spacing_m, job.density)
    if len(targets) * hidden > MAX_PLAN_ENTRIES:
        raise UserError(
            f"transport.grid_spacing_m gives {len(targets):,} points for {hidden:,} NLoS samples, "
            f"above the limit of {MAX_PLAN_ENTRIES:,} pairs; raise it, or narrow area_m"
        )
    return targets, mass


def _with_twin(examples: Examples, job: Job, locator: Locator, batch: int) -> Examples:
    """Add the twin's users, and the positions that correcting the map gave to the first batch."""
    inputs, samples = job.inputs, len(examples.labels)
    assert inputs.twin_paths and inputs.twin_channels and isinstance(locator.features, PathSetFeatures)
    paths = paths_of(kept_table(inputs.twin_paths))
    reached = paths.count > 0
    features = np.vstack([examples.features, locator.features(paths[reached], locator.site)])
    rows, placed = np.arange(samples, len(features)), points_of(kept_table(inputs.twin_channels))[reached]
    if batch == 0 and inputs.twin_correction:
        found = record_of(Correction, inputs.twin_correction.read())
        trusted = np.flatnonzero((found.explained > _TRUSTED_SHARE_EXPLAINED) & ~kept_back(samples))
        rows, placed = np.concatenate([trusted, rows]), np.vstack([found.positions[trusted], placed])
    return replace(examples, features=features, placed_rows=rows, placed=placed)
