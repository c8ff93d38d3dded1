"""Model predictive control for the limits on the controls, on their rates and on the states.

Write u = u*(x) + e, with u* the unlimited optimum. A stage then costs e' H e more than the optimum, whatever follows.
So the plan is the e, over a window of stages, with the least sum of e' H e that keeps the controls within their limits
along the mean path. Its terminal cost is exact, and e = 0 while no limit binds.

The real path departs from the mean one, and the feedback in u* needs room to answer that. So a margin narrows the
limits at each later stage of the plan, by a multiple of the standard deviation that the control has by then.

The limits on the states are soft: the plan may break one, at a price that grows with the square of the breach.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, diagonal, matvec
from ...errors import InputError
from ...problem import (
    Problem,
    checks,
    first_control,
    has_rate_limits,
    limited_states,
    mean_drifts,
    undelayed,
    within_limits,
)
from ...stage_tables import Pages, at_stages
from ..core.breakdowns import cholesky, solved
from ..core.orbits import covariances
from ..finite.solution import Solution, solve
from ..steady.steady_state import SteadyState, steady_state
from .condensing import condense, within_bounds
from .dynamic import LinearController
from .integral import Integral, integral_design, wants_integral, with_load_estimate
from .protocol import Limiter, LinearPolicy, Policy

DEFAULT_WINDOW = 24
PAGE = 256  # stages whose tables are prepared together
PAGES = 64  # that are kept
BREACH_PRICE = 1e6  # as a multiple of the least that it costs to move that state as far, at any stage of the plan


Plan = tuple[Array, Array, Array | None]  # with no limits; the effects of the steps on it; and its margins


def mpc_settings(name: str) -> tuple[int, float]:
    """The window and the margin that "mpc", "mpc:H" or "mpc:H:MARGIN" asks for."""
    _, *given = name.split(":", 2)
    window, margin = [*given, *(str(DEFAULT_WINDOW), "0")[len(given) :]]
    return (
        checks.whole("H of mpc:H", int(window) if window.isdecimal() else window),
        checks.nonnegative(
            "MARGIN of mpc:H:MARGIN", float(margin) if margin.replace(".", "", 1).isdecimal() else margin
        ),
    )


def stage_bounds(problem: Problem) -> tuple[Array, Array, list[str]]:
    """The lowest and the highest value of each of a stage's rows in the plan, and its name."""
    watched, rates = limited_states(problem), problem.control_rate_max[: None if has_rate_limits(problem) else 0]
    names = [*problem.control_names, *problem.control_names[: len(rates)], *(problem.state_names[i] for i in watched)]
    low = np.concatenate([problem.control_min, -rates, problem.state_min[watched]])
    return low, np.concatenate([problem.control_max, rates, problem.state_max[watched]]), names


class _Tables(NamedTuple):
    """Consecutive stages, in the user's coordinates."""

    gains: Array  # [K k]
    drifts: Array  # the known input, plus Xi times the samples' mean
    roots: Array  # e = root * step, for a step that costs its squared length


class Planner:
    """Builds the programme of any stage from a solution or a steady state.

    Its state is the plant's or its estimate; then, if it `has_loads`, what each stage adds to that beyond the model;
    then the previous control, if any rate is limited.
    """

    def __init__(
        self, problem: Problem, source: Solution | SteadyState, window: int, margin: float, has_loads: bool
    ) -> None:
        self._problem, self._source, self._window, self._margin = problem, source, window, margin
        self._plant = np.hstack([problem.A, problem.B])
        self._pages = Pages(self._page, PAGES)
        self._watched, self._has_rates = limited_states(problem), has_rate_limits(problem)
        self._has_loads = has_loads
        self.size = problem.n_states * (1 + has_loads) + problem.n_controls * self._has_rates

    def __call__(self, state: Array, stage: int) -> Plan:
        tables = self._tables(stage)
        return *self._condensed(state, tables), self._margins(stage, tables.gains[..., :-1]) if self._margin else None

    def _condensed(self, state: Array, tables: _Tables) -> tuple[Array, Array]:
        n, m, count = self._problem.n_states, self._problem.n_controls, len(tables.gains)
        if self._has_loads:
            tables = tables._replace(drifts=tables.drifts + state[n : 2 * n])
        plan, effects = condense(np.array(state[:n]), self._plant, self._watched, *tables)
        if not (self._has_rates or self._watched.size):
            return plan, effects
        rows = np.column_stack([plan, effects]).reshape(count, -1, 1 + count * m)
        controls, states = rows[:, :m], rows[:, m:]
        before = np.outer(state[-m:], np.eye(1, 1 + count * m))[None]
        rates = np.diff(controls, axis=0, prepend=before) if self._has_rates else controls[:, :0]
        rows = np.concatenate([controls, rates, states], axis=1)
        reach = np.linalg.norm(states[..., 1:], axis=2).max(axis=0)
        slack = np.zeros((rows.shape[1], len(reach)))
        slack[len(slack) - len(reach) :] = np.diag(np.where(reach > 0, reach, 1.0) / math.sqrt(BREACH_PRICE))
        stacked = np.concatenate(rows)
        return stacked[:, 0].copy(), np.hstack([stacked[:, 1:], np.kron(np.eye(count), slack)])

    def _tables(self, stage: int) -> _Tables:
        number, place = divmod(stage, PAGE)
        ((gains, drifts, roots),) = self._pages.get(number)
        window = slice(place, place + self._window)
        return _Tables(gains[window], drifts[window], roots[window])

    def _page(self, number: int) -> _Tables:
        problem, source, start = self._problem, self._source, number * PAGE
        stop = start + PAGE + self._window
        if isinstance(source, SteadyState):
            hessians = at_stages(source._hessians, np.arange(start, stop))
        else:
            stop = min(stop, problem.horizon)
            hessians = source._recursion.window(start, stop, with_constant=False).hessians
        stages = np.arange(start, stop)
        roots = solved(cholesky(hessians), np.eye(problem.n_controls)).mT
        return _Tables(source.feedback._rows(stages), mean_drifts(problem, stages), np.ascontiguousarray(roots))

    @cached_property
    def _kicks(self) -> Array:
        """The covariance that each stage adds to the state or, with sensors, to its estimate."""
        design, Xi = self._source._design, self._problem.Xi
        if design is None:
            return Xi @ self._problem._law.cov @ Xi.T
        integrators = (0, len(Xi) - design.corrections.shape[-1])
        return np.pad(design.corrections, ((0, 0), integrators, integrators))

    def _margins(self, stage: int, K: Array) -> Array:
        problem, kicks = self._problem, at_stages(self._kicks, stage + np.arange(len(K)))
        spread = covariances(problem.A + problem.B @ K, kicks, 0 * problem.A)
        of_controls, of_states = (K @ spread[:-1] * K).sum(axis=-1), diagonal(spread[1:])[:, self._watched]
        variances = np.hstack([of_controls, *[0 * of_controls] * self._has_rates, of_states])
        margins: Array = self._margin * np.sqrt(np.maximum(variances, 0))
        low, high, names = stage_bounds(problem)
        needed = 2 * margins.max(axis=0) / (high - low)
        if needed.max() >= 1:
            raise InputError(
                f"A margin of {self._margin:g} standard deviations leaves no room between the limits of "
                f"{names[needed.argmax()]}. Keep it below {self._margin / needed.max():.3g}."
            )
        return margins.ravel()

    def stationary(self) -> "StationaryPlanner":
        """For a steady state, the same programmes as plain matrices."""
        n, tables, size = self._problem.n_states, self._tables(0), self.size
        offsets, _, margins = zip(
            *(self(np.zeros(size), phase) for phase in range(self._problem.period or 1)), strict=True
        )
        linear = tables._replace(gains=tables.gains * np.append(np.ones(n), 0), drifts=0 * tables.drifts)
        columns, effects = zip(*(self._condensed(x, linear) for x in np.eye(size)), strict=True)
        return StationaryPlanner(
            np.transpose(columns), effects[0], np.array(offsets), np.array(margins) if self._margin else None
        )


@dataclass(frozen=True, eq=False)
class StationaryPlanner:
    """The programmes of a stationary MPC, as its file holds them. The last two have a row for each phase."""

    plan_gain: Array
    plan_effects: Array
    plan_offset: Array
    plan_margin: Array | None

    def __call__(self, state: Array, stage: int) -> Plan:
        margins = None if self.plan_margin is None else at_stages(self.plan_margin, stage)
        return self.plan_gain @ state + at_stages(self.plan_offset, stage), self.plan_effects, margins


class RecedingHorizon(Policy):
    """Plans `window` stages ahead, and applies the first control of the plan.

    Attributes:
        linear: the policy that it equals while no limit binds.
        initial_state: that of `linear`, such as a prediction of x. If any rate is limited, the last control follows.
    """

    def __init__(
        self,
        problem: Problem,
        linear: LinearPolicy,
        window: int,
        planner: Planner | StationaryPlanner,
        estimator_gain: Array | None,
    ) -> None:
        self.problem, self.linear, self.window, self._planner = problem, linear, window, planner
        self.horizon, self.period, self._own = linear.horizon, linear.period, len(linear.initial_state)
        self._has_rates = has_rate_limits(problem)
        self.initial_state = np.append(linear.initial_state, first_control(problem) if self._has_rates else [])
        self._observer = None if estimator_gain is None else cast(LinearController, linear)
        if estimator_gain is not None:
            self._estimator_gain = np.reshape(estimator_gain, (-1, self._own, problem.n_outputs))
        self._low, self._high = (np.tile(each, window) for each in stage_bounds(problem)[:2])

    def control(self, state: ArrayLike, measurement: ArrayLike, stage: int, *, skip_missing: bool = False) -> Array:
        """The control to apply, for one state and one measurement. It is within the limits.

        With sensors and `skip_missing`, a reading that is NaN makes no correction to the estimate.
        """
        z, y, stage = self._checked(state, measurement, stage, skip_missing)
        return within_limits(self.problem, self._controls(z, y, stage), z[self._own :] if self._has_rates else None)

    def next_state(
        self, state: ArrayLike, measurement: ArrayLike, applied: ArrayLike, stage: int, *, skip_missing: bool = False
    ) -> Any:
        """Its next state, given the control that was really applied."""
        z, y, stage = self._checked(state, measurement, stage, skip_missing)
        return self._following(z, y, checks.vector("applied", applied, self.problem.n_controls), np.int64(stage))

    def _checked(self, state: Any, measurement: Any, stage: int, skip_missing: bool) -> tuple[Array, Array, int]:
        z = checks.vector("state", state, len(self.initial_state)) if len(self.initial_state) else self.initial_state
        if self._observer:
            y = self._observer._readings(z[: self._own], np.ravel(measurement), skip_missing)
        else:
            y = checks.vector("measurement", measurement, self.problem.n_outputs)
        return z, y, checks.whole("stage", stage, 0, (self.horizon or 2**53) - 1)

    def _following(self, state: Array, measurement: Array, applied: Array, stages: Any) -> Array:
        own = state[..., : self._own]
        if self._observer:
            own = self._observer._advance(own, measurement, stages, lambda _: applied)[1]
        return np.concatenate([own, applied], axis=-1) if self._has_rates else own

    @property
    def _linear(self) -> LinearPolicy:
        return self.linear

    def _advance(self, state: Array, measurement: Array, stages: Any, limit: Limiter) -> tuple[Array, Array]:
        if state is None:
            state = measurement[..., :0]
        planned = limit(self._controls(state, measurement, stages))
        return planned, self._following(state, measurement, planned, stages)

    def _controls(self, state: Array, measurement: Array, stages: Any) -> Array:
        """For one state and measurement, or for each of a batch."""
        known, predictions = measurement, state[..., : self._own]
        if self._observer:
            innovations = measurement - predictions @ cast(Array, self._observer.sensors).T
            known = predictions + matvec(at_stages(self._estimator_gain, stages), innovations)
        if self._has_rates:
            known = np.concatenate([known, state[..., self._own :]], axis=-1)
        if known.ndim == 1:
            return self._control(known, int(stages))
        return np.array(
            [self._control(x, t) for x, t in zip(known, np.broadcast_to(stages, len(known)).tolist(), strict=True)]
        )

    def _control(self, state: Array, stage: int) -> Array:
        plan, effects, margins = self._planner(state, stage)
        m, height = self.problem.n_controls, len(self._low) // self.window
        low, high = self._low[: len(plan)], self._high[: len(plan)]
        if margins is not None:
            low, high = low + margins, high - margins
        if self._has_rates and margins is not None:  # A margin is kept only once the control can have reached it.
            travel = 0.5 * np.arange(len(plan) // height)[:, None] * np.minimum(self.problem.control_rate_max, 1e100)
            for bound, widest, sign in ((low, np.minimum, 1), (high, np.maximum, -1)):
                of_controls = bound.reshape(-1, height)[:, :m]
                widest(of_controls, state[-m:] + sign * travel, out=of_controls)
        return within_bounds(plan, effects, low, high, m, height)

    def _stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        planner, (constant, staged) = cast(StationaryPlanner, self._planner), self.linear._stored()
        constant |= {"window": self.window, "plan_gain": planner.plan_gain, "plan_effects": planner.plan_effects}
        staged["plan_offset"] = planner.plan_offset
        if planner.plan_margin is not None:
            staged["plan_margin"] = planner.plan_margin
        if self._observer:
            staged["estimator_gain"] = self._estimator_gain
        return constant, staged


def mpc_policy(
    problem: Problem, window: int, margin: float, is_stationary: bool, integral: Integral = False
) -> RecedingHorizon:
    """MPC about the problem's optimum, or about its steady state."""
    window, margin = checks.whole("window", window, 1, 2000), checks.nonnegative("margin", margin)
    source: Solution | SteadyState
    linear: LinearPolicy
    gain: Array | None
    if has_integral := wants_integral(integral):
        planned, source = integral_design(problem, integral)
        linear, gain = with_load_estimate(planned, source)
    else:
        planned, source = undelayed(problem), steady_state(problem) if is_stationary else solve(problem)
        linear, gain = source.policy, source.estimator_gain
    planner = Planner(planned, source, window, margin, has_integral)
    planner(np.zeros(planner.size), 0)  # It may refuse the margin.
    chosen = planner.stationary() if isinstance(source, SteadyState) else planner
    return RecedingHorizon(problem, linear, window, chosen, gain)


def plans_for_states(policy: Policy) -> bool:
    """Whether the policy is not linear even with free controls."""
    return isinstance(policy, RecedingHorizon) and bool(limited_states(policy.problem).size)
