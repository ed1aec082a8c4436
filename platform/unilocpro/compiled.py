"""How kernels are compiled and cached. Leaving out the ways in that nobody uses halves the time that it takes."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache


class _Cache(FunctionCache):
    """Numba's own cache notices a change only in the kernel's file, though it holds all that the kernel calls."""

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        return (*super()._index_key(signature, codegen), fingerprint(self._py_func))


def fingerprint(function: Callable[..., Any]) -> str:
    """Changes with the file of any kernel that `function` reaches, and with any constant that those read."""
    parts, met, waiting = set(), {function}, [function]
    while waiting:
        own = waiting.pop()
        parts.add(_digest(own.__code__.co_filename))
        for name, value in inspect.getclosurevars(own).globals.items():
            # The two attributes are those of a kernel and of an intrinsic.
            called = getattr(value, "py_func", None) or getattr(value, "_defn", None)
            if called and called not in met:
                met.add(called)
                waiting.append(called)
            elif isinstance(value, int | float | tuple | np.generic | np.ndarray):
                parts.add(f"{name} = {value.tolist() if isinstance(value, np.ndarray) else value}")
    return hashlib.sha256("\n".join(sorted(parts)).encode()).hexdigest()


@cache
def _digest(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


def kernel(function: Callable[..., Any] | None = None, *, cache: bool = True, **options: Any) -> Any:
    """`numba.njit` with this package's options, as a decorator with or without further `options`."""
    if function is None:
        return partial(kernel, cache=cache, **options)
    compiled = numba.njit(
        function, **{"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True} | options
    )
    if cache and not numba.config.DISABLE_JIT:
        compiled._cache = _Cache(function)
    return compiled


# Only other kernels can call these, and their caches hold them.
inner = partial(kernel, cache=False, no_cpython_wrapper=True)
# An inner kernel that allocates nothing. It counts no references, which would cost more than its arithmetic.
leaf = partial(inner, _nrt=False, fastmath={"contract"})
# A call copies every array's description, so a leaf in a hot loop is compiled into its caller.
inlined = partial(leaf, forceinline=True)
