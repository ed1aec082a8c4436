"""Four single-precision complex numbers as one SIMD value, for kernels that LLVM does not vectorise by itself.

Places count complex values from the start of a C-contiguous array, and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 4
_FLOATS = ir.VectorType(ir.FloatType(), 2 * LANES)
_FUSABLE = ("contract",)
_SWAPPED = [place ^ 1 for place in range(2 * LANES)]


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


_LANES = _Lanes()


def _address(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [place]), _FLOATS.as_pointer())


def _shuffled(builder: Any, values: Any, order: list[int], more: Any = None) -> Any:
    return builder.shuffle_vector(
        values, more or values, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    )


def _scaled(builder: Any, value: Any, real: Any) -> Any:
    first = builder.insert_element(_FLOATS(ir.Undefined), real, ir.IntType(32)(0))
    return builder.fmul(value, _shuffled(builder, first, [0] * 2 * LANES), flags=_FUSABLE)


@intrinsic
def load(typing: Any, array: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, array, *given), align=4)

    return _LANES(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, place: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        builder.store(given[2], _address(context, builder, array, *given[:2]), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, _LANES), emit


@intrinsic
def transpose(
    typing: Any, source: Any, start: Any, apart: Any, target: Any, to: Any, step: Any, real: Any
) -> Any:
    """Copy four rows of four values, which begin `apart` places apart, to four columns, times `real`."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        def rows(kind: Any, array: Any, first: Any, stride: Any) -> list[Any]:
            places = (builder.add(first, builder.mul(stride, stride.type(row))) for row in range(LANES))
            return [_address(context, builder, kind, array, place) for place in places]

        def mixed(first: Any, second: Any, *order: int) -> Any:
            return _shuffled(builder, first, [2 * place + part for place in order for part in (0, 1)], second)

        a, b, c, d = (builder.load(address, align=4) for address in rows(source, *given[:3]))
        pairs = [(mixed(a, b, *order), mixed(c, d, *order)) for order in ((0, 4, 2, 6), (1, 5, 3, 7))]
        columns = [mixed(*pair, *order) for order in ((0, 1, 4, 5), (2, 3, 6, 7)) for pair in pairs]
        for column, address in zip(columns, rows(target, *given[3:6]), strict=True):
            builder.store(_scaled(builder, column, given[6]), address, align=4)
        return context.get_dummy_value()

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp, types.float32), emit


@intrinsic
def plus(typing: Any, first: Any, second: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda context, builder, signature, given: builder.fadd(
        *given, flags=_FUSABLE
    )


@intrinsic
def minus(typing: Any, first: Any, second: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda context, builder, signature, given: builder.fsub(
        *given, flags=_FUSABLE
    )


@intrinsic
def times(typing: Any, value: Any, real: Any) -> Any:
    return _LANES(_LANES, types.float32), lambda context, builder, signature, given: _scaled(builder, *given)


@intrinsic
def times_j(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        swapped = _shuffled(builder, given[0], _SWAPPED)
        return builder.fmul(swapped, _FLOATS([-1.0, 1.0] * LANES), flags=_FUSABLE)

    return _LANES(_LANES), emit


@intrinsic
def powers(typing: Any, value: Any) -> Any:
    """Each value's squared magnitude, as both of its parts."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        squares = builder.fmul(given[0], given[0])
        return builder.fadd(squares, _shuffled(builder, squares, _SWAPPED))

    return _LANES(_LANES), emit


@intrinsic
def larger(typing: Any, first: Any, second: Any) -> Any:
    """Part by part. A comparison and a choice would compile to a masked store, which is slow."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS, _FLOATS])
        maximum = cgutils.get_or_insert_function(builder.module, kind, f"llvm.maxnum.v{2 * LANES}f32")
        return builder.call(maximum, given, fastmath=("nnan",))

    return _LANES(_LANES, _LANES), emit
