"""Model predictive control for the limits on the controls.

Write u = u*(x) + e, with u* the unlimited optimum. A stage then costs e' H e more than the optimum, whatever follows.
So the plan is the e, over a window of stages, with the least sum of e' H e that keeps the controls within their limits
along the mean path. Its terminal cost is exact, and e = 0 while no limit binds.
"""

import warnings
from typing import Any, NamedTuple, cast

import daqp
import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, matvec
from ...errors import WDRLWarning
from ...problem import Problem, checks, rows_for, sensors_of
from ...stage_tables import Pages, at_stages
from ..finite.solution import Solution, solve
from ..steady.steady_state import SteadyState, steady_state
from .condensing import condense, constraints
from .dynamic import LinearController
from .protocol import Limiter, LinearPolicy, Policy

DEFAULT_WINDOW = 24
PAGE = 256  # stages whose tables are prepared together
PAGES = 64  # that are kept


def window_in(name: str) -> int:
    """The window that "mpc" or "mpc:H" asks for."""
    _, colon, suffix = name.partition(":")
    return checks.whole("H of mpc:H", int(suffix) if suffix.isdecimal() else suffix) if colon else DEFAULT_WINDOW


class PlanTables(NamedTuple):
    """Consecutive stages, in the user's coordinates."""

    gains: Array  # [K k]
    drifts: Array  # the known input, plus Xi times the samples' mean
    roots: Array  # e = root * step, for a step that costs its squared length


class RecedingHorizon(Policy):
    """Plans `window` stages ahead, and applies the first control of the plan.

    Attributes:
        linear: the policy that it equals while no limit binds.
        initial_state: with sensors, its state is the prediction of x. Without, that is empty.
    """

    def __init__(self, problem: Problem, window: int = DEFAULT_WINDOW, stationary: bool = False) -> None:
        self.problem, self.window = problem, checks.whole("window", window, 1, 2000)
        self._source: Solution | SteadyState = steady_state(problem) if stationary else solve(problem)
        self.linear = self._source.policy
        self.horizon, self.period, self.initial_state = (
            self.linear.horizon,
            self.linear.period,
            self.linear.initial_state,
        )
        self._plant = np.hstack([problem.A, problem.B])
        self._limits = np.array([problem.control_min, problem.control_max])
        self._pages = Pages(self._page, PAGES)

    def control(self, state: ArrayLike, measurement: ArrayLike, stage: int) -> Array:
        """The control to apply, for one state and one measurement. It is within the limits."""
        problem, stage = self.problem, checks.whole("stage", stage, 0, (self.horizon or 2**53) - 1)
        x = checks.vector("measurement", measurement, problem.n_outputs)
        if problem.C is not None:
            x = self._estimates(checks.vector("state", state, problem.n_states), x, stage)
        return np.clip(self._control(x, stage), problem.control_min, problem.control_max)

    def next_state(self, state: ArrayLike, measurement: ArrayLike, applied: ArrayLike, stage: int) -> Any:
        """Its next state, given the control that was really applied."""
        if self.problem.C is None:
            return self.initial_state
        return cast(LinearController, self.linear).next_state(state, measurement, applied, stage)

    @property
    def _linear(self) -> LinearPolicy:
        return self.linear

    def _advance(self, state: Array, measurement: Array, stages: Any, limit: Limiter) -> tuple[Array, Array]:
        if self.problem.C is None:
            return limit(self._controls(measurement, stages)), state
        planned = limit(self._controls(self._estimates(state, measurement, stages), stages))
        return self.linear._advance(state, measurement, stages, lambda _: planned)

    def _estimates(self, predictions: Array, measurements: Array, stages: Any) -> Array:
        """The estimates of the state, once the sensors are read."""
        C, gains = sensors_of(self.problem)[0], cast(Array, self._source.estimator_gain)
        gain = at_stages(gains.reshape(-1, *C.T.shape), stages)
        return predictions + matvec(gain, measurements - predictions @ C.T)

    def _controls(self, states: Array, stages: Any) -> Array:
        """The control for a state, or for each of a batch."""
        if states.ndim == 1:
            return self._control(states, int(stages))
        return np.array([self._control(x, t) for x, t in zip(states, stages.tolist(), strict=True)])

    def _tables(self, stage: int) -> PlanTables:
        """The window that begins at this stage."""
        number, place = divmod(stage if self.horizon else stage % (self.period or 1), PAGE)
        ((gains, drifts, roots),) = self._pages.get(number)
        window = slice(place, place + self.window)
        return PlanTables(gains[window], drifts[window], roots[window])

    def _page(self, number: int) -> PlanTables:
        problem, source, start = self.problem, self._source, number * PAGE
        stop = start + PAGE + self.window
        if isinstance(source, SteadyState):
            hessians = at_stages(source._hessians, np.arange(start, stop))
        else:
            stop = min(stop, problem.horizon)
            hessians = source._recursion.full_state.window(start, stop, with_constant=False).hessians
        stages, means = np.arange(start, stop), problem.sample_mean.reshape(-1, problem.n_disturbances)
        drifts = at_stages(rows_for(problem, "known_input"), stages) + at_stages(means, stages) @ problem.Xi.T
        roots = np.linalg.inv(np.linalg.cholesky(hessians)).mT
        return PlanTables(source.feedback._rows(stages), drifts, np.ascontiguousarray(roots))

    def _condensed(self, state: Array, stage: int) -> tuple[Array, Array]:
        """The unlimited plan, and what each step adds to each of its controls."""
        return condense(np.array(state), self._plant, *self._tables(stage))

    def _stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        problem, n = self.problem, self.problem.n_states
        constant, staged = self.linear._stored()
        offsets = np.array([self._condensed(np.zeros(n), phase)[0] for phase in range(problem.period or 1)])
        tables = self._tables(0)
        linear = tables._replace(gains=tables.gains * np.append(np.ones(n), 0), drifts=0 * tables.drifts)
        columns, effects = zip(*(condense(x, self._plant, *linear) for x in np.eye(n)), strict=True)
        constant |= {"window": self.window, "plan_gain": np.transpose(columns), "plan_effects": effects[0]}
        if (gain := self._source.estimator_gain) is None:
            return constant, staged | {"plan_offset": offsets}
        gain = gain.reshape(-1, n, problem.n_outputs)
        return constant | {"sensors": problem.C}, staged | {"plan_offset": offsets, "estimator_gain": gain}

    def _control(self, state: Array, stage: int) -> Array:
        (plan, effects), m = self._condensed(state, stage), self.problem.n_controls
        rows, lower, upper, unit = constraints(plan, effects, self._limits)
        if not unit:
            return plan[:m]
        steps, _, status, _ = daqp.solve(np.eye(len(plan)), np.zeros(len(plan)), rows, upper, lower, primal_tol=1e-10)
        if status < 1:
            warnings.warn(
                "MPC found no plan, and clips the unlimited control instead. The plant is probably beyond what the "
                "limits can hold, or so unstable that the window must be shorter.",
                WDRLWarning,
                stacklevel=2,
            )
            return plan[:m]
        control: Array = plan[:m] + unit * (effects[:m] @ steps)
        return control
