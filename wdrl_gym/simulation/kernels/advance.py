"""Stepping a batch of episodes, each with its own clock, on actions from outside."""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.experimental import structref
from numpy.typing import NDArray

from ...arrays import Array
from ...compiled import compiled, helper
from .draws import Keys, begin, sample_index
from .step import BLOCK, Slots, StepModel, gather, inner, rows, step

Mask = NDArray[np.bool_]

BUCKETS = 256
REWARD, COST, TRANSPORT, REGRET = range(4)  # the rows of a batch's scores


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
    order: Slots  # (2 E + BUCKETS + 1,): the running episodes, then room to work
    scratch: Array  # (block_rows * min(E, BLOCK),)


@structref.register
class _BoundType(types.StructRef):  # type: ignore[misc]
    pass


class Bound(structref.StructRefProxy):  # type: ignore[misc]
    """What `bind` returns."""


structref.define_proxy(Bound, _BoundType, ["model", "batch"])


@compiled()
def bind(model: StepModel, batch: Batch) -> Any:
    """Both behind one pointer: handing over their arrays one by one would take longer than a step."""
    return Bound(model, batch)


@compiled()
def restart(bound: Any, which: Mask) -> None:
    """Begin the next episode in these slots."""
    initial, batch = bound.model.initial, bound.batch
    seen, keys, scores, disturbance = batch.observation, batch.key, batch.scores, batch.disturbance
    for e in range(len(which)):
        if which[e]:
            keys[e] = begin(keys[e], initial, seen, e)
            seen[e, -1], batch.stage[e], batch.running[e], batch.diverged[e] = 1.0, 0, True, False
            scores[REWARD, e] = scores[COST, e] = scores[TRANSPORT, e] = scores[REGRET, e] = 0.0
            for i in range(disturbance.shape[1]):
                disturbance[e, i] = 0.0


@compiled()
def advance(bound: Any) -> int:
    """Step every running episode, and return how many ended.

    If any result is not finite, return -1 - that episode's index, with all the episodes as they were.
    """
    model, batch = bound.model, bound.batch
    plant, decision, samples, price, horizon = model.plant, model.decision, model.samples, model.price, model.horizon
    seen, stages, keys, running, action = batch.observation, batch.stage, batch.key, batch.running, batch.action
    given, scores, ended, after, order = batch.given, batch.scores, batch.ended, batch.successor, batch.order
    n, m, (sets, size, k) = len(plant), action.shape[1], samples.shape
    one, x, u, w, sample, _, _, _, successor, score = rows(n, m, k)
    layer, moves, points = horizon - len(decision), len(given) == 0, samples.reshape((sets * size, k))
    first, total, drawn = 0, _by_row(stages, running, layer, order), order[len(stages) :]
    while first < total:
        row, count = max(stages[order[first]] - layer, 0), 1
        while count < min(BLOCK, total - first) and max(stages[order[np.uintp(first + count)]] - layer, 0) == row:
            count += 1
        slots, block = order[first : first + count], batch.scratch[: (score + 3) * count].reshape((score + 3, count))
        for c in range(count):
            block[one, c] = block[sample - 1, c] = 1.0
        gather(seen, slots, n, block, x)
        gather(action, slots, m, block, u)
        if moves:
            for c in range(count):
                stage = stages[slots[c]]
                drawn[c] = min(stage, sets - 1) * size + sample_index(keys[slots[c]], stage, size)
            gather(points, drawn, k, block, sample)
        else:
            gather(given, slots, k, block, w)
        step(plant, model.Q, model.R, decision[row], model.blend[row], model.scatter[row], block, moves)
        inner(block, successor, successor, n, 0.0, one)  # The ones are spent, and their row takes |next x|^2.
        for c in range(count):
            e, cost, transport, regret = slots[c], block[score, c], block[score + 1, c], block[score + 2, c]
            scores[REWARD, e], scores[COST, e], scores[TRANSPORT, e], scores[REGRET, e] = (
                price * transport - cost,
                cost,
                transport,
                regret,
            )
            if not abs(cost) + price * transport + regret + block[one, c] < 1e280:
                return -1 - int(e)
        _scatter(block, successor, n, slots, after)
        _scatter(block, w, k, slots, batch.disturbance)
        first += count
    total = _commit(seen, stages, running, scores, ended, batch.diverged, after, model.box, horizon)
    if total:
        _charge(seen, stages, ended, scores, model.values, model.offsets, model.surcharge, horizon)
    return total


@helper()
def _by_row(stages: NDArray[np.int64], running: Mask, layer: int, order: Slots) -> int:
    """List the running episodes so that those which share a row of the tables stand together; count them."""
    # Most episodes usually keep in step, so only those that differ from one of them go through the sort.
    size, count, strays = len(stages), 0, 0
    common = max(stages[0 if stages[0] == stages[size // 2] else size - 1], layer)
    for e in range(size):
        if running[e]:
            if max(stages[e], layer) == common:
                order[np.uintp(count)] = e
                count += 1
            else:
                order[np.uintp(size + strays)] = e
                strays += 1
    if strays:
        starts, unsorted = order[2 * size :], order[size : size + strays]
        for b in range(BUCKETS + 1):
            starts[b] = count * (b == 0)
        for slot in unsorted:
            starts[max(stages[slot] - layer, 0) % BUCKETS + 1] += 1
        for b in range(BUCKETS):
            starts[b + 1] += starts[b]
        for slot in unsorted:
            b = max(stages[slot] - layer, 0) % BUCKETS
            order[starts[b]] = slot
            starts[b] += 1
    return count + strays


@helper()
def _scatter(block: Array, source: int, width: int, slots: Slots, array: Array) -> None:
    for i in range(width):
        for c in range(block.shape[1]):
            array[slots[c], i] = block[source + i, c]


@helper()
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
            scores[REWARD, e] = scores[COST, e] = scores[TRANSPORT, e] = scores[REGRET, e] = 0.0
        ended[e] = ends
    return total


@helper()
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
            scores[REWARD, e] -= charge
            scores[COST, e] += charge
