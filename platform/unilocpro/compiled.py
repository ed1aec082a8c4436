"""How kernels are compiled. Leaving out the ways in that nobody uses halves the time that it takes."""

from functools import partial

import numba

kernel = partial(numba.njit, cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
# Only other kernels can call these, and their caches hold them.
inner = partial(kernel, cache=False, no_cpython_wrapper=True)
# An inner kernel that allocates nothing. It counts no references, which would cost more than its arithmetic.
leaf = partial(inner, _nrt=False, fastmath={"contract"})
# A call copies every array's description, so a leaf in a hot loop is compiled into its caller.
inlined = partial(leaf, forceinline=True)
