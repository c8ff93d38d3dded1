"""Products on a block of episodes: plain loops for small matrices, and BLAS for large ones."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from ....arrays import Array
from ....compiled import helper, product

Slots = NDArray[np.uintp]  # An unsigned index spares the check for a negative one.

BLAS_FROM = 200  # entries of a matrix, above which BLAS beats the plain loops on a block of episodes

LANES = 16  # numbers that `lane_product` computes at once


@helper(fastmath={"contract"})
def apply(matrix: Array, block: Array, source: int, target: int) -> None:
    """Set the rows from `target` on to the matrix times the rows from `source` on.

    A block has one column for each episode, so that the innermost loops run along the episodes and vectorise.
    """
    height, width = matrix.shape
    if matrix.size > BLAS_FROM:
        product(matrix, block[source : source + width], block[target : target + height])
        return
    for i in range(height):
        row = np.uintp(target + i)
        # Three terms a pass, since storing the row costs more than the arithmetic. Spare terms weigh zero.
        for j in range(0, width, 3):
            second, third = min(j + 1, width - 1), min(j + 2, width - 1)
            a, b, c = matrix[i, j], matrix[i, second] * (second > j), matrix[i, third] * (third > second)
            p, q, r = np.uintp(source + j), np.uintp(source + second), np.uintp(source + third)
            if j == 0:
                for e in range(block.shape[1]):
                    block[row, e] = 0.0 + a * block[p, e] + b * block[q, e] + c * block[r, e]
            elif a != 0 or b != 0 or c != 0:
                for e in range(block.shape[1]):
                    block[row, e] = block[row, e] + a * block[p, e] + b * block[q, e] + c * block[r, e]


@helper(fastmath={"contract"})
def inner(block: Array, left: int, right: int, size: int, target: int) -> None:
    """Set the row `target` to each episode's inner product of two groups of rows."""
    row = np.uintp(target)
    for i in range(0, max(size, 1), 2):  # Two terms a pass. A spare one reads the row of ones, and weighs zero.
        a, b = i < size, i + 1 < size
        p, q = np.uintp((left + i) * a), np.uintp((right + i) * a)
        r, s = np.uintp((left + i + 1) * b), np.uintp((right + i + 1) * b)
        if i == 0:
            for e in range(block.shape[1]):
                block[row, e] = a * block[p, e] * block[q, e] + b * block[r, e] * block[s, e]
        else:
            for e in range(block.shape[1]):
                block[row, e] = block[row, e] + block[p, e] * block[q, e] + b * block[r, e] * block[s, e]


@helper()
def gather(array: Array, slots: Slots, width: int, block: Array, target: int) -> None:
    """Copy the chosen rows of an array into the columns of a block."""
    for i in range(width):
        for c in range(block.shape[1]):
            block[target + i, c] = array[slots[c], i]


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
