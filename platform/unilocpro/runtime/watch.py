"""While the driver is connected to Ray: give back what ended work has left reserved, and say why work waits."""

import logging
import threading
import time
from collections import Counter, defaultdict

import ray

from unilocpro.runtime import holdings
from unilocpro.runtime.holdings import Claim
from unilocpro.runtime.progress import Progress

_RELEASE_EVERY_S = 1.0
# Work that waits at two looks in a row is told. A usual wait, for a worker to start, is shorter.
LOOK_EVERY_S = 15.0
# A head that has died answers nothing, and must not keep the command from ending.
_STOP_PATIENCE_S = 10.0


class Watch:
    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._waited: set[bytes] = set()
        self._blamed: set[str] | None = None
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Call this before Ray shuts down."""
        self._stopped.set()
        self._thread.join(_STOP_PATIENCE_S)

    def _run(self) -> None:
        looked = time.monotonic()
        while not self._stopped.wait(_RELEASE_EVERY_S) and ray.is_initialized():
            try:
                holdings.release_abandoned()
                if time.monotonic() - looked >= LOOK_EVERY_S:
                    looked = time.monotonic()
                    self._look()
            except Exception:
                # A busy head may answer the next time. The work itself reports one that is lost.
                logging.getLogger("ray").exception("cannot read who holds the cluster's resources")

    def _look(self) -> None:
        claims = holdings.claims()
        waiting = _starved(claims, holdings.this_job())
        still = [claim for claim in waiting if claim.id in self._waited]
        self._waited = {claim.id for claim in waiting}
        if not still:
            self._blamed = None
            return
        held = [claim for claim in claims if claim.granted]
        if (blamed := {claim.job for claim in held}) != self._blamed:
            self._blamed = blamed
            self._progress.note(_explanation(still[0], held))


def _starved(claims: list[Claim], job: str) -> list[Claim]:
    """The claims of `job` that wait. Its tasks do not count while others of them run, or a CPU is free for them."""
    own = [claim for claim in claims if claim.job == job]
    moving = any(claim.kind == "task" and claim.granted for claim in own)
    # Ray itself counts a CPU as taken while the worker for one of these very tasks starts.
    held = sum(claim.amounts["CPU"] for claim in claims if claim.granted)
    moving = moving or ray.cluster_resources().get("CPU", 0) - held >= 1
    return [claim for claim in own if not claim.granted and not (claim.kind == "task" and moving)]


def _explanation(waiting: Claim, held: list[Claim]) -> str:
    by_holder: dict[tuple[str, str], list[Claim]] = defaultdict(list)
    for claim in held:
        by_holder[claim.job, claim.kind].append(claim)
    holders = [
        f"{holdings.job_title(job)} holds {_amounts(sum((claim.amounts for claim in own), Counter()))} "
        f"in {len(own)} {kind}(s)"
        for (job, kind), own in by_holder.items()
    ]
    has = ray.cluster_resources()
    total = Counter({name: has.get(name, 0) for name in waiting.amounts})
    return (
        f"a {'stage' if waiting.kind == 'task' else waiting.kind} is waiting for {_amounts(waiting.amounts)}. "
        f"The cluster has {_amounts(total)}: {'; '.join(holders) or 'nothing holds any, so a node has yet to join'}"
    )


def _amounts(amounts: Counter[str]) -> str:
    return " and ".join(f"{amount:g} {name}(s)" for name, amount in amounts.items())
