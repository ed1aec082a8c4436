"""The unitary DFT of a sample, by Stockham's algorithm on several lines at once.

It is the largest part of locating with a large array. SciPy's is built for older processors, and takes twice as long.
"""

import math
from functools import cache

import numpy as np

from unilocpro.arrays import Complexes, Ints
from unilocpro.radio.fitting.compiled import inner, kernel
from unilocpro.radio.fitting.lanes import LANES, load, minus, plus, store, times, times_j, transpose

# One line of the cache.
_LINES = 2 * LANES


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
    room = np.empty(values.size + _LINES, np.complex64)
    start = -(room.ctypes.data // room.itemsize) % _LINES
    return room[start : start + values.size].reshape(values.shape)


@cache
def _plan(size: int) -> tuple[Ints, Complexes]:
    radices, rest = [], size
    for radix in (4, 2, *range(3, size + 1, 2)):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    return np.array(radices, np.int64), np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)


@kernel()
def _transform(
    values: Complexes, out: Complexes, stride: int, norm: float, radices: Ints, roots: Complexes
) -> None:
    size = len(roots)
    source, target = np.empty(size * _LINES, np.complex64), np.empty(size * _LINES, np.complex64)
    for first in range(0, len(values) // size, _LINES):
        _exchange(values, source, first, stride, norm, True)
        done = 1
        for radix in radices:
            if radix == 4:
                _by_four(source, target, roots, done)
            elif radix == 2:
                _by_two(source, target, roots, done)
            else:
                _by_odd(source, target, roots, done, radix)
            source, target, done = target, source, done * radix
        _exchange(out, source, first, stride, norm, False)


@inner(inline="always")
def _exchange(
    values: Complexes, block: Complexes, first: int, stride: int, norm: float, inward: bool
) -> None:
    """Copy the lines from `first` on into `block`, side by side and times `norm`, or back. The last fills any room left."""
    size = len(block) // _LINES
    if stride % _LINES == 0:
        start = first // stride * size * stride + first % stride
        for k in range(size):
            for lane in range(0, _LINES, LANES):
                if inward:
                    store(block, k * _LINES + lane, times(load(values, start + k * stride + lane), norm))
                else:
                    store(values, start + k * stride + lane, load(block, k * _LINES + lane))
        return
    if stride == 1 and size % LANES == 0 and (first + _LINES) * size <= len(values):
        for lane in range(0, _LINES, LANES):
            for k in range(0, size, LANES):
                if inward:
                    transpose(values, (first + lane) * size + k, size, block, k * _LINES + lane, _LINES, norm)
                else:
                    transpose(
                        block,
                        k * _LINES + lane,
                        _LINES,
                        values,
                        (first + lane) * size + k,
                        size,
                        np.float32(1),
                    )
        return
    # As one word each, and with places that cannot be negative, a value moves in two instructions.
    outside, inside = values.view(np.int64), block.view(np.int64)
    for lane in range(_LINES):
        line = min(first + lane, len(values) // size - 1)
        start = line // stride * size * stride + line % stride
        for k in range(size):
            here, there = np.uint64(k * _LINES + lane), np.uint64(start + k * stride)
            if inward:
                inside[here] = outside[there]
            else:
                outside[there] = inside[here]
    for at in range(0, len(block) * inward, LANES):
        store(block, at, times(load(block, at), norm))


@inner(inline="always")
def _turned(value: object, root: complex) -> object:
    return plus(times(value, root.real), times(times_j(value), root.imag))


@inner(_nrt=False)
def _by_two(source: Complexes, target: Complexes, roots: Complexes, done: int) -> None:
    """One pass. `done` is the product of the earlier passes' radices."""
    apart, step = len(source) // 2, done * _LINES
    for group in range(apart // step):
        root = roots[group * done]
        for at in range(group * step, (group + 1) * step, LANES):
            a, b, to = load(source, at), load(source, at + apart), at + group * step
            store(target, to, plus(a, b))
            store(target, to + step, _turned(minus(a, b), root))


@inner(_nrt=False)
def _by_four(source: Complexes, target: Complexes, roots: Complexes, done: int) -> None:
    apart, step = len(source) // 4, done * _LINES
    for group in range(apart // step):
        once, twice, thrice = roots[group * done], roots[2 * group * done], roots[3 * group * done]
        for at in range(group * step, (group + 1) * step, LANES):
            a, b = load(source, at), load(source, at + apart)
            c, d = load(source, at + 2 * apart), load(source, at + 3 * apart)
            even, odd, to = minus(a, c), times_j(minus(b, d)), at + 3 * group * step
            store(target, to, plus(plus(a, c), plus(b, d)))
            store(target, to + step, _turned(minus(even, odd), once))
            store(target, to + 2 * step, _turned(minus(plus(a, c), plus(b, d)), twice))
            store(target, to + 3 * step, _turned(plus(even, odd), thrice))


@inner(_nrt=False)
def _by_odd(source: Complexes, target: Complexes, roots: Complexes, done: int, radix: int) -> None:
    """Inputs from the two ends are first replaced by their sums and differences, which halves the products."""
    apart, step, size = len(source) // radix, done * _LINES, len(roots)
    unit = size // radix
    for group in range(apart // step):
        for at in range(group * step, (group + 1) * step, LANES):
            total, to = load(source, at), at + (radix - 1) * group * step
            for j in range(1, radix // 2 + 1):
                a, b = load(source, at + j * apart), load(source, at + (radix - j) * apart)
                store(source, at + j * apart, plus(a, b))
                store(source, at + (radix - j) * apart, times_j(minus(a, b)))
                total = plus(total, plus(a, b))
            store(target, to, total)
        for at in range(group * step, (group + 1) * step, _LINES):
            to = at + (radix - 1) * group * step
            for k in range(1, radix // 2 + 1):
                # Two sums at a time, so that neither waits for its last product.
                even, next_even, turn = load(source, at), load(source, at + LANES), 0
                odd = next_odd = minus(even, even)
                for j in range(1, radix // 2 + 1):
                    turn += k * unit
                    turn -= size * (turn >= size)
                    root, sums, differences = roots[np.uint64(turn)], at + j * apart, at + (radix - j) * apart
                    even = plus(even, times(load(source, sums), root.real))
                    odd = plus(odd, times(load(source, differences), root.imag))
                    next_even = plus(next_even, times(load(source, sums + LANES), root.real))
                    next_odd = plus(next_odd, times(load(source, differences + LANES), root.imag))
                low, high = to + k * step, to + (radix - k) * step
                low_root, high_root = roots[k * group * done], roots[(radix - k) * group * done]
                store(target, low, _turned(plus(even, odd), low_root))
                store(target, high, _turned(minus(even, odd), high_root))
                store(target, low + LANES, _turned(plus(next_even, next_odd), low_root))
                store(target, high + LANES, _turned(minus(next_even, next_odd), high_root))
