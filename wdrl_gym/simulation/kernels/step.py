"""One stage for a block of episodes.

A block is a matrix with one column for each episode, so that the innermost loops run along the episodes and
vectorise.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array
from ...compiled import compiled, helper

Slots = NDArray[np.uintp]  # An unsigned index spares the check for a negative one.

BLOCK = 256
BLAS_FROM = 200  # entries of a matrix, above which BLAS beats the plain loops


class StepModel(NamedTuple):
    """A problem and its adversary as matrices on the block's rows. L counts a table's stages."""

    plant: Array  # (n, n + m + k): next x from (x, u, w)
    Q: Array
    R: Array
    decision: Array  # (L, k + m, 1 + n + m): the mean move, and the whitened u - u*, from (1, x, u)
    blend: Array  # (L, k, 1 + 2 k): w from (1, sample, mean move)
    scatter: Array  # (L,): the variance of the moves about their mean
    samples: Array  # (1 or N, M, k)
    initial: Array  # (n + 1, n): a root of the first state's covariance, above its mean
    box: Array  # (n,): an episode ends when |x| passes it
    values: Array  # with `offsets`, the optimal cost-to-go as `Recursion` holds it
    offsets: Array
    surcharge: float  # for each stage that an early end skips
    price: float
    horizon: int


def block_rows(n: int, m: int, k: int) -> int:
    """The height of a block; `rows` gives its layout."""
    return 3 * (n + m + k) + 5


@helper()
def rows(n: int, m: int, k: int) -> tuple[int, ...]:
    """Where each part of the block starts. The row before the sample holds ones too."""
    one = 0 * n  # Each literal row number would compile its own copy of the loops.
    x = one + 1
    u = x + n
    w = u + m
    sample = w + k + 1
    move = sample + k
    error = move + k
    weighted = error + m
    successor = weighted + n + m
    return one, x, u, w, sample, move, error, weighted, successor, successor + n


@compiled(no_cpython_wrapper=True, _nrt=True)
def product(left: Array, right: Array, out: Array) -> None:
    """BLAS, for the helpers: Numba's own wrapper of it may allocate."""
    np.dot(left, right, out)


@helper(fastmath={"contract"})
def apply(matrix: Array, block: Array, source: int, target: int) -> None:
    """Set the rows from `target` on to the matrix times the rows from `source` on."""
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
def inner(block: Array, left: int, right: int, size: int, start: float, target: int) -> None:
    """Set the row `target` to `start` plus each episode's inner product of two groups of rows."""
    row = np.uintp(target)
    for i in range(0, max(size, 1), 2):  # Two terms a pass. A spare one reads the row of ones, and weighs zero.
        a, b = i < size, i + 1 < size
        p, q = np.uintp((left + i) * a), np.uintp((right + i) * a)
        r, s = np.uintp((left + i + 1) * b), np.uintp((right + i + 1) * b)
        if i == 0:
            for e in range(block.shape[1]):
                block[row, e] = start + a * block[p, e] * block[q, e] + b * block[r, e] * block[s, e]
        else:
            for e in range(block.shape[1]):
                block[row, e] = block[row, e] + block[p, e] * block[q, e] + b * block[r, e] * block[s, e]


@helper()
def gather(array: Array, slots: Slots, width: int, block: Array, target: int) -> None:
    for i in range(width):
        for c in range(block.shape[1]):
            block[target + i, c] = array[slots[c], i]


@helper()
def step(
    plant: Array,
    Q: Array,
    R: Array,
    decision: Array,
    blend: Array,
    scatter: float,
    block: Array,
    moves: bool,
) -> None:
    """From the rows of ones, x, u and the sample, fill in w, the next x, cost, transport cost and regret.

    Unless the adversary `moves`, w is already in place and nothing is paid for it. The regret is left at zero
    if `decision` lacks its rows.
    """
    n, m, k = len(Q), len(R), len(blend)
    one, x, u, w, sample, move, error, weighted, successor, score = rows(n, m, k)
    apply(decision, block, one, move)
    if moves:
        apply(blend, block, sample - 1, w)
    apply(plant, block, x, successor)
    apply(Q, block, x, weighted)
    apply(R, block, u, weighted + n)
    inner(block, x, weighted, n + m, 0.0, score)
    # The move is the gradient of a convex function, so W2^2 is its mean square over the samples.
    inner(block, move, move, k * moves, scatter * moves, score + 1)
    inner(block, error, error, len(decision) - k, 0.0, score + 2)
