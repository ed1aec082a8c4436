"""A training job: all that a training worker is told, and the files that it leaves."""

from dataclasses import dataclass
from typing import Any

from unilocpro.errors import UserError
from unilocpro.formats.model_files import decode_model, encode_model
from unilocpro.learning.locator import Locator
from unilocpro.learning.methods import Method
from unilocpro.maps.prior import Density
from unilocpro.maps.regions import Regions
from unilocpro.settings.pipeline import Pipeline
from unilocpro.stages.samples import Selection
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Output

CHECKPOINT, PROGRESS, RECORD, REFUSAL = "checkpoint.npz", "progress.json", "training.json", "refusal.json"
SNAPSHOT = "step-"


@dataclass(frozen=True)
class Inputs:
    """The stages' outputs that a job reads. `true_positions` is None for every label-free method."""

    front_end: Output
    paths: Output
    observations: Output
    dissimilarity: Output | None = None
    angle_delay: Output | None = None
    true_positions: Output | None = None
    twin_channels: Output | None = None
    twin_paths: Output | None = None
    twin_regions: Output | None = None
    twin_correction: Output | None = None


@dataclass(frozen=True)
class Job:
    """Attributes:
    untrained: The model without all that it learns.
    keep_snapshots: Leave the model of each checkpoint, to be scored.
    """

    method: Method
    settings: Pipeline
    folder: Folder
    untrained: Locator
    regions: Regions | None
    density: Density | None
    selection: Selection
    inputs: Inputs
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

    def snapshot(self, step: int) -> Folder:
        return self.folder / f"{SNAPSHOT}{step}"


def store_model(locator: Locator, folder: Folder) -> None:
    for name, content in encode_model(locator).items():
        folder.write(name, content)


def stored_model(folder: Folder) -> Locator:
    return decode_model(folder.read, str(folder))
