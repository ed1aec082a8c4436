"""A training job: all that a training worker is told, how it reads that, and the files that it leaves."""

from dataclasses import dataclass
from typing import Any

from unilocpro.errors import UserError
from unilocpro.formats.models.model_files import decode_model, encode_model
from unilocpro.learning.methods import Method
from unilocpro.learning.training_set import Batch, TrainingSet, TwinUsers
from unilocpro.locating.locator import Locator
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.prior import Density
from unilocpro.settings.learning import Recipe
from unilocpro.stages.csi import kept_table
from unilocpro.stages.dissimilarities import read_dissimilarity
from unilocpro.stages.front_end import Hearing
from unilocpro.stages.maps import regions_of
from unilocpro.stages.paths import Selection
from unilocpro.stages.survey_table import survey_of
from unilocpro.storage.columns import paths_of, points_of, record_of, rows_of
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Output
from unilocpro.twin.correction import Correction

# Raise it whenever training gives another model.
MODELS_VERSION = 8
CHECKPOINT, PROGRESS, RECORD, REFUSAL = "checkpoint.npz", "progress.json", "training.json", "refusal.json"
SNAPSHOT = "step-"


@dataclass(frozen=True)
class TwinInputs:
    """`channels` has the users' positions, and `paths` what was estimated from their CSI."""

    channels: Output
    paths: Output
    regions: Output
    correction: Output | None

    def read(self) -> TwinUsers:
        paths, users = paths_of(self.paths.read()), self.channels.read()
        reached, correction = (
            paths.count > 0,
            record_of(Correction, self.correction.read()) if self.correction else None,
        )
        return TwinUsers(paths[reached], points_of(users)[reached], regions_of(self.regions), correction)


@dataclass(frozen=True)
class Inputs:
    """The stages' outputs that a job reads. Those after `observations` are None unless its method needs them."""

    hearing: Hearing
    selection: Selection
    observations: Output
    regions: Output | None = None
    density: Density | None = None
    dissimilarity: Output | None = None
    in_metres: bool = True
    angle_delay: Output | None = None
    true_positions: Output | None = None
    twin: TwinInputs | None = None
    buildings: Output | None = None

    def batch(self, number: int) -> Batch:
        rows, paths = self.selection.read(number)
        observed = kept_table(self.observations).take(rows)
        return Batch(
            number,
            paths,
            flags=observed["los_flag"].to_numpy(),
            time_s=observed["time_s"].to_numpy(),
            trajectory=self.selection.walks(observed["trajectory"].to_numpy()),
            dissimilarity=read_dissimilarity(self.dissimilarity, self.selection, number)
            if self.dissimilarity
            else None,
            angle_delay=rows_of(self.angle_delay.read()["features"])[rows] if self.angle_delay else None,
            true=points_of(kept_table(self.true_positions))[rows] if self.true_positions else None,
        )


@dataclass(frozen=True)
class Job:
    """Attributes:
    untrained: The model without all that it learns.
    keep_snapshots: Leave the model of each checkpoint, to be scored.
    """

    method: Method
    recipe: Recipe
    untrained: Locator
    inputs: Inputs
    folder: Folder
    keep_snapshots: bool = False

    @property
    def total_steps(self) -> int:
        return self.recipe.training.warm_up_steps + self.recipe.training.steps

    def training(self) -> TrainingSet:
        inputs = self.inputs
        regions, twin = (
            regions_of(inputs.regions) if inputs.regions else None,
            inputs.twin.read() if inputs.twin else None,
        )
        return TrainingSet(
            self.method,
            self.recipe,
            regions,
            inputs.density,
            inputs.selection.batches,
            inputs.in_metres,
            twin,
            record_of(Buildings, inputs.buildings.read()) if inputs.buildings else None,
            bool(inputs.hearing.survey and survey_of(inputs.hearing.survey).findings),
        )

    def record(self) -> dict[str, Any] | None:
        """The curves and duration of a training that finished and whose model is intact."""
        record = self.folder.read_json(RECORD)
        try:
            return record if record and stored_model(self.folder) else None
        except UserError:
            return None

    def snapshot(self, step: int) -> Folder:
        return self.folder / f"{SNAPSHOT}{step}"


def store_model(locator: Locator, folder: Folder) -> None:
    for name, content in encode_model(locator).items():
        folder.write(name, content)


def stored_model(folder: Folder) -> Locator:
    return decode_model(folder.read, str(folder))
