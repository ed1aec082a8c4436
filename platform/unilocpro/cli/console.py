"""Progress as plain lines, which read as well in a job's log as in a terminal."""

import sys
import time
from collections.abc import Mapping

from unilocpro.runtime.progress import Progress

_QUIET_S = 10


class Console(Progress):
    def __init__(self) -> None:
        self._started = time.monotonic()
        self.times = ""
        self._last_shown: dict[str, float] = {}

    def advance(self, stage: str, done: int, total: int) -> None:
        now = time.monotonic()
        if done == total or now - self._last_shown.get(stage, -_QUIET_S) >= _QUIET_S:
            self._last_shown[stage] = now
            self._line(stage, "done" if done == total else f"{done} of {total}")

    def reused(self, stage: str) -> None:
        self._line(stage, "reused")

    def note(self, text: str) -> None:
        print(f"note: {text}", file=sys.stderr, flush=True)

    def timed(self, seconds: Mapping[str, float]) -> None:
        longest = sorted(seconds.items(), key=lambda stage: -stage[1])
        each = ", ".join(f"{stage} {took:.0f}" for stage, took in longest if took >= 0.5)
        self.times = f"{sum(seconds.values()):.0f} s" + f"  ({each})" * bool(each)

    def warn(self, text: str) -> None:
        print(f"warning: {text}", file=sys.stderr, flush=True)

    def _line(self, stage: str, state: str) -> None:
        minutes, seconds = divmod(int(time.monotonic() - self._started), 60)
        print(f"[{minutes:2}:{seconds:02}] {stage:<28} {state}", flush=True)
