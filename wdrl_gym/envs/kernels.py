"""The one implementation of the step, compiled, and the two loops around it.

`_step` moves a block of episodes through one stage. The block is a matrix with one column for each episode, so
that the innermost loops run along episodes and vectorise. `advance` feeds it actions from outside, for the
environments and the game; `simulate` feeds it an affine policy and accumulates moments, for Monte Carlo.

Randomness is a hash of (episode key, stage). An episode therefore draws the same numbers in any environment,
batch or thread, and under any policy.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..compiled import compiled

Keys = NDArray[np.uint64]
Mask = NDArray[np.bool_]

BLOCK = 256
BLAS_FROM = 200  # entries of a matrix, above which BLAS beats the plain loops
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
FUSED = {"contract"}


class Model(NamedTuple):
    """A problem and its adversary as matrices on the block's rows. The middle four are tables over stages."""

    plant: Array  # (n, n + m + k): next x from (x, u, w)
    weights: Array  # (n + m, n + m): the stage cost, as a form in (x, u)
    decision: Array  # (L, k + m, 1 + n + m): the mean move, and the whitened u - u*, from (1, x, u)
    blend: Array  # (L, k, 1 + 2 k): w from (1, sample, mean move)
    scatter: Array  # (L,): the variance of the moves about their mean
    samples: Array  # (1 or N, M, k)
    box: Array  # (n,): an episode ends when |x| passes it
    price: float
    horizon: int


class Batch(NamedTuple):
    """Episodes, each with its own clock. `advance` reads the first six and writes what follows from them."""

    observation: Array  # (E, n + 1)
    stage: NDArray[np.int64]
    key: Keys
    running: Mask
    action: Array  # (E, m)
    given: Array  # (E, k) disturbances to apply as they are, or (0, k) to let the adversary play
    disturbance: Array  # (E, k)
    scores: Array  # (4, E): reward, cost, transport cost, regret
    ended: Mask
    diverged: Mask
    successor: Array  # (E, n)
    scratch: Array  # (block_rows * min(E, BLOCK),)


def block_rows(n: int, m: int, k: int) -> int:
    """The height of a block; `_rows` gives its layout."""
    return 3 * (n + m + k) + 5


@compiled()
def _rows(n: int, m: int, k: int) -> tuple[int, ...]:
    """Where each part of the block starts. The row before the sample holds ones too."""
    one, x = 0, 1
    u = x + n
    w = u + m
    sample = w + k + 1
    move = sample + k
    error = move + k
    weighted = error + m
    successor = weighted + n + m
    return one, x, u, w, sample, move, error, weighted, successor, successor + n


@compiled()
def _hash(key: np.uint64, counter: int) -> np.uint64:
    """Output number `counter` of the SplitMix64 stream that starts at `key`."""
    z = key + np.uint64(counter) * GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@compiled()
def _uniform(key: np.uint64, counter: int) -> float:
    return np.int64(_hash(key, counter) >> np.uint64(11)) * 2.0**-53


@compiled()
def sample_index(key: np.uint64, stage: int, count: int) -> int:
    """Which of `count` samples an episode draws at a stage."""
    return int(_uniform(key, stage + 1) * count)


@compiled()
def sample_indices(keys: Keys, stages: NDArray[np.int64], count: int) -> NDArray[np.int64]:
    """`sample_index` for each episode."""
    indices = np.empty(len(keys), np.int64)
    for e in range(len(keys)):
        indices[e] = sample_index(keys[e], stages[e], count)
    return indices


@compiled()
def begin(keys: Keys, normals: Array) -> None:
    """Replace each key by that of its next episode, and draw that episode's standard normals."""
    for e in range(len(keys)):
        keys[e] = _hash(keys[e], -(2**62))
        for i in range(normals.shape[1]):
            radius = np.sqrt(-2 * np.log(1 - _uniform(keys[e], -2 * i)))
            normals[e, i] = radius * np.cos(2 * np.pi * _uniform(keys[e], -2 * i - 1))


@compiled(fastmath=FUSED)
def _apply(matrix: Array, block: Array, source: int, target: int) -> None:
    """Set the rows from `target` on to the matrix times the rows from `source` on."""
    height, width = matrix.shape
    count = block.shape[1]
    if matrix.size > BLAS_FROM:
        np.dot(matrix, block[source : source + width], block[target : target + height])
        return
    for i in range(height):
        row = target + i
        for e in range(count):
            block[row, e] = 0.0
        for j in range(width):
            factor = matrix[i, j]
            if factor != 0:
                for e in range(count):
                    block[row, e] += factor * block[source + j, e]


@compiled(fastmath=FUSED)
def _inner(block: Array, left: int, right: int, size: int, start: float, target: int) -> None:
    """Set the row `target` to `start` plus each episode's inner product of two groups of rows."""
    for e in range(block.shape[1]):
        block[target, e] = start
    for i in range(size):
        for e in range(block.shape[1]):
            block[target, e] += block[left + i, e] * block[right + i, e]


@compiled()
def _step(
    plant: Array, weights: Array, decision: Array, blend: Array, scatter: float, block: Array, moves: bool
) -> None:
    """From the rows of ones, x, u and the sample, fill in w, the next x, cost, transport cost and regret.

    Unless the adversary `moves`, w is already in place and nothing is paid for it.
    """
    n, k = len(plant), len(blend)
    m = len(weights) - n
    one, x, _, w, sample, move, error, weighted, successor, score = _rows(n, m, k)
    _apply(decision, block, one, move)
    if moves:
        _apply(blend, block, sample - 1, w)
    _apply(plant, block, x, successor)
    _apply(weights, block, x, weighted)
    _inner(block, x, weighted, n + m, 0.0, score)
    # The move is the gradient of a convex function, so W2^2 is its mean square over the samples.
    _inner(block, move, move, k * moves, scatter * moves, score + 1)
    _inner(block, error, error, m, 0.0, score + 2)


@compiled()
def _by_row(stages: NDArray[np.int64], running: Mask, layer: int) -> NDArray[np.int64]:
    """The running episodes, ordered so that those which share a row of the tables stand together."""
    buckets = 1
    while buckets < min(len(stages), 4096):
        buckets *= 2
    starts = np.empty(buckets + 1, np.int64)
    for b in range(buckets + 1):
        starts[b] = 0
    for e in range(len(stages)):
        starts[(max(stages[e] - layer, 0) & (buckets - 1)) + 1] += running[e]
    for b in range(buckets):
        starts[b + 1] += starts[b]
    order = np.empty(starts[buckets], np.int64)
    for e in range(len(stages)):
        if running[e]:
            b = max(stages[e] - layer, 0) & (buckets - 1)
            order[starts[b]] = e
            starts[b] += 1
    return order


@compiled()
def advance(model: Model, batch: Batch) -> int:
    """Step every running episode, and return how many ended.

    If any result is not finite, return -1 - that episode's index, with all the episodes as they were.
    """
    plant, weights, decision, blend, scatter, samples, box, price, horizon = model
    (observation, stages, keys, running, action, given, disturbance, scores, ended, diverged, after, scratch) = batch
    n, m, k = len(plant), action.shape[1], samples.shape[2]
    one, x, u, w, sample, _, _, _, successor, score = _rows(n, m, k)
    layer, moves = horizon - len(decision), len(given) == 0
    order = _by_row(stages, running, layer)
    first = 0
    e: int | np.uintp  # An unsigned index spares the check for a negative one.
    while first < len(order):
        row, count = max(stages[order[first]] - layer, 0), 1
        while count < min(BLOCK, len(order) - first) and max(stages[order[first + count]] - layer, 0) == row:
            count += 1
        block = scratch[: (score + 3) * count].reshape((score + 3, count))
        for c in range(count):
            e = np.uintp(order[first + c])
            block[one, c] = block[sample - 1, c] = 1.0
            for i in range(n):
                block[x + i, c] = observation[e, i]
            for i in range(m):
                block[u + i, c] = action[e, i]
            if moves:
                drawn = np.uintp(sample_index(keys[e], stages[e], samples.shape[1]))
                for i in range(k):
                    block[sample + i, c] = samples[np.uintp(min(stages[e], len(samples) - 1)), drawn, i]
            else:
                for i in range(k):
                    block[w + i, c] = given[e, i]
        _step(plant, weights, decision[row], blend[row], scatter[row], block, moves)
        for c in range(count):
            e = np.uintp(order[first + c])
            cost, transport, regret = block[score, c], block[score + 1, c], block[score + 2, c]
            scores[0, e], scores[1, e], scores[2, e], scores[3, e] = (price * transport - cost, cost, transport, regret)
            size = abs(cost) + price * transport + regret
            for i in range(n):
                after[e, i] = block[successor + i, c]
                size += after[e, i] * after[e, i]
            for i in range(k):
                disturbance[e, i] = block[w + i, c]
            if not size < 1e280:
                return -1 - int(order[first + c])
        first += count

    total = 0
    for e in range(len(stages)):
        ended[e] = diverged[e] = False
        if running[e]:
            for i in range(n):
                observation[e, i] = after[e, i]
                diverged[e] |= abs(after[e, i]) > box[i]
            stages[e] += 1
            observation[e, n] = (horizon - stages[e]) / horizon
            ended[e] = diverged[e] or stages[e] == horizon
            running[e] = not ended[e]
            total += ended[e]
        else:
            scores[0, e] = scores[1, e] = scores[2, e] = scores[3, e] = 0.0
    return total


@compiled(fastmath={"contract", "reassoc"})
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


@compiled(fastmath={"contract", "reassoc"})
def _add_products(work: Array, product: Array, sums: Array) -> None:
    """Add the sums of the deviations' products, and of their squares, to the lower triangles of `sums`."""
    n = len(product)
    if n * n > BLAS_FROM:
        for power in range(2):
            np.dot(work[:n], work[:n].T, product)
            for i in range(n):
                for j in range(i + 1):
                    sums[power, i, j] += product[i, j]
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
    model: Model, gains: Array, keys: Keys, states: Array, costs: Array, centers: Array, sums: Array, products: Array
) -> None:
    """Run whole episodes of the policy u = gains (1, x), with no box, from `states` to their last states.

    `costs` receives each episode's stage costs less the adversary's payments. With d the deviation of
    (x, u, w) from `centers` (N + 1, n + m + k), `sums` (N + 1, 2, n + m + k) gathers d and d^2, and
    `products` (N + 1, 2, n, n) gathers the state's d d' and its square.
    """
    plant, weights, decision, blend, scatter, samples, _, price, horizon = model
    n, m, k = len(plant), gains.shape[1], samples.shape[2]
    one, x, u, _, sample, _, _, _, successor, score = _rows(n, m, k)
    product = np.empty((n, n))
    for first in range(0, len(keys), BLOCK):
        key, cost = keys[first : first + BLOCK], costs[first : first + BLOCK]
        count = len(key)
        block, work, drawn = (np.empty((score + 3, count)), np.empty((n + m + k, count)), np.empty(count, np.uintp))
        for e in range(count):
            block[one, e] = block[sample - 1, e] = 1.0
            for i in range(n):
                block[x + i, e] = states[first + e, i]
        for t in range(horizon):
            _apply(gains[max(t - horizon + len(gains), 0)], block, one, u)
            points = samples[min(t, len(samples) - 1)]
            for e in range(count):
                drawn[e] = sample_index(key[e], t, len(points))
            for i in range(k):
                for e in range(count):
                    block[sample + i, e] = points[drawn[e], i]
            row = max(t - horizon + len(decision), 0)
            _step(plant, weights, decision[row], blend[row], scatter[row], block, True)
            _add_moments(block, x, centers[t], work, sums[t])
            _add_products(work, product, products[t])
            for e in range(count):
                cost[e] += block[score, e] - price * block[score + 1, e]
            for i in range(n):
                for e in range(count):
                    block[x + i, e] = block[successor + i, e]
        _add_moments(block, x, centers[horizon, :n], work, sums[horizon])
        _add_products(work, product, products[horizon])
        for e in range(count):
            for i in range(n):
                states[first + e, i] = block[x + i, e]
