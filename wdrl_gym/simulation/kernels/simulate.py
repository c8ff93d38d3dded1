"""Whole episodes of an affine policy, summed into moments."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...compiled import compiled, helper
from .draws import Keys, begin, sample_index
from .step import BLAS_FROM, BLOCK, StepModel, apply, gather, product, rows, step

PANEL = 48  # rows of a symmetric product that are computed at once, which skips most of its upper half


@helper(fastmath={"contract", "reassoc"})
def _add_moments(block: Array, source: int, center: Array, work: Array, sums: Array) -> None:
    """Leave the deviations from `center` in `work`, and add their sums and sums of squares to `sums`."""
    for i in range(len(center)):
        first = second = 0.0
        shift = center[i]
        for e in range(block.shape[1]):
            deviation = block[source + i, e] - shift
            work[i, e] = deviation
            first += deviation
            second += deviation * deviation
        sums[0, i] += first
        sums[1, i] += second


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


@compiled()
def simulate(
    model: StepModel,
    gains: Array,
    keys: Keys,
    states: Array,
    costs: Array,
    centers: Array,
    sums: Array,
    products: Array,
) -> None:
    """Run whole episodes of the policy u = gains (1, x), with no box, from the episodes that follow `keys`.

    `states` receives the last states, and `costs` each episode's stage costs less the adversary's payments.
    With d the deviation of (x, u, w) from `centers` (N + 1, n + m + k), `sums` (N + 1, 2, n + m + k) gathers
    d and d^2, and `products` (N + 1, 2, n, n) gathers the state's d d' and its square.
    """
    plant, decision, samples, price, horizon = model.plant, model.decision, model.samples, model.price, model.horizon
    n, m, k = len(plant), gains.shape[1], samples.shape[2]
    one, x, u, _, sample, _, _, _, successor, score = rows(n, m, k)
    buffer = np.empty(PANEL * n)
    moves: Any = np.bool_(True)  # A literal True would compile the step once more.
    for e in range(len(keys)):
        keys[e] = begin(keys[e], model.initial, states, e)
    for first in range(0, len(keys), BLOCK):
        key, cost = keys[first : first + BLOCK], costs[first : first + BLOCK]
        count = len(key)
        block, work, drawn = (np.empty((score + 3, count)), np.empty((n + m + k, count)), np.empty(count, np.uintp))
        for e in range(count):
            block[one, e] = block[sample - 1, e] = 1.0
            for i in range(n):
                block[x + i, e] = states[first + e, i]
        for t in range(horizon):
            apply(gains[max(t - horizon + len(gains), 0)], block, one, u)
            points = samples[min(t, len(samples) - 1)]
            for e in range(count):
                drawn[e] = sample_index(key[e], t, len(points))
            gather(points, drawn, k, block, sample)
            row = max(t - horizon + len(decision), 0)
            step(plant, model.Q, model.R, decision[row, :k], model.blend[row], model.scatter[row], block, moves)
            _add_moments(block, x, centers[t], work, sums[t])
            _add_products(work, buffer, products[t])
            for e in range(count):
                cost[e] += block[score, e] - price * block[score + 1, e]
            for i in range(n):
                for e in range(count):
                    block[x + i, e] = block[successor + i, e]
        _add_moments(block, x, centers[horizon, :n], work, sums[horizon])
        _add_products(work, buffer, products[horizon])
        for e in range(count):
            for i in range(n):
                states[first + e, i] = block[x + i, e]
