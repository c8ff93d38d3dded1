"""Stepping a batch of episodes, each with its own clock, on actions from outside."""

from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.experimental import structref

from ...arrays import Array
from ...compiled import compiled, helper, inlined
from .draws import draw_state, drawn_sample, next_key, sample_index, sensor_noise
from .intrinsics import LANES, assume_width, defer_unrolling, lane_product
from .products import BLAS_FROM, product
from .records import ADVERSARY_REGRET, COST, REGRET, REWARD, TRANSPORT, Batch, Mask, Sizes, StepModel, ViewModel

BLAS_RUN = 8  # episodes at one stage, from which BLAS is worth its call


@structref.register
class _BoundType(types.StructRef):  # type: ignore[misc]
    pass


class Bound(structref.StructRefProxy):  # type: ignore[misc]
    """What `bind` returns."""


structref.define_proxy(Bound, _BoundType, ["model", "view_model", "batch"])


@compiled()
def bind(model: StepModel, view: ViewModel, batch: Batch) -> Any:
    """All three behind one pointer: handing over their arrays one by one would take longer than a step."""
    return Bound(model, view, batch)


@compiled()
def restart(bound: Any, which: Mask) -> None:
    """Begin the next episode in these slots."""
    _restart(bound.model, bound.view_model, bound.batch, which)


@helper()
def _restart(model: StepModel, view: ViewModel, batch: Batch, which: Mask) -> None:
    for e in range(len(which)):
        if which[e]:
            batch.key[e] = next_key(batch.key[e])
            draw_state(batch.key[e], model.initial, batch.state, e)
            batch.stage[e] = 0
            batch.running[e] = True
            batch.diverged[e] = False
            for i in range(ADVERSARY_REGRET + 1):
                batch.scores[i, e] = 0.0
            for i in range(model.sizes.sample):
                batch.disturbance[e, i] = 0.0
            for i in range(model.sizes.limited):
                batch.control[e, i] = 0.0
            _observe(model, view, batch, model.sizes, e)


@compiled()
def observe(bound: Any) -> None:
    """Write the observations again, after states or stages were set from outside."""
    model, view, batch = bound.model, bound.view_model, bound.batch
    for e in range(len(batch.stage)):
        _observe(model, view, batch, model.sizes, e)


@compiled()
def advance(bound: Any) -> int:
    """Step every running episode, and return how many ended.

    If an action is not finite, or would overflow, return -1 - that episode's index and change nothing.
    """
    return _advance(bound.model, bound.view_model, bound.batch, bound.model.sizes)


@cache
def advance_for(sizes: Sizes) -> Any:
    """`advance` compiled for these sizes alone, so that its short loops unroll."""
    constants = tuple(sizes)

    def advance_with_constant_sizes(bound: Any) -> int:
        return _advance(bound.model, bound.view_model, bound.batch, Sizes(*constants))

    advance_with_constant_sizes.__qualname__ = f"advance_{'_'.join(map(str, sizes))}"
    return compiled()(advance_with_constant_sizes)


@inlined
def _advance(model: StepModel, view: ViewModel, batch: Batch, sizes: Sizes) -> int:
    """Several short loops over a block, and not one long one, so that the processor overlaps the episodes."""
    defer_unrolling()
    width = 1 + sizes.state + sizes.control + sizes.sample + sizes.given + sizes.noise
    height = -(-_output_count(sizes) // LANES) * LANES
    assume_width(batch.inputs, width)
    assume_width(batch.outputs, height)
    assume_width(batch.state, sizes.state)
    assume_width(batch.action, sizes.control)
    assume_width(batch.disturbance, sizes.sample)
    assume_width(model.samples, sizes.sample)
    count = len(batch.stage)
    faulty = _first_faulty(model, view, batch, sizes)
    if faulty < count:
        return -1 - faulty
    ended = 0
    for first in range(0, count, len(batch.rows)):
        block = min(len(batch.rows), count - first)
        for c in range(block):
            _look_up(model, batch, sizes, np.uintp(first + c), c)
        for c in range(block if len(batch.paged_rows) else 0):
            batch.rows[c] = batch.paged_rows[first + c]
        for c in range(block):
            _gather(model, view, batch, sizes, np.uintp(first + c), c)
        _multiply(model, batch, width, height, block)
        for c in range(block):
            _score(model, view, batch, sizes, np.uintp(first + c), c)
        for c in range(block):
            _move(model, batch, sizes, np.uintp(first + c), c)
        for c in range(block):
            e = np.uintp(first + c)
            if batch.ended[e]:
                ended += _settle(model, view, batch, sizes, e, c)
    for slot in range(count):
        _observe(model, view, batch, sizes, slot)
    if view.is_scaled:
        for slot in range(count):
            batch.scores[REWARD, slot] /= view.reward_unit
    return ended


@inlined
def _output_count(sizes: Sizes) -> int:
    costs = sizes.state_cost + sizes.control_cost + sizes.transport + sizes.next_state_cost
    return sizes.state + sizes.sample + costs + sizes.regret + sizes.unavoidable_regret + sizes.adversary_regret


@inlined
def _multiply(model: StepModel, batch: Batch, width: int, height: int, block: int) -> None:
    """Turn each row of the inputs into a row of the outputs, by the matrix of its stage."""
    defer_unrolling()
    c = 0
    while c < block:
        row, run = batch.rows[np.uintp(c)], 1
        while width * height > 4 * BLAS_FROM and c + run < block and batch.rows[c + run] == row:
            run += 1
        if run >= BLAS_RUN:
            product(batch.inputs[c : c + run], model.matrices[row], batch.outputs[c : c + run])
            c += run
            continue
        inputs, outputs = batch.inputs[np.uintp(c)].ctypes.data, batch.outputs[np.uintp(c)].ctypes.data
        for j in range(0, height, LANES):
            skip = np.uintp(8 * j)
            lane_product(inputs, width, model.matrices[row].ctypes.data + skip, height, outputs + skip)
        c += 1


@inlined
def _first_faulty(model: StepModel, view: ViewModel, batch: Batch, sizes: Sizes) -> int:
    """The first running episode whose action is not usable, or the number of episodes."""
    defer_unrolling()
    actions, suspects = batch.action.flat, 0
    surely_usable = model.largest / max(view.action_unit)
    for i in range(len(actions)):
        suspects += not abs(actions[i]) < surely_usable
    for e in range(len(batch.stage) if suspects else 0):
        is_usable = True
        for i in range(sizes.control):
            is_usable &= abs(batch.action[e, i] * view.action_unit[i]) < model.largest
        if not is_usable and batch.running[e]:
            return e
    return len(batch.stage)


@inlined
def _look_up(model: StepModel, batch: Batch, sizes: Sizes, e: Any, c: int) -> None:
    """Find the row of episode e's stage, and the sample that it draws."""
    stage = min(batch.stage[e], model.horizon - 1)
    row = stage - model.horizon + len(model.matrices)
    batch.rows[c] = max(row, row % model.period if sizes.phase else 0)
    batch.drawn[c] = drawn_sample(batch.key[e], stage, model.sample_sets, model.sample_count)


@inlined
def _gather(model: StepModel, view: ViewModel, batch: Batch, sizes: Sizes, e: Any, c: int) -> None:
    """Fill row c of the inputs from episode e. Its first entry is 1 already."""
    defer_unrolling()
    at = 1
    for i in range(sizes.state):
        batch.inputs[c, at + i] = batch.state[e, i]
    at += sizes.state
    for i in range(sizes.control):
        batch.inputs[c, at + i] = batch.action[e, i] * view.action_unit[i]
        if sizes.is_centered:
            batch.inputs[c, at + i] += view.action_offset[i]
    for i in range(sizes.limited):
        batch.inputs[c, at + i] = min(max(batch.inputs[c, at + i], model.limits[0, i]), model.limits[1, i])
        batch.control[e, i] = batch.inputs[c, at + i] if batch.running[e] else batch.control[e, i]
    at += sizes.control
    drawn = batch.drawn[c]
    for i in range(sizes.sample):
        batch.inputs[c, at + i] = model.samples[drawn, i]
    at += sizes.sample
    for i in range(sizes.given):
        batch.inputs[c, at + i] = batch.given[e, i]
    at += sizes.given
    for i in range(sizes.noise):
        batch.inputs[c, at + i] = sensor_noise(batch.key[e], batch.stage[e], i)


@inlined
def _squares(outputs: Array, c: int, at: int, size: int) -> tuple[float, int]:
    """The squared length of one part of an episode's outputs, and where the next part starts."""
    defer_unrolling()
    total = -0.0
    for i in range(size):
        total += outputs[c, at + i] * outputs[c, at + i]
    return (total if size else 0.0), at + size


@inlined
def _score(model: StepModel, view: ViewModel, batch: Batch, sizes: Sizes, e: Any, c: int) -> None:
    """Score episode e's step as if the episode went on."""
    defer_unrolling()
    state_cost, at = _squares(batch.outputs, c, sizes.state + sizes.sample, sizes.state_cost)
    control_cost, at = _squares(batch.outputs, c, at, sizes.control_cost)
    transport, at = _squares(batch.outputs, c, at, sizes.transport)
    regret, at = _squares(batch.outputs, c, at, sizes.regret)
    unavoidable_regret, at = _squares(batch.outputs, c, at, sizes.unavoidable_regret)
    adversary_regret, at = _squares(batch.outputs, c, at, sizes.adversary_regret)
    next_state_cost, at = _squares(batch.outputs, c, at, sizes.next_state_cost)
    reward = model.price * transport - (state_cost + control_cost)
    if sizes.next_state_cost:
        reward += view.shaping * (state_cost - next_state_cost)
    batch.scores[REWARD, e] = reward
    batch.scores[COST, e] = state_cost + control_cost
    batch.scores[TRANSPORT, e] = transport
    if sizes.regret:
        batch.scores[REGRET, e] = regret - unavoidable_regret
    if sizes.adversary_regret:
        batch.scores[ADVERSARY_REGRET, e] = adversary_regret


@inlined
def _move(model: StepModel, batch: Batch, sizes: Sizes, e: Any, c: int) -> None:
    """Move episode e to its next state. Unless it simply goes on, mark it as ended, for `_settle` to decide."""
    defer_unrolling()
    if not batch.running[e]:
        batch.ended[e] = True
        return
    has_left = False
    for i in range(sizes.state):
        x = batch.outputs[c, i]
        batch.state[e, i] = x
        has_left |= abs(x - model.center[i] if sizes.is_centered else x) > model.box[i]
    for i in range(sizes.sample):
        batch.disturbance[e, i] = batch.outputs[c, sizes.state + i]
    stage = batch.stage[e] + 1
    batch.stage[e] = stage
    batch.diverged[e] = has_left
    batch.ended[e] = has_left | (stage == model.horizon)


@inlined
def _settle(model: StepModel, view: ViewModel, batch: Batch, sizes: Sizes, e: Any, c: int) -> bool:
    """Deal with an episode that was over already, has left the box or is at the horizon. Return whether it ends."""
    defer_unrolling()
    if not batch.running[e]:
        batch.ended[e] = batch.diverged[e] = False
        for i in range(len(batch.scores)):
            batch.scores[i, e] = 0.0
        return False
    remaining = model.horizon - batch.stage[e]
    if remaining and len(view.restarts):
        # The adversary has paid for harm that the restart undoes, so the payment is withheld.
        cost = model.price * batch.scores[TRANSPORT, e] - batch.scores[REWARD, e]
        batch.scores[REWARD, e] = -view.surcharge - cost / (1 + abs(cost) / view.saturation)
        drawn = np.uintp(sample_index(~batch.key[e], batch.stage[e], len(view.restarts)))
        for i in range(sizes.state):
            batch.state[e, i] = view.restarts[drawn, i]
        batch.ended[e] = False
        return False
    charge = view.surcharge * remaining
    if model.charges_early or not remaining:
        charge += _charge(model, batch.outputs[c], sizes.state, batch.rows[c], remaining)
    batch.scores[COST, e] += charge
    batch.scores[REWARD, e] -= charge
    if len(view.restarts) or not batch.diverged[e]:
        at = _output_count(sizes) - sizes.next_state_cost
        batch.scores[REWARD, e] += view.shaping * _squares(batch.outputs, c, at, sizes.next_state_cost)[0]
    batch.running[e] = False
    return True


@inlined
def _charge(model: StepModel, state: Array, n: int, row: Any, remaining: int) -> float:
    """What an episode pays at its end. At the horizon that is the terminal cost."""
    defer_unrolling()
    form = model.charges[row]
    periods = -(-max(remaining + 1 - len(model.charges), 0) // model.period)
    charge: float = form[n, n] + model.charge_per_period * periods
    for i in range(n):
        slope = 2 * form[i, n]
        for j in range(n):
            slope += form[i, j] * (state[j] - model.center[j])
        charge += slope * (state[i] - model.center[i])
    return charge


@inlined
def _observe(model: StepModel, view: ViewModel, batch: Batch, sizes: Sizes, e: Any) -> None:
    defer_unrolling()
    last, first = sizes.seen + sizes.phase, sizes.first_seen
    time = (model.horizon - batch.stage[e]) / model.horizon
    angle = 2 * np.pi * (batch.stage[e] % model.period) / model.period if sizes.phase else 0.0
    if view.is_scaled:
        assume_width(batch.scaled_observation, last + 1)
        for i in range(sizes.seen):
            offset = view.observation_offset[i] if sizes.is_centered else 0.0
            batch.scaled_observation[e, i] = (batch.state[e, first + i] - offset) / view.observation_unit[i]
        if sizes.phase:
            batch.scaled_observation[e, last - 2], batch.scaled_observation[e, last - 1] = np.cos(angle), np.sin(angle)
        batch.scaled_observation[e, last] = time
    else:
        assume_width(batch.observation, last + 1)
        for i in range(sizes.seen):
            batch.observation[e, i] = batch.state[e, first + i]
        if sizes.phase:
            batch.observation[e, last - 2], batch.observation[e, last - 1] = np.cos(angle), np.sin(angle)
        batch.observation[e, last] = time
