"""From a job's stage outputs to the examples of each batch."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import pdist, squareform

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.dissimilarity.embedding import classical_scaling
from unilocpro.errors import UserError
from unilocpro.learning.examples import Examples
from unilocpro.learning.features import PathSetFeatures
from unilocpro.learning.locator import Locator
from unilocpro.maps.motion import Timeline
from unilocpro.maps.prior import target_grid
from unilocpro.maps.transport import transported
from unilocpro.stages.calibration import kept_back
from unilocpro.stages.dissimilarities import IN_METRES, read_dissimilarity
from unilocpro.stages.jobs import Job
from unilocpro.stages.samples import kept_table
from unilocpro.storage.columns import paths_of, points_of, record_of, rows_of
from unilocpro.twin.correction import Correction

# The OT plan has one entry for each sample and grid point.
MAX_PLAN_ENTRIES = 100_000_000
_TRUSTED_SHARE_EXPLAINED = 0.5


@dataclass(frozen=True)
class Batches:
    """Keeps what all batches share. `locator` has its features, its regions and its LoS classifier."""

    job: Job
    locator: Locator

    def examples(self, batch: int, *, warming_up: bool) -> Examples:
        job, locator = self.job, self.locator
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
        targets, mass = self._target_grid
        if len(targets) * (hidden := int(np.sum(~los))) > MAX_PLAN_ENTRIES:
            raise UserError(
                f"transport.grid_spacing_m gives {len(targets):,} points for {hidden:,} NLoS samples, "
                f"above the limit of {MAX_PLAN_ENTRIES:,} pairs; raise it, or narrow area_m"
            )
        # Without a warm-up, a chart still takes its scale from the labels.
        wanted = warming_up and (settings.training.warm_up_steps > 0 or family.labels == "scaling")
        if wanted or "labels" in job.method.terms:
            if family.labels == "transport" and len(targets) and hidden:
                labels[~los] = transported(labels[~los], targets, mass)
            elif family.labels == "truth":
                labels = true_positions(job, rows)
            elif family.labels == "scaling":
                labels = classical_scaling(squareform(dissimilarity))
        timeline = Timeline.of(observed["time_s"].to_numpy(), observed["trajectory"].to_numpy())
        examples = Examples(
            features, labels, los, timeline, dissimilarity, targets, mass, job.selection.batches > 1
        )
        return self._with_twin(examples, batch) if family.labels == "twin" else examples

    @cached_property
    def _target_grid(self) -> tuple[Metres, Floats]:
        if self.locator.regions is None:
            return np.zeros((0, 2)), np.zeros(0)
        return target_grid(
            self.locator.regions.nlos, self.job.settings.transport.grid_spacing_m, self.job.density
        )

    @cached_property
    def _twin_users(self) -> tuple[Floats, Metres]:
        """The features and positions of those that a path reaches."""
        inputs, extract = self.job.inputs, self.locator.features
        assert inputs.twin_paths and inputs.twin_channels and isinstance(extract, PathSetFeatures)
        paths = paths_of(kept_table(inputs.twin_paths))
        reached = paths.count > 0
        return extract(paths[reached], self.locator.site), points_of(kept_table(inputs.twin_channels))[
            reached
        ]

    def _with_twin(self, examples: Examples, batch: int) -> Examples:
        """Add the twin's users, and the positions that correcting the map gave to the first batch."""
        (twin_features, placed), samples = self._twin_users, len(examples.labels)
        rows = samples + np.arange(len(placed))
        if batch == 0 and (correction := self.job.inputs.twin_correction):
            found = record_of(Correction, correction.read())
            trusted = np.flatnonzero((found.explained > _TRUSTED_SHARE_EXPLAINED) & ~kept_back(samples))
            rows, placed = np.concatenate([trusted, rows]), np.vstack([found.positions[trusted], placed])
        features = np.vstack([examples.features, twin_features])
        return replace(examples, features=features, placed_rows=rows, placed=placed)


def true_positions(job: Job, rows: Ints) -> Metres:
    """Only a method that uses labels is given them."""
    assert job.inputs.true_positions is not None
    return points_of(kept_table(job.inputs.true_positions))[rows]
