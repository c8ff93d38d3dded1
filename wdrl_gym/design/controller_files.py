"""What a controller file says of its policy, in numbers and in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..problem import Problem, checks, has_limits, output_names
from ..solver import AffinePolicy, LinearController, Policy, RecedingHorizon, fitting

FINITE = "At stage t = 0 .. horizon - 1, {law}, where i = max(t - (horizon - L), 0) counts the L stored gains from 0."
PERIODIC = (
    "At stage t = 0 .. horizon - 1, {law}, where i = t - (horizon - L) counts the L stored gains from 0; if that "
    "is negative, take it modulo period."
)
ENDLESS = "At any stage t from 0, {law}, where i = t modulo L counts the L stored gains from 0."
STATE = (
    "The state z begins as initial_state. Once the control has been applied, the next z is A_i z + B_i y + "
    "state_offset_i + anti_windup_i (applied - u), where applied is what the plant really got."
)
CLIPPED = "Apply u clipped to control_min and control_max."
PLANNED = (
    "Do not apply u itself. Let x be y or, if there is a state, z + estimator_gain_i (y - sensors z). The plan for the "
    "next window stages is plan_gain x + plan_offset_i + plan_effects s. Find the s of least length for which each "
    "control of the plan is between control_min and control_max, and apply the plan's first control."
)
PHASE = (
    "With dates, t = 0 is at midnight for a daily period, on Monday for a weekly one, and on 1 January for a "
    "yearly one."
)


def policy_content(problem: Problem, policy: Policy) -> tuple[dict[str, Any], dict[str, Array], str]:
    """The file's plain keys, its arrays that have a first axis of stages, and how to use them."""
    constants, staged = policy._stored()
    plain: dict[str, Any] = {"period": policy.period} if policy.period else {}
    if policy.horizon is None:
        plain["endless"] = True
    schedule = ENDLESS if policy.horizon is None else PERIODIC if policy.period else FINITE
    if "initial_state" in constants:
        measured = f"The measurement y is: {', '.join(output_names(problem))}."
        words = [schedule.format(law="u = C_i z + D_i y + control_offset_i"), measured, STATE]
    else:
        words = [schedule.format(law=f"u = K_i {'x' if problem.C is None else 'y'} + k_i")]
    if has_limits(problem):
        plain |= {"control_min": problem.control_min, "control_max": problem.control_max}
        words.append(PLANNED if "window" in constants else CLIPPED)
    if problem.period:
        words.append(PHASE)
    return plain | constants, staged, " ".join(words)


def stages_last(staged: dict[str, Array]) -> dict[str, Array]:
    """For MATLAB, where the stage is the last index: K(:, :, i) and k(:, i)."""
    return {key: np.moveaxis(value, 0, -1) for key, value in staged.items()}


def stored_policy(content: Mapping[str, Any], problem: Problem, is_matlab: bool) -> Policy:
    """The policy in a file."""
    if "window" in content:
        return RecedingHorizon(problem, content["window"], stationary=True)

    def staged(key: str, *shape: int) -> Array:
        array = checks.numeric(key, content[key])
        array = np.moveaxis(array.reshape(*shape, -1), -1, 0) if is_matlab else array
        return array[0] if horizon is None and period is None and len(array) == 1 else array

    is_endless = content.get("endless", content["kind"] == "stationary")
    horizon, period = None if is_endless else problem.horizon, content.get("period")
    m, p = problem.n_controls, problem.n_outputs
    if "initial_state" not in content:
        return fitting(problem, AffinePolicy(staged("K", m, p), staged("k", m), horizon, period))
    z = np.size(content["initial_state"])
    controller = LinearController(
        staged("A", z, z),
        staged("B", z, p),
        staged("C", m, z),
        staged("D", m, p),
        state_offset=staged("state_offset", z),
        control_offset=staged("control_offset", m),
        anti_windup=staged("anti_windup", z, m),
        initial_state=content["initial_state"],
        horizon=horizon,
        period=period,
        stage_duration=problem.stage_duration,
    )
    return fitting(problem, controller)
