"""How the stages tell their caller what is happening."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping


class Progress:
    """Says nothing; the command line overrides it."""

    def advance(self, stage: str, done: int, total: int) -> None:
        """`done` of `total` parts of `stage` are finished."""

    def reused(self, stage: str) -> None:
        """`stage` was found finished."""

    def note(self, text: str) -> None:
        """Something that the user should know."""

    def timed(self, seconds: Mapping[str, float]) -> None:
        """How long each stage of a finished run took."""


class Stopwatch(Progress):
    """Passes all on to `progress`. The time since the last word goes to the stage that speaks next."""

    def __init__(self, progress: Progress, clock: Callable[[], float] = time.monotonic) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._progress, self._clock, self._last = progress, clock, clock()

    def advance(self, stage: str, done: int, total: int) -> None:
        now = self._clock()
        name = "training" if stage.startswith("train ") else stage
        # A stage that only begins has had no time yet.
        self.seconds[name if done else "other" if self.seconds else "start"] += now - self._last
        self._last = now
        self._progress.advance(stage, done, total)

    def reused(self, stage: str) -> None:
        self._progress.reused(stage)

    def note(self, text: str) -> None:
        self._progress.note(text)
