"""Whole episodes of an affine policy, summed into moments."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....compiled import compiled, compiled_row_index, helper, product
from .draws import Keys, draw_states, sample_index, sensor_noise
from .products import BLAS_FROM, apply, gather, inner

BLOCK = 256  # episodes that are stepped together
PANEL = 40  # rows of a symmetric product that are computed at once, which skips most of its upper half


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


@helper()
def _apply_triangle(matrix: Array, block: Array, buffer: Array, target: int) -> None:
    """`apply` to the block's first rows, for a lower triangle."""
    for top in range(0, len(matrix), PANEL):
        end = min(top + PANEL, len(matrix))
        panel = buffer[: (end - top) * end].reshape((end - top, end))
        for i in range(top, end):
            for j in range(end):
                panel[i - top, j] = matrix[i, j]
        apply(panel, block, 0 * top, target + top)


class LoopModel(NamedTuple):
    """A `LinearLoop` as the kernel takes it. The first four are tables over the stages."""

    transitions: Array  # (L, n, n + 1)
    kicks: Array  # (L, n + k, k): what a sample adds to the next state, and to the disturbance
    costs: Array  # (L, n + 1, n + 1), as a lower triangle
    noises: Array  # (L, n, p): what the sensors' noise adds to the next state
    samples: Array
    initial: Array
    horizon: int


@compiled()
def simulate(
    loop: LoopModel, keys: Keys, states: Array, costs: Array, centers: Array, sums: Array, products: Array
) -> None:
    """Run the whole episodes that follow `keys`, with no bounds on the state.

    `states` receives the last states, and `costs` each episode's stage costs minus the adversary's payments.
    With d the deviation from `centers` (N + 1, n + k) of the state and of the sample's part of the disturbance,
    `sums` (N + 1, 2, n + k) gathers d and d^2, and `products` (N + 1, 2, n, n) the state's d d' and its square.
    """
    n, horizon, (_, sample_count, k) = states.shape[1], loop.horizon, loop.samples.shape
    # Where each part of a block starts. A literal row number would compile its own copy of the loops.
    x = 0 * n
    kick = x + n + 1
    sample = kick + n + k
    image = sample + k
    stage_cost = image + n + 1
    buffer = np.empty(PANEL * (n + 1))
    kicks = np.empty((min(sample_count, BLOCK), n + k))
    draw_states(keys, loop.initial, states)
    for first in range(0, len(keys), BLOCK):
        key, cost = keys[first : first + BLOCK], costs[first : first + BLOCK]
        count = len(key)
        block = np.empty((stage_cost + 1, count))
        work = np.empty((max(n, k), count))
        drawn = np.empty(count, np.uintp)
        for e in range(count):
            block[n, e] = 1.0
            for i in range(n):
                block[i, e] = states[first + e, i]
        for t in range(horizon + 1):
            _add_moments(block, x, centers[t, :n], work, sums[t], x)
            _add_products(work, buffer, products[t])
            if t == horizon:
                break
            points, row = loop.samples[t % len(loop.samples)], compiled_row_index(t - horizon + len(loop.costs), 1)
            for e in range(count):
                drawn[e] = sample_index(key[e], t, sample_count)
            if sample_count <= BLOCK:  # Then it is less work to multiply each sample than each episode's.
                product(points, loop.kicks[row].T, kicks)
                gather(kicks, drawn, n + k, block, kick)
            else:
                gather(points, drawn, k, block, sample)
                apply(loop.kicks[row], block, sample, kick)
            _add_moments(block, kick + n, centers[t, n:], work, sums[t], n)
            _apply_triangle(loop.costs[row], block, buffer, image)
            inner(block, x, image, n + 1, stage_cost)
            for e in range(count):
                cost[e] += block[stage_cost, e]
            apply(loop.transitions[row], block, x, image)
            for i in range(n):
                for e in range(count):
                    block[i, e] = block[image + i, e] + block[kick + i, e]
            for sensor in range(loop.noises.shape[2]):
                for e in range(count):
                    noise = sensor_noise(key[e], t, sensor)
                    for i in range(n):
                        block[i, e] += loop.noises[row, i, sensor] * noise
        for e in range(count):
            for i in range(n):
                states[first + e, i] = block[i, e]
