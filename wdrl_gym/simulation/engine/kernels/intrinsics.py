"""The few places where LLVM has to be told what it cannot find out by itself."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16  # numbers that `lane_product` computes at once


@intrinsic  # type: ignore[untyped-decorator]
def lane_product(_: Any, vector: Any, size: Any, matrix: Any, stride: Any, out: Any) -> Any:
    """out[j] = sum of vector[i] * matrix[i * stride + j] over i < size, for j < LANES. All three are addresses.

    LLVM does not vectorise so short a loop by itself.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        double, lanes = ir.DoubleType(), ir.VectorType(ir.DoubleType(), LANES)
        vector, matrix, out = (builder.inttoptr(each, double.as_pointer()) for each in arguments[::2])
        size, stride = arguments[1::2]
        total = cgutils.alloca_once_value(builder, lanes([0.0] * LANES))
        with cgutils.for_range(builder, size) as loop:
            factor = builder.load(builder.gep(vector, [loop.index]))
            factors = builder.insert_element(lanes(None), factor, ir.IntType(32)(0))
            factors = builder.shuffle_vector(factors, factors, ir.VectorType(ir.IntType(32), LANES)(None))
            row = builder.bitcast(builder.gep(matrix, [builder.mul(loop.index, stride)]), lanes.as_pointer())
            term = builder.fmul(factors, builder.load(row, align=8), flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), builder.bitcast(out, lanes.as_pointer()), align=8)

    return types.void(types.uintp, types.intp, types.uintp, types.intp, types.uintp), generate


@intrinsic  # type: ignore[untyped-decorator]
def assume_width(_: Any, array: Any, width: Any) -> Any:
    """Tell LLVM the length of an array's last axis, so that a constant one makes the addresses cheap."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        shape = cgutils.unpack_tuple(builder, context.make_array(array)(context, builder, arguments[0]).shape)
        builder.assume(builder.icmp_signed("==", shape[-1], arguments[1]))

    return types.void(array, types.intp), generate
