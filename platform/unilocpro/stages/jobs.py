"""A training job: all that a training worker is told, and the files that it leaves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import squareform

from unilocpro.dissimilarity.embedding import classical_scaling
from unilocpro.errors import UserError
from unilocpro.formats.model_files import decode_model, encode_model
from unilocpro.learning.examples import Examples
from unilocpro.learning.features import AngleDelayFeatures, PathSetFeatures
from unilocpro.learning.locator import Locator
from unilocpro.learning.methods import Method
from unilocpro.maps.motion import Timeline
from unilocpro.maps.prior import Density, target_grid
from unilocpro.maps.transport import transported
from unilocpro.settings.pipeline import Pipeline
from unilocpro.stages.dissimilarities import read_dissimilarity
from unilocpro.stages.samples import Selection, read_measured
from unilocpro.storage.columns import points_of
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Output

CHECKPOINT, PROGRESS, RECORD, REFUSAL = "checkpoint.npz", "progress.json", "training.json", "refusal.json"
FEWEST_SAMPLES = 10
# The OT plan has one entry for each sample and grid point.
MAX_PLAN_ENTRIES = 100_000_000


@dataclass(frozen=True)
class Job:
    """Attributes:
    untrained: The model without its features and network.
    true_positions: None for every label-free method, which has no other way to them.
    keep_snapshots: Leave the model of each checkpoint, for a sweep to score.
    """

    method: Method
    settings: Pipeline
    folder: Folder
    untrained: Locator
    density: Density | None
    selection: Selection
    paths: Output
    observations: Output
    dissimilarity: Output | None
    angle_delay: Output | None
    true_positions: Output | None
    keep_snapshots: bool = False

    @property
    def total_steps(self) -> int:
        return self.settings.training.warm_up_steps + self.settings.training.steps

    def record(self) -> dict[str, Any] | None:
        """The curves and duration of a training that finished and whose model is intact."""
        record = self.folder.read_json(RECORD)
        try:
            return record if record and stored_model(self.folder) else None
        except UserError:
            return None

    def prepare(self) -> tuple[Locator, Examples]:
        """The model with its features, and what to train its network on."""
        settings, family = self.settings, self.method.family
        measured = read_measured(self.paths, self.angle_delay)
        rows = self.selection.rows(measured.paths)
        if len(rows) < FEWEST_SAMPLES:
            raise UserError(
                f"only {len(rows)} training samples have a path, and training needs {FEWEST_SAMPLES}"
            )
        if self.angle_delay:
            locator = replace(
                self.untrained, features=AngleDelayFeatures.covering(measured.paths, settings.site)
            )
        else:
            features = PathSetFeatures.drawn(settings.features, np.random.default_rng(settings.seed))
            locator = replace(self.untrained, features=features)
        observed = self.observations.read().take(rows)
        labels = locator.model_based(measured.paths[rows])
        los = locator.identify(labels, observed["los_flag"].to_numpy())
        dissimilarity = read_dissimilarity(self.dissimilarity) if self.dissimilarity else None
        targets: np.ndarray = np.zeros((0, 2))
        mass: np.ndarray = np.zeros(0)
        if family.labels == "transport" and locator.regions:
            targets, mass = target_grid(locator.regions.nlos, settings.transport.grid_spacing_m, self.density)
            if len(targets) * np.sum(~los) > MAX_PLAN_ENTRIES:
                raise UserError(
                    f"transport.grid_spacing_m gives {len(targets):,} points for {np.sum(~los):,} NLoS samples, "
                    f"above the limit of {MAX_PLAN_ENTRIES:,} pairs; raise it, or narrow area_m"
                )
            if len(targets) and not los.all():
                labels[~los] = transported(labels[~los], targets, mass)
        elif self.true_positions:
            labels = points_of(self.true_positions.read())[rows]
        elif dissimilarity is not None:
            labels = classical_scaling(squareform(dissimilarity))
        timeline = Timeline.of(observed["time_s"].to_numpy(), observed["trajectory"].to_numpy())
        return locator, Examples(
            locator.inputs(measured, rows), labels, los, timeline, dissimilarity, targets, mass
        )


def store_model(locator: Locator, folder: Folder) -> None:
    for name, content in encode_model(locator).items():
        folder.write(name, content)


def stored_model(folder: Folder) -> Locator:
    return decode_model(folder.read, str(folder))
