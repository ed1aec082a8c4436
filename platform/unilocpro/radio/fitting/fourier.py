"""The unitary DFT of a sample, by decimation in frequency on several lines at once.

It is a large part of locating with a large array. SciPy's is built for older processors, and takes over twice as long.
The passes work in place, so that the lines stay in the nearest cache.
"""

import math
from functools import cache

import numpy as np

from unilocpro.arrays import Complexes, Ints
from unilocpro.compiled import inner, kernel
from unilocpro.radio.fitting.lanes import (
    HALF,
    LANES,
    load,
    load_halves,
    minus,
    plus,
    store,
    store_halves,
    times,
    times_j,
    transposed,
    turned,
)

_ROOT_HALF = np.float32(0.5**0.5)


def transform(values: Complexes, out: Complexes, axis: int, scale: float = 1.0) -> None:
    """Write `scale` times the DFT to `out`, which may be `values`. Both are C-contiguous and in single precision.

    A size with a large prime factor is slow.
    """
    assert values.shape == out.shape and values.dtype == out.dtype == np.complex64
    assert values.flags.c_contiguous and out.flags.c_contiguous
    size, stride = values.shape[axis], math.prod(values.shape[axis + 1 :])
    _transform(values.reshape(-1), out.reshape(-1), stride, np.float32(scale * size**-0.5), *_plan(size))


def aligned_like(values: Complexes) -> Complexes:
    """An empty array that begins with a line of the cache, which NumPy does not see to."""
    room = np.empty(values.size + LANES, np.complex64)
    start = -(room.ctypes.data // room.itemsize) % LANES
    return room[start : start + values.size].reshape(values.shape)


@cache
def _plan(size: int) -> tuple[Ints, Complexes, Ints]:
    """The passes' radices, the roots of unity, and the place in a block where the passes leave each bin."""
    radices, rest = [], size
    for radix in (8, 4, 2, *range(3, size + 1, 2)):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    roots = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)
    return np.array(radices, np.int64), roots, LANES * np.arange(size).reshape(radices).T.ravel()


@kernel()
def _transform(
    values: Complexes, out: Complexes, stride: int, norm: float, radices: Ints, roots: Complexes, places: Ints
) -> None:
    size = len(roots)
    room = np.empty((2 * size + 1) * LANES, np.complex64)
    room = room[-(np.int64(room.ctypes.data) // room.itemsize) % LANES :]
    block, spare = room[: size * LANES], room[size * LANES :]
    for first in range(0, len(values) // size, LANES):
        _gather(values, block, first, stride, norm)
        parts = 1
        for radix in radices:
            if radix == 8:
                _by_eight(block, roots, parts)
            elif radix == 4:
                _by_four(block, roots, parts)
            elif radix == 2:
                _by_two(block, roots, parts)
            else:
                _by_odd(block, spare, roots, parts, radix)
            parts *= radix
        _scatter(out, block, first, stride, places)


@inner(_nrt=False)
def _start(values: Complexes, size: int, stride: int, line: int) -> int:
    """Where a line begins. The last one stands in for any beyond it."""
    line = min(line, len(values) // size - 1)
    return line // stride * size * stride + line % stride


@inner(_nrt=False)
def _gather(values: Complexes, block: Complexes, first: int, stride: int, norm: float) -> None:
    """Copy the lines from `first` on into `block`, side by side and times `norm`."""
    size = len(block) // LANES
    start = _start(values, size, stride, first)
    if stride % LANES == 0:
        for k in range(size):
            store(block, k * LANES, times(load(values, start + k * stride), norm))
    elif stride == 1 and size % HALF == 0 and (first + LANES) * size <= len(values):
        for k in range(0, size, HALF):
            low, high = start + k, start + k + HALF * size
            columns = transposed(
                load_halves(values, low, high),
                load_halves(values, low + size, high + size),
                load_halves(values, low + 2 * size, high + 2 * size),
                load_halves(values, low + 3 * size, high + 3 * size),
            )
            for j in range(HALF):
                store(block, (k + j) * LANES, times(columns[j], norm))
    else:
        # As one word each, and with places that cannot be negative, a value moves in two instructions.
        outside, inside = values.view(np.int64), block.view(np.int64)
        for lane in range(LANES):
            start = _start(values, size, stride, first + lane)
            for k in range(size):
                inside[np.uint64(k * LANES + lane)] = outside[np.uint64(start + k * stride)]
        for at in range(0, len(block), LANES):
            store(block, at, times(load(block, at), norm))


@inner(_nrt=False)
def _scatter(values: Complexes, block: Complexes, first: int, stride: int, places: Ints) -> None:
    """Copy the lines back, with their bins in order."""
    size = len(places)
    start = _start(values, size, stride, first)
    if stride % LANES == 0:
        for k in range(size):
            store(values, start + k * stride, load(block, places[k]))
    elif stride == 1 and size % HALF == 0 and (first + LANES) * size <= len(values):
        for k in range(0, size, HALF):
            rows = transposed(
                load(block, places[np.uint64(k)]),
                load(block, places[np.uint64(k + 1)]),
                load(block, places[np.uint64(k + 2)]),
                load(block, places[np.uint64(k + 3)]),
            )
            for j in range(HALF):
                store_halves(values, start + k + j * size, start + k + (HALF + j) * size, rows[j])
    else:
        outside, inside = values.view(np.int64), block.view(np.int64)
        for lane in range(LANES):
            start = _start(values, size, stride, first + lane)
            for k in range(size):
                outside[np.uint64(start + k * stride)] = inside[np.uint64(places[k] + lane)]


@inner(_nrt=False)
def _by_two(block: Complexes, roots: Complexes, parts: int) -> None:
    """One pass, which splits each of the `parts` that the earlier ones have left."""
    apart = len(block) // (2 * parts)
    for k in range(apart // LANES):
        root = roots[k * parts]
        for part in range(parts):
            at = k * LANES + 2 * part * apart
            a, b = load(block, at), load(block, at + apart)
            store(block, at, plus(a, b))
            store(block, at + apart, turned(minus(a, b), root))


@inner(_nrt=False, forceinline=True)
def _of_four(block: Complexes, at: int, apart: int) -> tuple[object, object, object, object]:
    a, b = load(block, at), load(block, at + apart)
    c, d = load(block, at + 2 * apart), load(block, at + 3 * apart)
    first, second, even, odd = plus(a, c), plus(b, d), minus(a, c), times_j(minus(b, d))
    return plus(first, second), minus(even, odd), minus(first, second), plus(even, odd)


@inner(_nrt=False)
def _by_four(block: Complexes, roots: Complexes, parts: int) -> None:
    apart = len(block) // (4 * parts)
    for k in range(apart // LANES):
        once, twice, thrice = roots[k * parts], roots[2 * k * parts], roots[3 * k * parts]
        for part in range(parts):
            at = k * LANES + 4 * part * apart
            a, b, c, d = _of_four(block, at, apart)
            if k:
                b, c, d = turned(b, once), turned(c, twice), turned(d, thrice)
            store(block, at, a)
            store(block, at + apart, b)
            store(block, at + 2 * apart, c)
            store(block, at + 3 * apart, d)


@inner(_nrt=False)
def _by_eight(block: Complexes, roots: Complexes, parts: int) -> None:
    apart = len(block) // (8 * parts)
    for k in range(apart // LANES):
        for part in range(parts):
            at = k * LANES + 8 * part * apart
            even = _of_four(block, at, 2 * apart)
            a, b, c, d = _of_four(block, at + apart, 2 * apart)
            b, d = times(minus(b, times_j(b)), _ROOT_HALF), times(plus(d, times_j(d)), -_ROOT_HALF)
            odd = (a, b, times(times_j(c), np.float32(-1)), d)
            for j in range(4):
                low, high = plus(even[j], odd[j]), minus(even[j], odd[j])
                store(block, at + j * apart, turned(low, roots[np.uint64(j * k * parts)]) if j else low)
                store(block, at + (j + 4) * apart, turned(high, roots[np.uint64((j + 4) * k * parts)]))


@inner(_nrt=False)
def _by_odd(block: Complexes, spare: Complexes, roots: Complexes, parts: int, radix: int) -> None:
    """The sums and differences of inputs from the two ends go to `spare` first, which halves the products."""
    size = len(roots)
    apart, unit = len(block) // (radix * parts), size // radix
    for k in range(apart // LANES):
        for part in range(parts):
            at = k * LANES + radix * part * apart
            total = first = load(block, at)
            for j in range(1, radix // 2 + 1):
                a, b = load(block, at + j * apart), load(block, at + (radix - j) * apart)
                store(spare, (2 * j - 2) * LANES, plus(a, b))
                store(spare, (2 * j - 1) * LANES, times_j(minus(a, b)))
                total = plus(total, plus(a, b))
            store(block, at, total)
            for result in range(1, radix // 2 + 1):
                even, odd, turn = first, times(first, np.float32(0)), 0
                for j in range(radix // 2):
                    turn += result * unit
                    turn -= size * (turn >= size)
                    root = roots[np.uint64(turn)]
                    even = plus(even, times(load(spare, 2 * j * LANES), root.real))
                    odd = plus(odd, times(load(spare, (2 * j + 1) * LANES), root.imag))
                low, high = plus(even, odd), minus(even, odd)
                if k:
                    low = turned(low, roots[result * k * parts])
                    high = turned(high, roots[(radix - result) * k * parts])
                store(block, at + result * apart, low)
                store(block, at + (radix - result) * apart, high)
