"""A fit multiplies many small matrices, for which BLAS spends more on its threads than they save. Whole fits share well."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  (loads the BLAS that Numba calls, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from unilocpro.arrays import Complexes

Result = TypeVar("Result")

# A smaller sample is mostly Python's work, which threads cannot share.
SHARED_VALUES, _MOST_THREADS = 2**14, 4
_controller = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    with _controller().limit(limits=1, user_api="blas"):
        yield


def allowed_cores() -> int:
    """As many as OMP_NUM_THREADS says, which Ray sets for its workers, or else all."""
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    return int(allowed) if allowed.isdecimal() else os.cpu_count() or 1


def each_of(fit: Callable[[Complexes], Result], samples: Complexes | list[Complexes]) -> list[Result]:
    """Large samples are fitted side by side."""
    threads = min(allowed_cores(), _MOST_THREADS, len(samples))
    if threads < 2 or samples[0].size < SHARED_VALUES:
        return [fit(sample) for sample in samples]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(fit, samples))
