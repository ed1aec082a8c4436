"""How the estimator's kernels are compiled. Leaving out the ways in that nobody uses halves the time that it takes."""

from functools import partial

import numba

kernel = partial(numba.njit, cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
# Only other kernels can call these, and their caches hold them.
inner = partial(kernel, cache=False, no_cpython_wrapper=True)
