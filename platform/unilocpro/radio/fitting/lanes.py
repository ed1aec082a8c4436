"""Eight complex numbers in single precision, or four in double, as one SIMD value, where LLVM does not find it itself.

They fill one line of the cache, and LLVM splits them for a processor with narrower registers.
Places count complex values from the start of a C-contiguous array, and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES, DOUBLE_LANES = 8, 4
HALF = LANES // 2
_FUSABLE = ("contract",)


class _Lanes(types.Type):
    def __init__(self, number: Any) -> None:
        super().__init__(f"Lanes[{number}]")
        self.number = number


_SINGLES = _Lanes(types.complex64)
_HALF_VECTOR = ir.VectorType(ir.FloatType(), 2 * HALF)
_VECTORS = {
    types.complex64: ir.VectorType(ir.FloatType(), 2 * LANES),
    types.complex128: ir.VectorType(ir.DoubleType(), 2 * DOUBLE_LANES),
}


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTORS[kind.number])


def _address(context: Any, builder: Any, kind: Any, array: Any, place: Any, vector: Any = None) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [place]), (vector or _VECTORS[kind.dtype]).as_pointer())


def _shuffled(builder: Any, values: Any, order: list[int], more: Any = None) -> Any:
    return builder.shuffle_vector(
        values, more or values, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    )


def _swapped(builder: Any, value: Any) -> Any:
    return _shuffled(builder, value, [place ^ 1 for place in range(value.type.count)])


def _signs(value: Any) -> Any:
    return value.type([-1.0, 1.0] * (value.type.count // 2))


def _scaled(builder: Any, value: Any, real: Any) -> Any:
    first = builder.insert_element(value.type(ir.Undefined), real, ir.IntType(32)(0))
    return builder.fmul(value, _shuffled(builder, first, [0] * value.type.count), flags=_FUSABLE)


@intrinsic
def load(typing: Any, array: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, array, *given), align=4)

    return _Lanes(array.dtype)(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, place: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        builder.store(given[2], _address(context, builder, array, *given[:2]), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, _Lanes(array.dtype)), emit


@intrinsic
def load_halves(typing: Any, array: Any, low: Any, high: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        first, second = (
            builder.load(_address(context, builder, array, given[0], place, _HALF_VECTOR), align=4)
            for place in given[1:]
        )
        return _shuffled(builder, first, list(range(2 * LANES)), second)

    return _SINGLES(array, types.intp, types.intp), emit


@intrinsic
def store_halves(typing: Any, array: Any, low: Any, high: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        for first, place in zip((0, LANES), given[1:3], strict=True):
            half = _shuffled(builder, given[3], list(range(first, first + LANES)))
            builder.store(half, _address(context, builder, array, given[0], place, _HALF_VECTOR), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, types.intp, _SINGLES), emit


@intrinsic
def transposed(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The lower halves are the rows of one 4 x 4 matrix, and the upper halves those of another."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        def mixed(first: Any, second: Any, *order: int) -> Any:
            places = [half + place % HALF + place // HALF * LANES for half in (0, HALF) for place in order]
            return _shuffled(
                builder, first, [2 * place + part for place in places for part in (0, 1)], second
            )

        pairs = [
            (mixed(*given[:2], *order), mixed(*given[2:], *order)) for order in ((0, 4, 2, 6), (1, 5, 3, 7))
        ]
        columns = [mixed(*pair, *order) for order in ((0, 1, 4, 5), (2, 3, 6, 7)) for pair in pairs]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_SINGLES, HALF)(*[_SINGLES] * HALF), emit


@intrinsic
def plus(typing: Any, first: Any, second: Any) -> Any:
    return first(first, first), lambda context, builder, signature, given: builder.fadd(
        *given, flags=_FUSABLE
    )


@intrinsic
def minus(typing: Any, first: Any, second: Any) -> Any:
    return first(first, first), lambda context, builder, signature, given: builder.fsub(
        *given, flags=_FUSABLE
    )


@intrinsic
def times(typing: Any, value: Any, real: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return _scaled(builder, *given)

    return value(value, value.number.underlying_float), emit


@intrinsic
def times_j(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.fmul(_swapped(builder, *given), _signs(*given), flags=_FUSABLE)

    return value(value), emit


@intrinsic
def turned(typing: Any, value: Any, factor: Any) -> Any:
    """Times a complex number."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        real, imag = (builder.extract_value(given[1], part) for part in (0, 1))
        signed = _scaled(builder, _signs(given[0]), imag)
        crossed = builder.fmul(_swapped(builder, given[0]), signed, flags=_FUSABLE)
        return builder.fadd(_scaled(builder, given[0], real), crossed, flags=_FUSABLE)

    return value(value, value.number), emit


@intrinsic
def powers(typing: Any, value: Any) -> Any:
    """Each value's squared magnitude, as both of its parts."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        squares = builder.fmul(given[0], given[0])
        return builder.fadd(squares, _swapped(builder, squares))

    return value(value), emit


@intrinsic
def larger(typing: Any, first: Any, second: Any) -> Any:
    """Part by part. A comparison and a choice would compile to a masked store, which is slow."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        kind = ir.FunctionType(given[0].type, [given[0].type] * 2)
        maximum = cgutils.get_or_insert_function(builder.module, kind, f"llvm.maxnum.v{2 * LANES}f32")
        return builder.call(maximum, given, fastmath=("nnan",))

    return _SINGLES(_SINGLES, _SINGLES), emit
