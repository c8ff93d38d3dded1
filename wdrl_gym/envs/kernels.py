"""The one implementation of the step, compiled, and the two loops around it.

`_step` moves a block of episodes through one stage. The block is a matrix with one column for each episode, so
that the innermost loops run along episodes and vectorise. `advance` feeds it actions from outside, for the
environments and the game; `simulate` feeds it an affine policy and accumulates moments, for Monte Carlo.

Randomness is a hash of (episode key, stage). An episode therefore draws the same numbers in any environment,
batch or thread, and under any policy.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.experimental import structref
from numpy.typing import NDArray

from ..arrays import Array
from ..compiled import compiled

Keys = NDArray[np.uint64]
Mask = NDArray[np.bool_]
Slots = NDArray[np.uintp]  # An unsigned index spares the check for a negative one.

BLOCK = 256
BUCKETS = 512
PANEL = 48  # rows of a symmetric product that are computed at once, which skips most of its upper half
BLAS_FROM = 200  # entries of a matrix, above which BLAS beats the plain loops
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
FUSED = {"contract"}


class Model(NamedTuple):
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
    order: Slots  # (E + BLOCK,)
    scratch: Array  # (block_rows * min(E, BLOCK),)


@structref.register
class _BoundType(types.StructRef):  # type: ignore[misc]
    pass


class Bound(structref.StructRefProxy):  # type: ignore[misc]
    """What `bind` returns."""


structref.define_proxy(Bound, _BoundType, ["model", "batch"])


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
def _begin(key: np.uint64, initial: Array, states: Array, e: int) -> np.uint64:
    """Draw the first state of the episode that follows `key` into a row of `states`, and return its key."""
    key, n, radius, angle = _hash(key, -(2**62)), initial.shape[1], 0.0, 0.0
    for i in range(n):
        states[e, i] = initial[n, i]
    for j in range(n):
        if j % 2 == 0:  # Box and Muller's pair of normals.
            radius, angle = np.sqrt(-2 * np.log(1 - _uniform(key, -j))), 2 * np.pi * _uniform(key, -j - 1)
        normal = radius * (np.sin(angle) if j % 2 else np.cos(angle))
        for i in range(n):
            states[e, i] += normal * initial[j, i]
    return key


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
    plant: Array, Q: Array, R: Array, decision: Array, blend: Array, scatter: float, block: Array, moves: bool
) -> None:
    """From the rows of ones, x, u and the sample, fill in w, the next x, cost, transport cost and regret.

    Unless the adversary `moves`, w is already in place and nothing is paid for it. The regret is left at zero
    if `decision` lacks its rows.
    """
    n, m, k = len(Q), len(R), len(blend)
    one, x, u, w, sample, move, error, weighted, successor, score = _rows(n, m, k)
    _apply(decision, block, one, move)
    if moves:
        _apply(blend, block, sample - 1, w)
    _apply(plant, block, x, successor)
    _apply(Q, block, x, weighted)
    _apply(R, block, u, weighted + n)
    _inner(block, x, weighted, n + m, 0.0, score)
    # The move is the gradient of a convex function, so W2^2 is its mean square over the samples.
    _inner(block, move, move, k * moves, scatter * moves, score + 1)
    _inner(block, error, error, len(decision) - k, 0.0, score + 2)


@compiled()
def _by_row(stages: NDArray[np.int64], running: Mask, layer: int, order: Slots) -> int:
    """List the running episodes so that those which share a row of the tables stand together; count them."""
    count, lowest, highest = 0, 2**62, 0
    for e in range(len(stages)):
        if running[e]:
            order[count] = e
            count += 1
            lowest, highest = min(lowest, stages[e]), max(highest, stages[e])
    if highest <= max(lowest, layer):
        return count
    starts = np.empty(BUCKETS + 1, np.int64)
    for b in range(BUCKETS + 1):
        starts[b] = 0
    for e in range(len(stages)):
        starts[max(stages[e] - layer, 0) % BUCKETS + 1] += running[e]
    for b in range(BUCKETS):
        starts[b + 1] += starts[b]
    for e in range(len(stages)):
        if running[e]:
            b = max(stages[e] - layer, 0) % BUCKETS
            order[starts[b]] = e
            starts[b] += 1
    return count


@compiled()
def _gather(array: Array, slots: Slots, width: int, block: Array, target: int) -> None:
    for i in range(width):
        for c in range(block.shape[1]):
            block[target + i, c] = array[slots[c], i]


@compiled()
def _scatter(block: Array, source: int, width: int, slots: Slots, array: Array) -> None:
    for i in range(width):
        for c in range(block.shape[1]):
            array[slots[c], i] = block[source + i, c]


@compiled()
def bind(model: Model, batch: Batch) -> Any:
    """Both behind one pointer: handing over their arrays one by one would take longer than a step."""
    return Bound(model, batch)


@compiled()
def restart(bound: Any, which: Mask) -> None:
    """Begin the next episode in these slots."""
    initial, batch = bound.model.initial, bound.batch
    seen, keys, scores, disturbance = batch.observation, batch.key, batch.scores, batch.disturbance
    for e in range(len(which)):
        if which[e]:
            keys[e] = _begin(keys[e], initial, seen, e)
            seen[e, -1], batch.stage[e], batch.running[e], batch.diverged[e] = 1.0, 0, True, False
            scores[0, e] = scores[1, e] = scores[2, e] = scores[3, e] = 0.0
            for i in range(disturbance.shape[1]):
                disturbance[e, i] = 0.0


@compiled()
def advance(bound: Any) -> int:
    """Step every running episode, and return how many ended.

    If any result is not finite, return -1 - that episode's index, with all the episodes as they were.
    """
    plant, Q, R, decision, blend, scatter, samples, _, box, values, offsets, surcharge, price, horizon = bound.model
    seen, stages, keys, running, action, given, disturbance, scores, ended, diverged, after, order, scratch = (
        bound.batch
    )
    n, m, (sets, size, k) = len(plant), action.shape[1], samples.shape
    one, x, u, w, sample, _, _, _, successor, score = _rows(n, m, k)
    layer, moves, points = horizon - len(decision), len(given) == 0, samples.reshape((sets * size, k))
    first, total, drawn = 0, _by_row(stages, running, layer, order), order[len(stages) :]
    while first < total:
        row, count = max(stages[order[first]] - layer, 0), 1
        while count < min(BLOCK, total - first) and max(stages[order[np.uintp(first + count)]] - layer, 0) == row:
            count += 1
        slots, block = order[first : first + count], scratch[: (score + 3) * count].reshape((score + 3, count))
        for c in range(count):
            block[one, c] = block[sample - 1, c] = 1.0
        _gather(seen, slots, n, block, x)
        _gather(action, slots, m, block, u)
        if moves:
            for c in range(count):
                stage = stages[slots[c]]
                drawn[c] = min(stage, sets - 1) * size + sample_index(keys[slots[c]], stage, size)
            _gather(points, drawn, k, block, sample)
        else:
            _gather(given, slots, k, block, w)
        _step(plant, Q, R, decision[row], blend[row], scatter[row], block, moves)
        _inner(block, successor, successor, n, 0.0, one)  # The ones are spent, and their row takes |next x|^2.
        for c in range(count):
            e, cost, transport, regret = slots[c], block[score, c], block[score + 1, c], block[score + 2, c]
            scores[0, e], scores[1, e], scores[2, e], scores[3, e] = price * transport - cost, cost, transport, regret
            if not abs(cost) + price * transport + regret + block[one, c] < 1e280:
                return -1 - int(e)
        _scatter(block, successor, n, slots, after)
        _scatter(block, w, k, slots, disturbance)
        first += count
    total = _commit(seen, stages, running, scores, ended, diverged, after, box, horizon)
    if total:
        _charge(seen, stages, ended, scores, values, offsets, surcharge, horizon)
    return total


@compiled()
def _charge(
    seen: Array,
    stages: NDArray[np.int64],
    ended: Mask,
    scores: Array,
    values: Array,
    offsets: Array,
    surcharge: float,
    horizon: int,
) -> None:
    """Charge each ended episode the optimal cost-to-go, which at the horizon is the terminal cost."""
    n = values.shape[1] - 1
    for e in range(len(stages)):
        if ended[e]:
            row = stages[e] - horizon + len(values) - 1
            charge = offsets[max(row, 0)] - min(row, 0) * values[0, n, n] + surcharge * (horizon - stages[e])
            row = max(row, 0)
            for i in range(n):
                slope = 2 * values[row, i, n]
                for j in range(n):
                    slope += values[row, i, j] * seen[e, j]
                charge += slope * seen[e, i]
            scores[0, e] -= charge
            scores[1, e] += charge


@compiled()
def _commit(
    seen: Array,
    stages: NDArray[np.int64],
    running: Mask,
    scores: Array,
    ended: Mask,
    diverged: Mask,
    after: Array,
    box: Array,
    horizon: int,
) -> int:
    """Move the running episodes to their next states, and end those that leave the box or the horizon."""
    n, total = len(box), 0
    for e in range(len(stages)):
        diverged[e] = False
    for i in range(n):
        limit = box[i]
        for e in range(len(stages)):
            if running[e]:
                seen[e, i] = after[e, i]
                if abs(after[e, i]) > limit:
                    diverged[e] = True
    for e in range(len(stages)):
        ends = False
        if running[e]:
            stage = stages[e] + 1
            stages[e], seen[e, n] = stage, (horizon - stage) / horizon
            if diverged[e] or stage == horizon:
                running[e], ends = False, True
                total += 1
        else:
            scores[0, e] = scores[1, e] = scores[2, e] = scores[3, e] = 0.0
        ended[e] = ends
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
def _add_products(work: Array, buffer: Array, sums: Array) -> None:
    """Add the sums of the deviations' products, and of their squares, to the lower triangles of `sums`."""
    n = sums.shape[1]
    if n * n > BLAS_FROM:
        for power in range(2):
            for top in range(0, n, PANEL):
                end = min(top + PANEL, n)
                product = buffer[: (end - top) * end].reshape((end - top, end))
                np.dot(work[top:end], work[:end].T, product)
                for i in range(top, end):
                    for j in range(i + 1):
                        sums[power, i, j] += product[i - top, j]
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
    model: Model, gains: Array, keys: Keys, states: Array, costs: Array, centers: Array, sums: Array, products: Array
) -> None:
    """Run whole episodes of the policy u = gains (1, x), with no box, from the episodes that follow `keys`.

    `states` receives the last states, and `costs` each episode's stage costs less the adversary's payments. With d the deviation of
    (x, u, w) from `centers` (N + 1, n + m + k), `sums` (N + 1, 2, n + m + k) gathers d and d^2, and
    `products` (N + 1, 2, n, n) gathers the state's d d' and its square.
    """
    plant, Q, R, decision, blend, scatter, samples, initial, _, _, _, _, price, horizon = model
    n, m, k = len(plant), gains.shape[1], samples.shape[2]
    one, x, u, _, sample, _, _, _, successor, score = _rows(n, m, k)
    product = np.empty(PANEL * n)
    for e in range(len(keys)):
        keys[e] = _begin(keys[e], initial, states, e)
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
            _gather(points, drawn, k, block, sample)
            row = max(t - horizon + len(decision), 0)
            _step(plant, Q, R, decision[row, :k], blend[row], scatter[row], block, horizon > 0)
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
