"""A sweep's trials, kept on storage so that an interrupted sweep goes on."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from unilocpro.settings.sweep import Sweep
from unilocpro.storage.folder import Folder

RUNNING, FINISHED, STOPPED, FAILED = "running", "finished", "stopped-early", "failed"
_VERSION = 3


@dataclass(frozen=True)
class Trial:
    """`scores` holds the objective and its parts at each scored step, `step` among them."""

    number: int
    parameters: dict[str, Any]
    status: str = RUNNING
    scores: list[dict[str, float | None]] = field(default_factory=list)
    error: str = ""

    @property
    def final_scores(self) -> dict[str, float | None]:
        return self.scores[-1] if self.scores and self.status != FAILED else {}

    @property
    def objective(self) -> float | None:
        return self.final_scores.get("objective")

    def row(self) -> dict[str, Any]:
        scores = {"objective": None, "validation_mae": None} | self.final_scores
        return {"trial": self.number, "status": self.status, **self.parameters, **scores, "error": self.error}


class Ledger:
    """One small file for each trial."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        stored = (folder.read_json(name) for name in folder.names() if name.endswith(".json"))
        self.trials = {entry["trial"]["number"]: Trial(**entry["trial"]) for entry in stored if entry}

    def save(self, trial: Trial) -> None:
        self.folder.write_json(f"trial-{trial.number:05}.json", {"version": _VERSION, "trial": asdict(trial)})
        self.trials[trial.number] = trial

    def unsettled(self, count: int) -> list[int]:
        """Failed trials are among them: the cause may have been a lost node."""
        settled = {number for number, trial in self.trials.items() if trial.status in (FINISHED, STOPPED)}
        return [number for number in range(count) if number not in settled]


def trial_count(sweep: Sweep) -> int:
    return (
        math.prod(len(span.extremes) for span in sweep.parameters.values())
        if sweep.search == "grid"
        else sweep.trials
    )
