"""Share work among this machine's cores, where it is too little to be worth starting Ray."""

import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import islice
from typing import Any

from threadpoolctl import threadpool_limits

from unilocpro.errors import UserError
from unilocpro.runtime.background import in_background

_MOST_THREADS = 8
_work: list[Callable[[Any], Any]] = []


def forked_map(work: Callable[[Any], Any], items: Iterable[Any], *, cores: int) -> Iterator[Any]:
    """A `map` that reads only a little ahead. The first item is done here, so that every process inherits what it loaded."""
    items = iter(items)
    yield from map(work, islice(items, 1) if cores > 1 and sys.platform == "linux" else items)
    waiting: deque[Future[Any]] = deque()
    with ProcessPoolExecutor(cores, multiprocessing.get_context("fork"), _adopt, (work,)) as pool:
        try:
            for item in items:
                waiting.append(pool.submit(_do, item))
                if len(waiting) > cores:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        except BrokenProcessPool:
            raise UserError(
                "a worker died, perhaps for want of memory; OMP_NUM_THREADS=1 needs none"
            ) from None


def _adopt(work: Callable[[Any], Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)
    _work.append(work)
    in_background(_end_with_the_parent)


def _end_with_the_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _do(item: Any) -> Any:
    return _work[0](item)


@contextmanager
def threaded() -> Iterator[Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]]:
    """A `map` over this machine's cores, for work that is mostly kernels, which release the interpreter."""
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as threads:
        try:
            yield threads.map
        finally:
            threads.shutdown(cancel_futures=True)
