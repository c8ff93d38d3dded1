"""Stepping a batch of episodes, each with its own clock, on actions from outside."""

from functools import cache
from typing import Any

import numpy as np

from ....arrays import Array
from ....compiled import compiled, compiled_row_index, inlined, optimize_for_size, product
from .draws import draw_state, drawn_sample, next_key, sample_index, sensor_noise
from .products import BLAS_FROM, LANES, assume_width, lane_product
from .records import ADVERSARY_REGRET, COST, REGRET, REWARD, TRANSPORT, Batch, Mask, Sizes, StepModel, TrainingModel
from .references import assign, local_copy

BLAS_RUN = 8  # episodes at one stage, from which BLAS is worth its call


@compiled(_nrt=False)
def restart(bound: Any, which: Mask) -> None:
    """Begin the next episode in these slots."""
    optimize_for_size()
    model, training, batch = bound.model, bound.training, bound.batch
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
                batch.control[e, i] = model.limits[3, i]
            _observe(model, training, batch, model.sizes, e)


@compiled(_nrt=False)
def observe(bound: Any) -> None:
    """Write the observations again, after states or stages were set from outside."""
    model, training, batch = bound.model, bound.training, bound.batch
    for e in range(len(batch.stage)):
        _observe(model, training, batch, model.sizes, e)


@cache
def advance_for(known: Sizes | None) -> Any:
    """The compiled step. With `known` sizes it serves only those, and is faster because its short loops unroll."""
    is_general, constants = known is None, tuple(known or [0] * len(Sizes._fields))

    def advance(bound: Any) -> int:
        """Step every running episode, and return how many ended.

        If an action is not finite, or would overflow, return -1 - that episode's index and change nothing.
        It has several short loops over a block, and not one long one, so that the processor overlaps the episodes.
        """
        optimize_for_size(is_general)
        own = local_copy(bound)
        model, training, batch, sizes = own.model, own.training, own.batch, own.model.sizes
        if not is_general:
            assign(sizes, Sizes(*constants))
        width = 1 + sizes.state + sizes.control + sizes.sample + sizes.given + sizes.noise
        height = -(-_output_count(sizes) // LANES) * LANES
        assume_width(batch.inputs, width)
        assume_width(batch.outputs, height)
        assume_width(batch.state, sizes.state)
        assume_width(batch.action, sizes.control)
        assume_width(batch.disturbance, sizes.sample)
        assume_width(model.samples, sizes.sample)
        count = len(batch.stage)
        faulty = _first_faulty(model, training, batch, sizes)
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
                _gather(model, training, batch, sizes, np.uintp(first + c), c)
            _multiply(model, batch, width, height, block)
            for c in range(block):
                _score(model, training, batch, sizes, np.uintp(first + c), c)
            for c in range(block):
                _move(model, batch, sizes, np.uintp(first + c), c)
            for c in range(block):
                e = np.uintp(first + c)
                if batch.ended[e]:
                    ended += _settle(model, training, batch, sizes, e, c)
        for slot in range(count):
            _observe(model, training, batch, sizes, slot)
        if training.is_scaled:
            for slot in range(count):
                batch.scores[REWARD, slot] /= training.reward_unit
        return ended

    advance.__qualname__ = "_".join(["advance", *map(str, known or ())])
    return compiled(_nrt=False)(advance)


@inlined
def _output_count(sizes: Sizes) -> int:
    costs = sizes.state_cost + sizes.control_cost + sizes.transport + sizes.next_state_cost
    return sizes.state + sizes.sample + costs + sizes.regret + sizes.unavoidable_regret + sizes.adversary_regret


@inlined
def _multiply(model: StepModel, batch: Batch, width: int, height: int, block: int) -> None:
    """Turn each row of the inputs into a row of the outputs, by the matrix of its stage."""
    optimize_for_size()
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
def _first_faulty(model: StepModel, training: TrainingModel, batch: Batch, sizes: Sizes) -> int:
    """The first running episode whose action is not usable, or the number of episodes."""
    optimize_for_size()
    actions, suspects = batch.action.flat, 0
    surely_usable = model.largest / max(training.action_unit)
    for i in range(len(actions)):
        suspects += not abs(actions[i]) < surely_usable
    for e in range(len(batch.stage) if suspects else 0):
        is_usable = True
        for i in range(sizes.control):
            is_usable &= abs(batch.action[e, i] * training.action_unit[i]) < model.largest
        if not is_usable and batch.running[e]:
            return e
    return len(batch.stage)


@inlined
def _look_up(model: StepModel, batch: Batch, sizes: Sizes, e: Any, c: int) -> None:
    """Find the row of episode e's stage, and the sample that it draws."""
    stage = min(batch.stage[e], model.horizon - 1)
    batch.rows[c] = compiled_row_index(stage - model.horizon + len(model.matrices), model.period if sizes.phase else 1)
    batch.drawn[c] = drawn_sample(batch.key[e], stage, model.sample_sets, model.sample_count)


@inlined
def _gather(model: StepModel, training: TrainingModel, batch: Batch, sizes: Sizes, e: Any, c: int) -> None:
    """Fill row c of the inputs from episode e. Its first entry is 1 already."""
    optimize_for_size()
    at = 1
    for i in range(sizes.state):
        batch.inputs[c, at + i] = batch.state[e, i]
    at += sizes.state
    for i in range(sizes.control):
        batch.inputs[c, at + i] = batch.action[e, i] * training.action_unit[i]
        if sizes.is_centered:
            batch.inputs[c, at + i] += training.action_offset[i]
    for i in range(sizes.limited):
        previous, rate = batch.control[e, i], model.limits[2, i]
        reachable = min(max(batch.inputs[c, at + i], previous - rate), previous + rate)
        batch.inputs[c, at + i] = min(max(reachable, model.limits[0, i]), model.limits[1, i])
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
    optimize_for_size()
    total = -0.0
    for i in range(size):
        total += outputs[c, at + i] * outputs[c, at + i]
    return (total if size else 0.0), at + size


@inlined
def _score(model: StepModel, training: TrainingModel, batch: Batch, sizes: Sizes, e: Any, c: int) -> None:
    """Score episode e's step as if the episode went on."""
    optimize_for_size()
    state_cost, at = _squares(batch.outputs, c, sizes.state + sizes.sample, sizes.state_cost)
    control_cost, at = _squares(batch.outputs, c, at, sizes.control_cost)
    transport, at = _squares(batch.outputs, c, at, sizes.transport)
    regret, at = _squares(batch.outputs, c, at, sizes.regret)
    unavoidable_regret, at = _squares(batch.outputs, c, at, sizes.unavoidable_regret)
    adversary_regret, at = _squares(batch.outputs, c, at, sizes.adversary_regret)
    next_state_cost, at = _squares(batch.outputs, c, at, sizes.next_state_cost)
    reward = model.price * transport - (state_cost + control_cost)
    if sizes.next_state_cost:
        reward += training.shaping * (state_cost - next_state_cost)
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
    optimize_for_size()
    if not batch.running[e]:
        batch.ended[e] = True
        return
    has_left = False
    for i in range(sizes.state):
        x = batch.outputs[c, i]
        batch.state[e, i] = x
        has_left |= abs(x - model.center[i] if sizes.is_centered else x) > model.reach[i]
    for i in range(sizes.sample):
        batch.disturbance[e, i] = batch.outputs[c, sizes.state + i]
    stage = batch.stage[e] + 1
    batch.stage[e] = stage
    batch.diverged[e] = has_left
    batch.ended[e] = has_left | (stage == model.horizon)


@inlined
def _settle(model: StepModel, training: TrainingModel, batch: Batch, sizes: Sizes, e: Any, c: int) -> bool:
    """Deal with an episode that was over already, is out of bounds or is at the horizon. Return whether it ends."""
    optimize_for_size()
    if not batch.running[e]:
        batch.ended[e] = batch.diverged[e] = False
        for i in range(len(batch.scores)):
            batch.scores[i, e] = 0.0
        return False
    remaining = model.horizon - batch.stage[e]
    if remaining and len(training.restarts):
        # The adversary has paid for harm that the restart undoes, so the payment is withheld.
        cost = model.price * batch.scores[TRANSPORT, e] - batch.scores[REWARD, e]
        batch.scores[REWARD, e] = -training.surcharge - cost / (1 + abs(cost) / training.saturation)
        drawn = np.uintp(sample_index(~batch.key[e], batch.stage[e], len(training.restarts)))
        for i in range(sizes.state):
            batch.state[e, i] = training.restarts[drawn, i]
        batch.ended[e] = False
        return False
    charge = training.surcharge * remaining
    if model.charges_early or not remaining:
        charge += _charge(model, batch.outputs[c], sizes.state, batch.rows[c], remaining)
    batch.scores[COST, e] += charge
    batch.scores[REWARD, e] -= charge
    if len(training.restarts) or not batch.diverged[e]:
        at = _output_count(sizes) - sizes.next_state_cost
        batch.scores[REWARD, e] += training.shaping * _squares(batch.outputs, c, at, sizes.next_state_cost)[0]
    batch.running[e] = False
    return True


@inlined
def _charge(model: StepModel, state: Array, n: int, row: Any, remaining: int) -> float:
    """What an episode pays at its end. At the horizon that is the terminal cost."""
    optimize_for_size()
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
def _observe(model: StepModel, training: TrainingModel, batch: Batch, sizes: Sizes, e: Any) -> None:
    optimize_for_size()
    last, first = sizes.seen + sizes.phase, sizes.first_seen
    time = (model.horizon - batch.stage[e]) / model.horizon
    angle = 2 * np.pi * (batch.stage[e] % model.period) / model.period if sizes.phase else 0.0
    if training.is_scaled:
        assume_width(batch.scaled_observation, last + 1)
        for i in range(sizes.seen):
            offset = training.observation_offset[i] if sizes.is_centered else 0.0
            batch.scaled_observation[e, i] = (batch.state[e, first + i] - offset) / training.observation_unit[i]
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
