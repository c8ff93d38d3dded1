"""Whole episodes of an affine policy, summed into moments."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...compiled import compiled, helper
from .draws import Keys, draw_states, sample_index
from .products import BLAS_FROM, apply, gather, inner, product

BLOCK = 256  # episodes that are stepped together
PANEL = 48  # rows of a symmetric product that are computed at once, which skips most of its upper half


@helper(fastmath={"contract", "reassoc"})
def _add_moments(block: Array, source: int, center: Array, work: Array, sums: Array, at: int) -> None:
    """Leave the deviations from `center` in `work`, and add their sums and sums of squares to `sums` from `at`."""
    for i in range(len(center)):
        first = second = 0.0
        shift = center[i]
        for e in range(block.shape[1]):
            deviation = block[source + i, e] - shift
            work[i, e] = deviation
            first += deviation
            second += deviation * deviation
        sums[0, at + i] += first
        sums[1, at + i] += second


@helper(fastmath={"contract", "reassoc"})
def _add_products(work: Array, buffer: Array, sums: Array) -> None:
    """Add the sums of the deviations' products, and of their squares, to the lower triangles of `sums`."""
    n = sums.shape[1]
    if n * n > BLAS_FROM:
        for power in range(2):
            for top in range(0, n, PANEL):
                end = min(top + PANEL, n)
                panel = buffer[: (end - top) * end].reshape((end - top, end))
                product(work[top:end], work[:end].T, panel)
                for i in range(top, end):
                    for j in range(i + 1):
                        sums[power, i, j] += panel[i - top, j]
            for i in range(n):
                for e in range(work.shape[1]):
                    work[i, e] *= work[i, e]
        return
    for i in range(n):
        for j in range(i + 1):
            first = second = 0.0
            for e in range(work.shape[1]):
                term = work[i, e] * work[j, e]
                first += term
                second += term * term
            sums[0, i, j] += first
            sums[1, i, j] += second


class LoopModel(NamedTuple):
    """The step's matrices with an affine policy put in. Both are tables over the stages."""

    matrices: Array  # (L, m + k + n, 1 + n + k): (u, w, next x) from (1, x, sample)
    costs: Array  # (L, 1 + n, 1 + n): the stage cost less the adversary's payment, as a form in (1, x)
    samples: Array
    initial: Array
    horizon: int


@compiled()
def simulate(
    loop: LoopModel, keys: Keys, states: Array, costs: Array, centers: Array, sums: Array, products: Array
) -> None:
    """Run the whole episodes that follow `keys`, with no box.

    `states` receives the last states, and `costs` each episode's stage costs less the adversary's payments.
    With d the deviation of (x, u, w) from `centers` (N + 1, n + m + k), `sums` (N + 1, 2, n + m + k) gathers
    d and d^2, and `products` (N + 1, 2, n, n) gathers the state's d d' and its square.
    """
    n, k, horizon = states.shape[1], loop.samples.shape[2], loop.horizon
    # Where each part of a block starts. A literal row number would compile its own copy of the loops.
    one = 0 * n
    x = one + 1
    sample = x + n
    outputs = sample + k
    weighted = outputs + loop.matrices.shape[1]
    successor = weighted - n
    stage_cost = weighted + 1 + n
    buffer = np.empty(PANEL * n)
    draw_states(keys, loop.initial, states)
    for first in range(0, len(keys), BLOCK):
        key, cost = keys[first : first + BLOCK], costs[first : first + BLOCK]
        count = len(key)
        block = np.empty((stage_cost + 1, count))
        work = np.empty((centers.shape[1], count))
        drawn = np.empty(count, np.uintp)
        for e in range(count):
            block[one, e] = 1.0
            for i in range(n):
                block[x + i, e] = states[first + e, i]
        for t in range(horizon + 1):
            _add_moments(block, x, centers[t, :n], work, sums[t], one)
            _add_products(work, buffer, products[t])
            if t == horizon:
                break
            points = loop.samples[min(t, len(loop.samples) - 1)]
            for e in range(count):
                drawn[e] = sample_index(key[e], t, len(points))
            gather(points, drawn, k, block, sample)
            row = max(t - horizon + len(loop.matrices), 0)
            apply(loop.matrices[row], block, one, outputs)
            apply(loop.costs[row], block, one, weighted)
            inner(block, one, weighted, 1 + n, 0.0, stage_cost)
            _add_moments(block, outputs, centers[t, n:], work, sums[t], n)
            for e in range(count):
                cost[e] += block[stage_cost, e]
            for i in range(n):
                for e in range(count):
                    block[x + i, e] = block[successor + i, e]
        for e in range(count):
            for i in range(n):
                states[first + e, i] = block[x + i, e]
