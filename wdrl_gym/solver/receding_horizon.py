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

from ..arrays import Array, matvec
from ..compiled import compiled
from ..errors import WDRLWarning
from ..problem import Problem, at_stages, checks, rows_for, sensors_of
from .controller import LinearController
from .finite_horizon import Solution, solve
from .infinite_horizon import SteadyState, steady_state

DEFAULT_WINDOW = 24
PAGE = 256  # stages whose tables are prepared together
PAGES = 64  # that are kept
FAR = 1e30  # DAQP's infinity


def window_in(name: str) -> int:
    """The window that "mpc" or "mpc:H" asks for."""
    _, colon, suffix = name.partition(":")
    return checks.whole("H of mpc:H", int(suffix) if suffix.isdecimal() else suffix) if colon else DEFAULT_WINDOW


class PlanTables(NamedTuple):
    """Consecutive stages, in the user's coordinates."""

    gains: Array  # [K k]
    drifts: Array  # the known input, plus Xi times the samples' mean
    roots: Array  # e = root * step, for a step that costs its squared length


class RecedingHorizon:
    """Plans `window` stages ahead, and applies the first control of the plan.

    Attributes:
        linear: the policy that it equals while no limit binds.
        initial_state: with sensors, its state is the prediction of x. Without, that is empty.
    """

    def __init__(self, problem: Problem, window: int = DEFAULT_WINDOW, stationary: bool = False) -> None:
        self.problem, self.window = problem, checks.whole("window", window, 1, 2000)
        self._source: Solution | SteadyState = steady_state(problem) if stationary else solve(problem)
        self.linear = self._source.policy
        self.initial_state: Array = getattr(self.linear, "initial_state", np.zeros(0))
        self._plant = np.hstack([problem.A, problem.B])
        self._limits = np.array([problem.control_min, problem.control_max])
        self._pages: dict[int, PlanTables] = {}

    def control(self, state: ArrayLike, measurement: ArrayLike, stage: int) -> Array:
        """The control to apply, for one state and one measurement. It is within the limits."""
        problem, stage = self.problem, checks.whole("stage", stage, 0, (self.linear.horizon or 2**53) - 1)
        x = checks.vector("measurement", measurement, problem.n_outputs)
        if problem.C is not None:
            x = self._estimates(checks.vector("state", state, problem.n_states), x, stage)
        return np.clip(self._control(x, stage), problem.control_min, problem.control_max)

    def next_state(self, state: ArrayLike, measurement: ArrayLike, applied: ArrayLike, stage: int) -> Any:
        """Its next state, given the control that was really applied."""
        if isinstance(self.linear, LinearController):
            return self.linear.next_state(state, measurement, applied, stage)
        return self.initial_state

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
        if isinstance(self._source, SteadyState):
            stage %= self.problem.period or 1
        number, place = divmod(stage, PAGE)
        if number not in self._pages:
            if len(self._pages) == PAGES:
                self._pages.clear()
            self._pages[number] = self._page(number * PAGE)
        gains, drifts, roots = self._pages[number]
        window = slice(place, place + self.window)
        return PlanTables(gains[window], drifts[window], roots[window])

    def _page(self, start: int) -> PlanTables:
        problem, source, stop = self.problem, self._source, start + PAGE + self.window
        if isinstance(source, SteadyState):
            curvatures = at_stages(source._curvatures, np.arange(start, stop))
        else:
            stop = min(stop, problem.horizon)
            curvatures = source._recursion.full_state.window(start, stop, with_corner=False).curvatures
        stages, means = np.arange(start, stop), problem.sample_mean.reshape(-1, problem.n_disturbances)
        drifts = at_stages(rows_for(problem, "known_input"), stages) + at_stages(means, stages) @ problem.Xi.T
        roots = np.linalg.inv(np.linalg.cholesky(curvatures)).mT
        return PlanTables(source.feedback._rows(stages), drifts, np.ascontiguousarray(roots))

    def _condensed(self, state: Array, stage: int) -> tuple[Array, Array]:
        """The unlimited plan, and what each step adds to each of its controls."""
        return _condense(np.array(state), self._plant, *self._tables(stage))

    def _quadratic_program(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """A stationary plan's matrices, for a file: those that are constant, and those with a row for each phase."""
        problem, n = self.problem, self.problem.n_states
        offsets = np.array([self._condensed(np.zeros(n), phase)[0] for phase in range(problem.period or 1)])
        tables = self._tables(0)
        linear = tables._replace(gains=tables.gains * np.append(np.ones(n), 0), drifts=0 * tables.drifts)
        columns, effects = zip(*(_condense(x, self._plant, *linear) for x in np.eye(n)), strict=True)
        constant = {"window": self.window, "plan_gain": np.transpose(columns), "plan_effects": effects[0]}
        if (gain := self._source.estimator_gain) is None:
            return constant, {"plan_offset": offsets}
        gain = gain.reshape(-1, n, problem.n_outputs)
        return constant | {"sensors": problem.C}, {"plan_offset": offsets, "estimator_gain": gain}

    def _control(self, state: Array, stage: int) -> Array:
        (plan, effects), m = self._condensed(state, stage), self.problem.n_controls
        rows, lower, upper, unit = _constraints(plan, effects, self._limits)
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


@compiled()
def _condense(x: Array, plant: Array, gains: Array, drifts: Array, roots: Array) -> tuple[Array, Array]:
    count, m, n = len(gains), gains.shape[1], len(x)
    plan, effects = np.empty(count * m), np.zeros((count * m, count * m))
    # Row 0 is the mean path's (x, u), and the others are what each step adds to it.
    paths, following = np.zeros((1 + count * m, n + m)), np.empty(n)
    for i in range(n):
        paths[0, i] = x[i]
    for t in range(count):
        for path in range(1 + (t + 1) * m):
            for i in range(m):
                u = gains[t, i, n] if path == 0 else roots[t, i, path - 1 - t * m] if path > t * m else 0.0
                for j in range(n):
                    u += gains[t, i, j] * paths[path, j]
                paths[path, n + i] = u
                if path == 0:
                    plan[t * m + i] = u
                else:
                    effects[t * m + i, path - 1] = u
            for i in range(n):
                following[i] = drifts[t, i] if path == 0 else 0.0
                for j in range(n + m):
                    following[i] += plant[i, j] * paths[path, j]
            for i in range(n):
                paths[path, i] = following[i]
    return plan, effects


@compiled()
def _constraints(plan: Array, effects: Array, limits: Array) -> tuple[Array, Array, Array, float]:
    """Rows of length 1 and their bounds, in a unit that makes the worst breach 1. It is zero if there is none.

    The solver's tolerances then do not depend on the plant's units.
    """
    size, m = len(plan), limits.shape[1]
    rows, lower, upper, unit = np.empty_like(effects), np.empty(size), np.empty(size), 0.0
    for i in range(size):
        length = 0.0
        for j in range(size):
            length += effects[i, j] ** 2
        length = np.sqrt(length)
        for j in range(size):
            rows[i, j] = effects[i, j] / length
        lower[i], upper[i] = (limits[0, i % m] - plan[i]) / length, (limits[1, i % m] - plan[i]) / length
        unit = max(unit, lower[i], -upper[i])
    for i in range(size if unit else 0):
        lower[i], upper[i] = max(lower[i] / unit, -FAR), min(upper[i] / unit, FAR)
    return rows, lower, upper, unit
