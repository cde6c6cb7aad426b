"""Eight floats as one value. LLVM maps it to whatever vector registers the processor has.

Compilers vectorise a loop over 20 or 30 columns poorly: the set-up and the remainder outweigh the body.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    pass


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _Lanes("lanes")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    matrix = context.make_array(signature.args[0])(context, builder, arguments[0])
    pointer = cgutils.get_item_pointer(context, builder, signature.args[0], matrix, arguments[1:3])
    return builder.bitcast(pointer, _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Return `matrix[row, column : column + 8]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _lanes(matrix, types.intp, types.intp), generate


@intrinsic
def store(typing: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    """Set `matrix[row, column : column + 8]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(matrix, types.intp, types.intp, _lanes), generate


@intrinsic
def short_loops(typing: Any) -> Any:
    """Stop LLVM from unrolling the calling function's loops: they run a few times, and it only adds set-up."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def zeros(typing: Any) -> Any:
    return _lanes(), lambda *_: ir.Constant(_VECTOR, [0.0] * LANES)


@intrinsic
def leading(typing: Any, value: Any, count: Any) -> Any:
    """Return `value` with zeros after its first `count` lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        indices = ir.VectorType(arguments[1].type, LANES)
        counts = ir.Constant(indices, ir.Undefined)
        for lane in range(LANES):
            counts = builder.insert_element(counts, arguments[1], ir.IntType(32)(lane))
        kept = builder.icmp_signed("<", ir.Constant(indices, list(range(LANES))), counts)
        return builder.select(kept, arguments[0], ir.Constant(_VECTOR, [0.0] * LANES))

    return _lanes(_lanes, types.intp), generate


@intrinsic
def sum_lanes(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, index = arguments[0], ir.IntType(32)
        for half in (4, 2, 1):
            turned = ir.Constant(ir.VectorType(index, LANES), [lane ^ half for lane in range(LANES)])
            value = builder.fadd(value, builder.shuffle_vector(value, value, turned))
        return builder.extract_element(value, index(0))

    return types.float64(_lanes), generate


@intrinsic
def fused(typing: Any, total: Any, scale: Any, value: Any) -> Any:
    """Return `total + scale * value`. `scale` is one float, or eight."""
    single = scale != _lanes

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        spread = ir.Constant(_VECTOR, ir.Undefined) if single else arguments[1]
        for lane in range(LANES if single else 0):
            spread = builder.insert_element(spread, arguments[1], ir.IntType(32)(lane))
        product = builder.fmul(spread, arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return _lanes(_lanes, types.float64 if single else _lanes, _lanes), generate
