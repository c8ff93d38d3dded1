"""Putting a linear policy, with or without a memory, in the loop."""

import numpy as np

from ..arrays import Array, matvec
from ..errors import InputError
from ..problem import Problem, checked
from .controller import LinearController
from .policy import AffinePolicy
from .systems import System, with_memory

LinearPolicy = AffinePolicy | LinearController


def fitting(problem: Problem, policy: LinearPolicy) -> LinearPolicy:
    """The policy, once it is known to fit the problem."""
    if not isinstance(policy, LinearPolicy):
        raise InputError(
            f"policy must be an AffinePolicy or a LinearController, got {type(policy).__name__}. Pass "
            "AffinePolicy(K, k), or the .policy of a solution or of an exact agent."
        )
    expected = (checked(problem).n_controls, problem.n_outputs)
    if policy._shape != expected:
        gain, seen = "K" if isinstance(policy, AffinePolicy) else "D", "state" if problem.C is None else "sensor"
        raise InputError(
            f"The policy's {gain} has shape {policy._shape}, but {problem.name} needs {expected}: "
            f"one row for each control and one column for each {seen}."
        )
    if policy.horizon not in (None, problem.horizon):
        raise InputError(
            f"The policy is for horizon {policy.horizon}, but {problem.name} has horizon {problem.horizon}. "
            "Design it again for this horizon."
        )
    theirs, ours = getattr(policy, "stage_duration", None), problem.stage_duration
    if theirs and ours and not np.isclose(theirs, ours, atol=0):
        raise InputError(
            f"The controller's stage is {theirs:g} s, but that of {problem.name} is {ours:g} s. "
            "Discretise it again, or give it dt=True if only the units differ."
        )
    return policy


def attached(system: System, policy: LinearPolicy) -> tuple[System, Array]:
    """The system with the policy's memory among its states, and the policy as a table of gains on those.

    The memory follows whichever control is applied, so it can also watch another policy.
    """
    law = policy if isinstance(policy, AffinePolicy) else policy._law
    table, (m, p), size = law._table_for(system.horizon, system.period), policy._shape, system.game.size - 1
    if law is policy and p == size:
        return system, system.inward(table)
    memory = law._shape[0] - m
    on_state = np.zeros((*table.shape[:2], size + memory + 1))
    on_state[..., system.seen], on_state[..., size:-1] = table[..., :p], table[..., p : p + memory]
    on_state[..., -1] = table[..., -1]
    gains = on_state[:, :m]
    if isinstance(policy, LinearController):
        anti_windup = table[:, m:, -m - 1 : -1]
        stages = system.last_stages(table)
        drift, B = (system.rows(each, stages) for each in (on_state[:, m:] - anti_windup @ gains, anti_windup))
        drift[..., -1] += matvec(drift[..., :size], system.origin(stages))
        drift[..., -1] += matvec(B, system.rows(system.control_origins, stages))
        system = with_memory(system, drift, B, policy.initial_state)
    return system, system.inward(gains)
