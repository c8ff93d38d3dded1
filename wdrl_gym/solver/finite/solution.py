"""The finite-horizon optimum (Theorem 1), and the two policies that the paper compares it with."""

import math
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np
from scipy.special import ndtr

from ...arrays import Array
from ...errors import LimitError, WDRLWarning
from ...problem import Problem, checked, has_limits, has_offsets, limited_states, undelayed
from ..core.breakdowns import Unbounded
from ..estimation.output_feedback import (
    Design,
    horizon_design,
    observer_controller,
    sensor_optimum,
)
from ..evaluation.propagation import outline
from ..evaluation.threshold import penalty_error
from ..policies.affine import AffinePolicy, full_state_policy
from ..policies.protocol import LinearPolicy
from .recursion import Recursion, Value, recurse_problem

UNLIMITED = (
    "This is the optimum with no limits on the controls, so its cost is only a lower bound, and it carries no "
    "guarantee. The environments and backtests clip it; MPC plans for the limits."
)


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum of a problem, with no limits on the controls.

    Attributes:
        cost: J*, the game's value averaged over the initial state.
        policy: the optimal policy: an `AffinePolicy` or, with sensors or an input delay, a `LinearController`.
        stored_stages: how many stages, counted from the end, differ by more than rounding.
        feedback: the gains on the state or, with sensors, on its estimate. With an input delay, the controls that
            have not acted yet are further states, newest first.
        estimator_gain: with sensors, (N, n, p). The estimate is the prediction plus this times (y - C prediction).
        full_state_cost: J* for a controller that sees the state.
        sensing_share: the share of the cost that is due to not seeing it.
        notes: what the limits mean for this result, and any warning about its estimator.
    """

    cost: float
    policy: LinearPolicy
    stored_stages: int
    feedback: AffinePolicy
    estimator_gain: Array | None = field(repr=False)
    full_state_cost: float
    sensing_share: float
    notes: tuple[str, ...]
    _recursion: Recursion = field(repr=False)
    _problem: Problem = field(repr=False)
    _design: Design | None = field(repr=False)

    def value(self, stage: int) -> Value:
        """The optimal cost-to-go at a stage from 0 to N, for a controller that sees the state."""
        return self._recursion.value(stage)

    @cached_property
    def limit_violations(self) -> dict[str, Array]:
        """For "control_min" and "control_max", the share of the stages in which each control would break it.

        If any state has a limit, "state_min" and "state_max" follow. It takes each signal for normal, with its exact
        mean and variance against the adversary.
        """
        problem = self._problem
        best = sensor_optimum(problem, self._recursion, self._design) if self._design else self._recursion
        loop_moments = outline(best)
        control, weights = loop_moments.control, np.diff(loop_moments.stages)
        margins = {"control_min": control.mean - problem.control_min, "control_max": problem.control_max - control.mean}
        deviations = {"control": control.deviation}
        if limited_states(problem).size:
            mean, deviations["state"] = (each[1:, : problem.n_states] for each in vars(loop_moments.state).values())
            margins |= {"state_min": mean - problem.state_min, "state_max": problem.state_max - mean}
        return {
            key: np.average(ndtr(-margin / np.maximum(deviations[key[:-4]], 1e-150)), axis=0, weights=weights)
            for key, margin in margins.items()
        }


def optimum(problem: Problem) -> Recursion:
    """The problem's recursion, or the error that names the penalty."""
    plant, design = _checked_optimum(problem := undelayed(problem))
    return sensor_optimum(problem, plant, design) if design else plant


def _checked_optimum(problem: Problem) -> tuple[Recursion, Design | None]:
    """The full state's optimum and, with sensors, the estimator for it."""
    if checked(problem).C is None:
        return full_state_optimum(problem), None
    try:
        plant, design = horizon_design(problem)
    except Unbounded:
        raise penalty_error(problem) from None
    for note in design.notes:
        warnings.warn(note, WDRLWarning, stacklevel=3)
    return plant, design


def full_state_optimum(problem: Problem, horizon: int | None = None) -> Recursion:
    """`optimum` for a controller that sees the state, over the whole horizon or over its last stages."""
    try:
        return recurse_problem(problem, horizon)
    except Unbounded:
        raise penalty_error(problem) from None


def solve(problem: Problem) -> Solution:
    """Solve the game exactly. Without sensors, it needs only penalty * I - Xi' P Xi > 0 at each stage."""
    recursion, design = _checked_optimum(problem := undelayed(problem))
    full_state_cost = recursion.cost()
    cost = full_state_cost + (design.attack.cost if design else 0)
    if not math.isfinite(cost):
        raise LimitError("The optimal cost overflows. Change the units of the states or of the weights.")
    if recursion.early and recursion.early.constant_error > 1e-6 * abs(cost):
        warnings.warn(
            f"J* is good only to about {recursion.early.constant_error:.1g}: the noise's cost oscillates over more "
            "stages than are summed one by one. The gains are not affected.",
            WDRLWarning,
            stacklevel=2,
        )
    feedback = full_state_policy(recursion)
    return Solution(
        cost=cost,
        policy=design.controller if design else feedback,
        stored_stages=problem.horizon if design else recursion.distinct_stages,
        feedback=feedback,
        estimator_gain=design.gain if design else None,
        full_state_cost=full_state_cost,
        sensing_share=1 - full_state_cost / cost if cost else 0.0,
        notes=((UNLIMITED,) if has_limits(problem) else ()) + (design.notes if design else ()),
        _recursion=recursion,
        _problem=problem,
        _design=design,
    )


def lqg_policy(problem: Problem) -> LinearPolicy:
    """The policy that is optimal when the samples are the true law. With sensors it has a Kalman filter."""
    return solve(checked(problem).replace(penalty=math.inf)).policy


def centered_policy(problem: Problem) -> LinearPolicy:
    """The paper's comparison: the robust policy designed as if the samples had mean zero."""
    if has_offsets(checked(problem)) or problem.C is not None or problem.input_delay:
        return solve(problem.replace(samples=problem.samples - problem.sample_mean[..., None, :])).policy
    # The mean enters k linearly and K not at all.
    optimal = solve(problem).feedback
    return AffinePolicy(optimal.K, horizon=problem.horizon, period=optimal.period)


def robust_gain_with_kalman(problem: Problem) -> LinearPolicy:
    """The full state's robust gains on a Kalman filter's estimate, as the separation principle would have it."""
    if problem.C is None:
        return solve(problem).policy
    problem = undelayed(problem)
    plant = full_state_optimum(problem).tabulated
    kalman = cast(Array, solve(problem.replace(penalty=math.inf)).estimator_gain)
    return observer_controller(problem, plant.game, plant.gains, 0 * plant.responses, kalman)
