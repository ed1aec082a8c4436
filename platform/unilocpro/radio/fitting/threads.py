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
_SHARED_VALUES, _MOST_THREADS = 2**14, 4
_controller = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    with _controller().limit(limits=1, user_api="blas"):
        yield


def each_of(fit: Callable[[Complexes], Result], samples: Complexes | list[Complexes]) -> list[Result]:
    """Large samples are fitted side by side, on as many cores as OMP_NUM_THREADS allows. Ray sets that for its workers."""
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    threads = min(int(allowed) if allowed.isdecimal() else os.cpu_count() or 1, _MOST_THREADS, len(samples))
    if threads < 2 or samples[0].size < _SHARED_VALUES:
        return [fit(sample) for sample in samples]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(fit, samples))
