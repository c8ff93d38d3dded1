"""What a controller file says of its policy, in numbers and in words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..problem import (
    LIMIT_KEYS,
    Problem,
    checks,
    first_control,
    has_limits,
    has_rate_limits,
    limited_states,
    output_names,
)
from ..solver import (
    AffinePolicy,
    LinearController,
    LinearPolicy,
    Policy,
    RecedingHorizon,
    StationaryPlanner,
    fitting,
    stage_bounds,
)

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
    "Do not apply u itself. Let x be {known}{previous}. The plan for the next window stages is plan_gain x + "
    "plan_offset_i + plan_effects s. Each of its stages has a row for each control{rows}. Find the s of least length "
    "for which each row is between {bounds}, and apply the plan's first control."
)
SOFT = "The limits of the states are soft: the last entries of s move those rows, so a plan always exists."
MARGIN = "In that plan, keep each row plan_margin_i clear of both its limits."
RATE = (
    "No control may change by more than control_rate_max from the one applied before, which at stage 0 is "
    "first_control. Clip to that range first."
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
    if has_limits(problem) or "window" in constants:
        plain |= {"control_min": problem.control_min, "control_max": problem.control_max}
        words.append(_planning(problem, "initial_state" in constants) if "window" in constants else CLIPPED)
    if has_rate_limits(problem):
        plain |= {"control_rate_max": problem.control_rate_max, "first_control": first_control(problem)}
        words.append(RATE)
    if "window" in constants and len((bounds := stage_bounds(problem))[0]) > problem.n_controls:
        plain |= {"plan_min": bounds[0], "plan_max": bounds[1]}
    if "plan_margin" in staged:
        words.append(MARGIN)
    if problem.period:
        words.append(PHASE)
    return plain | constants, staged, " ".join(words)


def _planning(problem: Problem, has_state: bool) -> str:
    has_rates, has_states = has_rate_limits(problem), bool(limited_states(problem).size)
    steps = PLANNED.format(
        known="z + estimator_gain_i (y - sensors z)" if has_state else "the measurement",
        previous=", followed by the control applied before" * has_rates,
        rows=", then for its change" * has_rates + ", then for the next value of each state with a limit" * has_states,
        bounds="plan_min and plan_max" if has_rates or has_states else "control_min and control_max",
    )
    return f"{steps} {SOFT}" if has_states else steps


def stages_last(staged: dict[str, Array]) -> dict[str, Array]:
    """For MATLAB, where the stage is the last index: K(:, :, i) and k(:, i)."""
    return {key: np.moveaxis(value, 0, -1) for key, value in staged.items()}


def stored_policy(content: Mapping[str, Any], problem: Problem, is_matlab: bool) -> Policy:
    """The policy in a file. It is built from the stored matrices, and nothing is designed again."""
    _require_agreement(content, problem)
    read = _Reader(content, is_matlab)
    linear = fitting(problem, _linear_policy(read, problem))
    if content["kind"] != "mpc":
        return linear
    window = checks.whole("window", content["window"])
    n, phases = len(linear.initial_state) or problem.n_states, problem.period or 1
    size, steps = window * len(stage_bounds(problem)[0]), window * (problem.n_controls + limited_states(problem).size)
    planner = StationaryPlanner(
        read.constant("plan_gain", size, n + problem.n_controls * has_rate_limits(problem)),
        read.constant("plan_effects", size, steps),
        read.staged("plan_offset", size, stages=phases),
        read.staged("plan_margin", size, stages=phases) if _is_used(content, "plan_margin") else None,
    )
    if not planner.plan_effects.any(axis=1).all():
        raise InputError("plan_effects must have no row of zeros. Export the file again.")
    gain = read.staged("estimator_gain", n, problem.n_outputs, stages=phases) if len(linear.initial_state) else None
    return RecedingHorizon(problem, linear, window, planner, gain)


def _is_used(content: Mapping[str, Any], key: str) -> bool:
    """Whether an optional key is there, or should be."""
    return key in content or key in content.get("usage", "")


def _require_agreement(content: Mapping[str, Any], problem: Problem) -> None:
    """Some keys stand both beside the matrices and in the problem. An edit of just one would be ignored in silence."""
    keys = LIMIT_KEYS if has_rate_limits(problem) else LIMIT_KEYS[:2]
    limits = {key: content[key] for key in keys if key in content or has_limits(problem)}
    stated = problem.replace(**limits)
    differing = [key for key in limits if not np.array_equal(getattr(stated, key), getattr(problem, key))]
    for key, bounds in zip(("plan_min", "plan_max"), stage_bounds(problem)[:2], strict=True):
        if key in content and not np.array_equal(np.ravel(content[key]).astype(float), bounds):
            raise InputError(f"{key} differs from the limits of the file's problem. Change both, or export it again.")
    for key in differing + ["horizon"] * (content["horizon"] != problem.horizon):
        raise InputError(f"{key} differs from the {key} of the file's problem. Change both, or export the file again.")


@dataclass(frozen=True)
class _Reader:
    """A file's arrays, with their shapes checked. MATLAB drops axes of length 1, and has the stage last."""

    content: Mapping[str, Any]
    is_matlab: bool

    def constant(self, key: str, *shape: int) -> Array:
        array = checks.numeric(key, self.content[key])
        if array.squeeze().shape != np.empty(shape).squeeze().shape:
            raise InputError(f"{key} must have the shape {shape}, got {array.shape}. Export the file again.")
        return array.reshape(shape)

    def staged(self, key: str, *shape: int, stages: int | None = None) -> Array:
        stages = stages or max(np.size(self.content[key]) // math.prod(shape), 1)
        if self.is_matlab:
            return np.moveaxis(self.constant(key, *shape, stages), -1, 0)
        return self.constant(key, stages, *shape)


def _linear_policy(read: _Reader, problem: Problem) -> LinearPolicy:
    content, m, p = read.content, problem.n_controls, problem.n_outputs
    is_endless = content.get("endless", content["kind"] == "stationary")
    horizon, period = None if is_endless else problem.horizon, content.get("period")

    def staged(key: str, *shape: int) -> Array:
        array = read.staged(key, *shape)
        return array[0] if horizon is None and period is None and len(array) == 1 else array

    is_observer = (problem.C is not None or problem.input_delay) and content["kind"] != "custom"
    if not (is_observer or "initial_state" in content):
        return AffinePolicy(staged("K", m, p), staged("k", m), horizon, period)
    z = np.size(content["initial_state"])
    return LinearController(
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
        sensors=read.constant("sensors", p, z)
        if "sensors" in content or content["kind"] == "mpc"
        else problem.C
        if is_observer
        else None,
    )
