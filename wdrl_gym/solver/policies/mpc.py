"""Model predictive control for the limits on the controls.

Write u = u*(x) + e, with u* the unlimited optimum. A stage then costs e' H e more than the optimum, whatever follows.
So the plan is the e, over a window of stages, with the least sum of e' H e that keeps the controls within their limits
along the mean path. Its terminal cost is exact, and e = 0 while no limit binds.

The real path departs from the mean one, and the feedback in u* needs room to answer that. So a margin narrows the
limits at each later stage of the plan, by a multiple of the standard deviation that the control has by then.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, matvec
from ...errors import InputError
from ...problem import Problem, checks, rows_for
from ...stage_tables import Pages, at_stages
from ..core.breakdowns import cholesky, solved
from ..core.orbits import covariances
from ..finite.solution import Solution, solve
from ..steady.steady_state import SteadyState, steady_state
from .condensing import condense, within_bounds
from .dynamic import LinearController
from .protocol import Limiter, LinearPolicy, Policy

DEFAULT_WINDOW = 24
PAGE = 256  # stages whose tables are prepared together
PAGES = 64  # that are kept


Plan = tuple[Array, Array, Array | float]  # with no limits; the effects of the steps on it; and its margins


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


class _Tables(NamedTuple):
    """Consecutive stages, in the user's coordinates."""

    gains: Array  # [K k]
    drifts: Array  # the known input, plus Xi times the samples' mean
    roots: Array  # e = root * step, for a step that costs its squared length


class Planner:
    """Builds the programme of any stage from a solution or a steady state."""

    def __init__(self, problem: Problem, source: Solution | SteadyState, window: int, margin: float) -> None:
        self._problem, self._source, self._window, self._margin = problem, source, window, margin
        self._plant = np.hstack([problem.A, problem.B])
        self._pages = Pages(self._page, PAGES)

    def __call__(self, state: Array, stage: int) -> Plan:
        tables = self._tables(stage)
        plan, effects = condense(np.array(state), self._plant, *tables)
        return plan, effects, self._margins(stage, tables.gains[..., :-1]) if self._margin else 0.0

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
        stages, means = np.arange(start, stop), problem.sample_mean.reshape(-1, problem.n_disturbances)
        drifts = at_stages(rows_for(problem, "known_input"), stages) + at_stages(means, stages) @ problem.Xi.T
        roots = solved(cholesky(hessians), np.eye(problem.n_controls)).mT
        return _Tables(source.feedback._rows(stages), drifts, np.ascontiguousarray(roots))

    @cached_property
    def _kicks(self) -> Array:
        """The covariance that each stage adds to the state or, with sensors, to its estimate."""
        design, Xi = self._source._design, self._problem.Xi
        return design.corrections if design else Xi @ self._problem._law.cov @ Xi.T

    def _margins(self, stage: int, K: Array) -> Array:
        problem, kicks = self._problem, at_stages(self._kicks, stage + np.arange(len(K)))
        spread = covariances(problem.A + problem.B @ K, kicks, 0 * problem.A)[:-1]
        margins: Array = self._margin * np.sqrt(np.maximum((K @ spread * K).sum(axis=-1), 0))
        needed = 2 * margins.max(axis=0) / (problem.control_max - problem.control_min)
        if needed.max() >= 1:
            raise InputError(
                f"A margin of {self._margin:g} standard deviations leaves no room between the limits of "
                f"{problem.control_names[needed.argmax()]}. Keep it below {self._margin / needed.max():.3g}."
            )
        return margins.ravel()

    def stationary(self) -> "StationaryPlanner":
        """For a steady state, the same programmes as plain matrices."""
        n, tables = self._problem.n_states, self._tables(0)
        offsets, _, margins = zip(
            *(self(np.zeros(n), phase) for phase in range(self._problem.period or 1)), strict=True
        )
        linear = tables._replace(gains=tables.gains * np.append(np.ones(n), 0), drifts=0 * tables.drifts)
        columns, effects = zip(*(condense(x, self._plant, *linear) for x in np.eye(n)), strict=True)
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
        margins = 0.0 if self.plan_margin is None else at_stages(self.plan_margin, stage)
        return self.plan_gain @ state + at_stages(self.plan_offset, stage), self.plan_effects, margins


class RecedingHorizon(Policy):
    """Plans `window` stages ahead, and applies the first control of the plan.

    Attributes:
        linear: the policy that it equals while no limit binds.
        initial_state: with sensors, its state is the prediction of x. Without, that is empty.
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
        self.horizon, self.period, self.initial_state = linear.horizon, linear.period, linear.initial_state
        self._observer = None if estimator_gain is None else cast(LinearController, linear)
        self._estimator_gain = np.reshape(
            [] if estimator_gain is None else estimator_gain, (-1, problem.n_states, problem.n_outputs)
        )
        self._low, self._high = np.tile(problem.control_min, window), np.tile(problem.control_max, window)

    def control(self, state: ArrayLike, measurement: ArrayLike, stage: int, *, skip_missing: bool = False) -> Array:
        """The control to apply, for one state and one measurement. It is within the limits.

        With sensors and `skip_missing`, a reading that is NaN makes no correction to the estimate.
        """
        problem, stage = self.problem, checks.whole("stage", stage, 0, (self.horizon or 2**53) - 1)
        if self._observer:
            z = checks.vector("state", state, problem.n_states)
            x = self._estimates(z, self._observer._readings(z, np.ravel(measurement), skip_missing), stage)
        else:
            x = checks.vector("measurement", measurement, problem.n_outputs)
        return np.clip(self._control(x, stage), problem.control_min, problem.control_max)

    def next_state(
        self, state: ArrayLike, measurement: ArrayLike, applied: ArrayLike, stage: int, *, skip_missing: bool = False
    ) -> Any:
        """Its next state, given the control that was really applied."""
        if self._observer:
            return self._observer.next_state(state, measurement, applied, stage, skip_missing=skip_missing)
        return self.initial_state

    @property
    def _linear(self) -> LinearPolicy:
        return self.linear

    def _advance(self, state: Array, measurement: Array, stages: Any, limit: Limiter) -> tuple[Array, Array]:
        if not self._observer:
            return limit(self._controls(measurement, stages)), state
        planned = limit(self._controls(self._estimates(state, measurement, stages), stages))
        return self._observer._advance(state, measurement, stages, lambda _: planned)

    def _estimates(self, predictions: Array, measurements: Array, stages: Any) -> Array:
        """The estimates of the state, once the sensors are read."""
        sensors = cast(Array, cast(LinearController, self._observer).sensors)
        return predictions + matvec(at_stages(self._estimator_gain, stages), measurements - predictions @ sensors.T)

    def _controls(self, states: Array, stages: Any) -> Array:
        """The control for a state, or for each of a batch."""
        if states.ndim == 1:
            return self._control(states, int(stages))
        return np.array([self._control(x, t) for x, t in zip(states, stages.tolist(), strict=True)])

    def _control(self, state: Array, stage: int) -> Array:
        plan, effects, margins = self._planner(state, stage)
        low, high = self._low[: len(plan)] + margins, self._high[: len(plan)] - margins
        return within_bounds(plan, effects, low, high, self.problem.n_controls)

    def _stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        planner, (constant, staged) = cast(StationaryPlanner, self._planner), self.linear._stored()
        constant |= {"window": self.window, "plan_gain": planner.plan_gain, "plan_effects": planner.plan_effects}
        staged["plan_offset"] = planner.plan_offset
        if planner.plan_margin is not None:
            staged["plan_margin"] = planner.plan_margin
        if self._observer:
            staged["estimator_gain"] = self._estimator_gain
        return constant, staged


def mpc_policy(problem: Problem, window: int, margin: float, is_stationary: bool) -> RecedingHorizon:
    """MPC about the problem's optimum, or about its steady state."""
    window, margin = checks.whole("window", window, 1, 2000), checks.nonnegative("margin", margin)
    source = steady_state(problem) if is_stationary else solve(problem)
    planner = Planner(problem, source, window, margin)
    planner(problem.initial_mean, 0)  # A margin that is too wide is refused now.
    return RecedingHorizon(
        problem, source.policy, window, planner.stationary() if is_stationary else planner, source.estimator_gain
    )
